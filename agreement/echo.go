package agreement

import "github.com/stakemesh/stakemesh/internal/roundmsg"

// Echo is the lecture's broadcast for one fault among four or more parties:
// each party repeats what the sender told it, and takes the majority. It needs
// Keys.Signer, two rounds and O(n²) messages.
type Echo struct{}

// Plan implements [Protocol].
func (Echo) Plan(p Params) (Plan, error) {
	plan := Plan{Task: TaskBroadcast, Rounds: 2, Burst: 1, MessageSize: roundmsg.MaxSize(MaxValueSize, 1, 1)}
	return p.admit(plan, p.Faulty == 0 || p.Faulty == 1 && p.Parties >= 4, "echo tolerates one fault, among 4 or more")
}

// Start implements [Protocol].
func (e Echo) Start(env Env, input []byte) (Machine, error) {
	p, err := newParty(e, env, input, env.needSigner())
	if err != nil {
		return nil, err
	}
	return &echo{p}, nil
}

type echo struct{ party }

func (e *echo) Step(round int, inbox []Message) (out []Message) {
	switch {
	case round == 0 && e.Self == e.Sender:
		e.decide(e.input)
		return e.multicast(0, roundmsg.Send, e.input)
	case round == 1:
		e.read(round, inbox, func(from Position, m *roundmsg.Message) error {
			if m.Kind != roundmsg.Send || from != e.Sender {
				return ErrUnexpected
			}
			if out != nil {
				return ErrRepeatedSigner
			}
			err := e.checkProof(from, m)
			if err == nil {
				out = e.multicast(round, roundmsg.Echo, m.Value, certify(from, m))
			}
			return err
		})
	case round == 2:
		var votes poll // the party's own echo stands for the sender's vote
		e.read(round, inbox, func(from Position, m *roundmsg.Message) error {
			if m.Kind != roundmsg.Echo || from == e.Sender {
				return ErrUnexpected
			}
			if votes.counts[string(m.Value)] == nil {
				if err := e.checkOrigin(m); err != nil {
					return err
				}
			}
			if err := e.checkProof(from, m); err != nil {
				return err
			}
			return votes.add(from, m.Value)
		})
		e.decideBy(&votes, 1)
	}
	return out
}
