package attack

import (
	"github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/testenv/agreelab"
)

// shadow is a run of some parties' code in the adversary's head.
type shadow struct {
	ctl        *agreelab.Control
	members    []agreement.Position
	machines   []agreement.Machine
	multicasts []agreement.Message
	direct     map[agreement.Position][]agreement.Message
}

func newShadow(ctl *agreelab.Control, members []agreement.Position, input func(agreement.Position) []byte) *shadow {
	s := &shadow{ctl: ctl, direct: map[agreement.Position][]agreement.Message{}}
	for _, p := range members {
		if ctl.Context().Err() != nil {
			break
		}
		if machine := ctl.Spawn(p, input(p)); machine != nil {
			s.members, s.machines = append(s.members, p), append(s.machines, machine)
		}
	}
	return s
}

// otherWorld simulates all parties outside a set, each with another input.
func otherWorld(ctl *agreelab.Control, outside agreelab.Audience) *shadow {
	return newShadow(ctl, parties(ctl, not(outside)), func(p agreement.Position) []byte { return other(ctl.Input(p)) })
}

// hear queues a message for the next step.
func (s *shadow) hear(m agreement.Message) {
	if m.To == agreement.Everyone {
		s.multicasts = append(s.multicasts, m)
	} else {
		s.direct[m.To] = append(s.direct[m.To], m)
	}
}

// step runs a round and returns what the members send. They hear each other.
func (s *shadow) step(round int) (sent []agreement.Message) {
	for i, machine := range s.machines {
		if _, decided := machine.Decision(); decided || s.ctl.Context().Err() != nil {
			continue
		}
		inbox := s.multicasts
		if direct := s.direct[s.members[i]]; len(direct) > 0 {
			inbox = append(direct, inbox...)
		}
		for _, m := range machine.Step(round, inbox) {
			m.From = s.members[i]
			sent = append(sent, m)
		}
	}
	s.multicasts = nil
	clear(s.direct)
	for _, m := range sent {
		s.hear(m)
	}
	return sent
}
