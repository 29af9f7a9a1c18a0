package agreement

import (
	"bytes"
	"slices"

	"github.com/stakemesh/stakemesh/internal/roundmsg"
)

// DolevStrong is broadcast for any number of faults. In round t a party is
// convinced of a value by a chain of t signatures that starts with the
// sender's; it adds its own and passes the chain on. It needs Keys.Signer, f+1
// rounds and O(n²) messages.
type DolevStrong struct{}

// Plan implements [Protocol].
func (DolevStrong) Plan(p Params) (Plan, error) {
	size := roundmsg.MaxSize(MaxValueSize, p.Faulty, p.Faulty)
	return p.admit(Plan{Task: TaskBroadcast, Rounds: p.Faulty + 1, Burst: 2, MessageSize: size}, true, "")
}

// Start implements [Protocol].
func (d DolevStrong) Start(env Env, input []byte) (Machine, error) {
	p, err := newParty(d, env, input, env.needSigner())
	if err != nil {
		return nil, err
	}
	return &dolevStrong{party: p}, nil
}

type dolevStrong struct {
	party
	convinced values
}

// values holds up to two values: a second one proves the sender faulty, and a
// third proves no more.
type values [][]byte

func (v values) wants(value []byte) bool {
	return len(v) == 0 || len(v) == 1 && !bytes.Equal(v[0], value)
}

func (d *dolevStrong) Step(round int, inbox []Message) (out []Message) {
	if d.Self == d.Sender {
		d.decide(d.input)
		return d.multicast(0, roundmsg.Send, d.input)
	}
	d.read(round, inbox, func(from Position, m *roundmsg.Message) error {
		if !d.convinced.wants(m.Value) {
			return nil
		}
		chain := append(slices.Clone(m.Certificates), certify(from, m))
		if err := d.checkChain(round, chain, m.Value); err != nil {
			return err
		}
		d.convinced = append(d.convinced, m.Value)
		if round < d.plan.Rounds {
			out = append(out, d.multicast(round, roundmsg.Relay, m.Value, chain...)...)
		}
		return nil
	})
	if round == d.plan.Rounds {
		if len(d.convinced) == 1 {
			d.decide(d.convinced[0])
		} else {
			d.decideNone()
		}
	}
	return out
}

// checkChain wants one signature for each round so far, by distinct parties.
func (d *dolevStrong) checkChain(round int, chain []roundmsg.Certificate, value []byte) error {
	if len(chain) != round {
		return ErrBadCertificate
	}
	var seen partySet
	for i, link := range chain {
		kind := roundmsg.Relay
		if i == 0 {
			kind = roundmsg.Send
		}
		if link.Kind != kind || link.Round != i {
			return ErrBadCertificate
		}
		signer, err := d.checkCertificate(link, value, 1)
		switch {
		case err != nil:
			return err
		case i == 0 && signer != d.Sender:
			return ErrBadCertificate
		case !seen.add(signer):
			return ErrRepeatedSigner
		}
	}
	return nil
}
