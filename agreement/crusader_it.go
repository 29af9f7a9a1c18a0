package agreement

import "github.com/stakemesh/stakemesh/internal/roundmsg"

// CrusaderIT is information-theoretic crusader broadcast for n > 3f (Algorithm
// 1 of the eclipse paper): forward the sender's value, and decide one that n-f
// parties forwarded. It needs no keys, two rounds and O(n²) messages.
type CrusaderIT struct{}

// Plan implements [Protocol].
func (CrusaderIT) Plan(p Params) (Plan, error) {
	plan := Plan{Task: TaskCrusaderBroadcast, Rounds: 2, Burst: 1, MessageSize: roundmsg.MaxSize(MaxValueSize, 0, 0)}
	return p.admit(plan, p.Parties > 3*p.Faulty, "information-theoretic crusader broadcast needs n > 3f")
}

// Start implements [Protocol].
func (c CrusaderIT) Start(env Env, input []byte) (Machine, error) {
	p, err := newParty(c, env, input)
	if err != nil {
		return nil, err
	}
	return &crusaderIT{p}, nil
}

type crusaderIT struct{ party }

func (c *crusaderIT) Step(round int, inbox []Message) []Message {
	switch round {
	case 0:
		return c.announce()
	case 1:
		if value, ok := c.readSender(inbox); ok {
			return c.send(Everyone, roundmsg.Message{Round: round, Kind: roundmsg.Forward, Value: value})
		}
	case 2:
		var votes poll
		c.read(round, inbox, func(from Position, m *roundmsg.Message) error {
			if m.Kind != roundmsg.Forward {
				return ErrUnexpected
			}
			return votes.add(from, m.Value)
		})
		c.decideBy(&votes, c.Parties-c.Faulty)
	}
	return nil
}
