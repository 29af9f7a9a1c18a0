package agreement

import (
	"bytes"
	"fmt"

	"github.com/stakemesh/stakemesh/internal/roundmsg"
)

// CrusaderThreshold is linear crusader broadcast for n > 3f (section 6 of the
// eclipse paper). Each party returns a signature share for the first value that
// the sender sends it, and decides a value that has a combined signature. It
// needs Keys.Threshold, dealt for [CrusaderQuorum], three rounds and 3n messages.
type CrusaderThreshold struct{}

// CrusaderQuorum returns ⌈(n+f+1)/2⌉, the least number of parties of which any
// two sets share an honest one. It is 2f+1 when n = 3f+1.
func CrusaderQuorum(p Params) int { return (p.Parties+p.Faulty)/2 + 1 }

// Plan implements [Protocol].
func (CrusaderThreshold) Plan(p Params) (Plan, error) {
	plan := Plan{Task: TaskCrusaderBroadcast, Rounds: 3, Burst: 1, MessageSize: roundmsg.MaxSize(MaxValueSize, 0, 0)}
	return p.admit(plan, p.Parties > 3*p.Faulty, "threshold crusader broadcast needs n > 3f")
}

// Start implements [Protocol].
func (c CrusaderThreshold) Start(env Env, input []byte) (Machine, error) {
	p, err := newParty(c, env, input, need{env.Keys.Threshold != nil, "Keys.Threshold"})
	if err != nil {
		return nil, err
	}
	if got, want := env.Keys.Threshold.Threshold(), CrusaderQuorum(env.Params); got != want {
		return nil, fmt.Errorf("%w: the keys were dealt for a threshold of %d, but %d faulty of %d parties need %d",
			ErrInvalid, got, env.Faulty, env.Parties, want)
	}
	p.signer = env.Keys.Threshold
	return &crusaderThreshold{p}, nil
}

type crusaderThreshold struct{ party }

// signed returns what the shares and the combined signature cover.
func (c *crusaderThreshold) signed(value []byte) []byte { return c.state(1, roundmsg.Share, value) }

func (c *crusaderThreshold) Step(round int, inbox []Message) []Message {
	switch {
	case round == 0:
		return c.announce()
	case round == 1:
		if value, ok := c.readSender(inbox); ok {
			share := c.signer.Sign(c.signed(value))
			return c.send(c.Sender, roundmsg.Message{Round: round, Kind: roundmsg.Share, Value: value, Proof: share})
		}
	case round == 2 && c.Self == c.Sender:
		return c.combine(round, inbox)
	case round == 3:
		c.decideNone()
		c.read(round, inbox, func(from Position, m *roundmsg.Message) error {
			if m.Kind != roundmsg.Combined || from != c.Sender {
				return ErrUnexpected
			}
			if !c.Keys.Threshold.VerifyCombined(c.signed(m.Value), m.Proof) {
				return ErrBadProof
			}
			c.decide(m.Value)
			return nil
		})
	}
	return nil
}

func (c *crusaderThreshold) combine(round int, inbox []Message) []Message {
	var valid tally
	quorum := CrusaderQuorum(c.Params)
	c.read(round, inbox, func(from Position, m *roundmsg.Message) error {
		if m.Kind != roundmsg.Share || !bytes.Equal(m.Value, c.input) {
			return ErrUnexpected
		}
		return c.count(&valid, quorum, from, m)
	})
	shares := make([]SignatureShare, len(valid.list))
	for i, e := range valid.list {
		shares[i] = SignatureShare{Position(e.Signer), e.Proof}
	}
	signature, err := c.Keys.Threshold.Combine(c.signed(c.input), shares)
	if err != nil {
		return nil // too few answered, and all decide ⊥
	}
	return c.send(Everyone, roundmsg.Message{Round: round, Kind: roundmsg.Combined, Value: c.input, Proof: signature})
}
