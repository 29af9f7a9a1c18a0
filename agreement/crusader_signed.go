package agreement

import "github.com/stakemesh/stakemesh/internal/roundmsg"

// CrusaderSigned is crusader broadcast for any number of faults (Algorithm 2 of
// the eclipse paper): forward the sender's signed value, and decide it unless
// another turns up. It needs Keys.Signer, two rounds and O(n²) messages.
type CrusaderSigned struct{}

// Plan implements [Protocol].
func (CrusaderSigned) Plan(p Params) (Plan, error) {
	plan := Plan{Task: TaskCrusaderBroadcast, Rounds: 2, Burst: 1, MessageSize: roundmsg.MaxSize(MaxValueSize, 1, 1)}
	return p.admit(plan, true, "")
}

// Start implements [Protocol].
func (c CrusaderSigned) Start(env Env, input []byte) (Machine, error) {
	p, err := newParty(c, env, input, env.needSigner())
	if err != nil {
		return nil, err
	}
	return &witness{party: p, spread: func(w *witness, round, _ int) []Message {
		if len(w.heard) == 0 {
			return nil
		}
		return w.forward(round, 0, Everyone)
	}}, nil
}

// witness looks for two values signed by the sender. The signed and the gossip
// crusader differ only in how they spread what they have heard.
type witness struct {
	party
	// spread returns a round's messages. The values from heard[known] on are new.
	spread func(w *witness, round, known int) []Message

	heard   values
	origins []roundmsg.Certificate // the sender's signature of each
	direct  bool                   // heard[0] came from the sender in round 0
}

func (w *witness) Step(round int, inbox []Message) []Message {
	if round == 0 {
		if w.Self != w.Sender {
			return nil
		}
		return w.multicast(0, roundmsg.Send, w.input)
	}
	known := len(w.heard)
	w.read(round, inbox, w.hear)
	switch {
	case round < w.plan.Rounds:
		return w.spread(w, round, known)
	case w.direct && len(w.heard) == 1:
		w.decide(w.heard[0])
	default:
		w.decideNone()
	}
	return nil
}

func (w *witness) hear(from Position, m *roundmsg.Message) error {
	var origin roundmsg.Certificate
	switch {
	case !w.heard.wants(m.Value):
		return nil
	case m.Round == 0 && m.Kind == roundmsg.Send && from == w.Sender:
		if err := w.checkProof(from, m); err != nil {
			return err
		}
		origin, w.direct = certify(from, m), true
	case m.Round > 0 && m.Kind == roundmsg.Forward:
		if err := w.checkOrigin(m); err != nil {
			return err
		}
		origin = m.Certificates[0]
	default:
		return ErrUnexpected
	}
	w.heard, w.origins = append(w.heard, m.Value), append(w.origins, origin)
	return nil
}

// forward sends the i-th value heard.
func (w *witness) forward(round, i int, to Position) []Message {
	return w.send(to, roundmsg.Message{Round: round, Kind: roundmsg.Forward, Value: w.heard[i], Certificates: w.origins[i : i+1]})
}
