// Package attack holds adversaries for package agreelab: common Byzantine
// behaviour, and the lower bounds of these papers as programs.
//
//   - The lecture, "Byzantine Broadcast in the Synchronous Model via the
//     Dolev-Strong Protocol": [Collude].
//   - The eclipse paper, "New Dolev-Reischuk Lower Bounds Meet Blockchain Eclipse
//     Attacks": [Isolate].
//   - The agreement paper, "Communication Complexity of Byzantine Agreement,
//     Revisited": [DolevReischuk], [Erase], [DoubleVote] and [NoSetup].
//
// Each says which model it is meant for. In a weaker one it does what it still may.
package attack

import (
	"bytes"
	"slices"

	"github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/testenv/agreelab"
)

// Silent corrupts f random parties, often the sender, and has them send
// nothing. It is static.
func Silent(w *agreelab.World) func(int) {
	for _, p := range corruptAtRandom(w, w.Rand().IntN(2) == 0) {
		w.Halt(p)
	}
	return nil
}

// corruptAtRandom spends all corruptions, on the sender first if so asked.
func corruptAtRandom(w *agreelab.World, withSender bool) []agreement.Party {
	order := shuffledOthers(w)
	if withSender {
		order = slices.Insert(order, 0, w.Public().Sender)
	}
	order = order[:w.Public().Params.Faulty]
	for _, p := range order {
		w.Corrupt(p)
	}
	return order
}

// shuffledOthers returns all parties but the sender, in random order.
func shuffledOthers(w *agreelab.World) []agreement.Party {
	e := w.Public()
	order := parties(w, func(p agreement.Party) bool { return p != e.Sender })
	w.Rand().Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	return order
}

func parties(w *agreelab.World, among agreelab.Audience) (list []agreement.Party) {
	for p := range agreement.Party(w.Public().Params.Parties) {
		if among(p) {
			list = append(list, p)
		}
	}
	return list
}

func only(list ...agreement.Party) agreelab.Audience {
	var member []bool
	for _, p := range list {
		member = append(member, make([]bool, max(0, int(p)+1-len(member)))...)
		member[p] = true
	}
	return func(p agreement.Party) bool { return p >= 0 && int(p) < len(member) && member[p] }
}

func not(a agreelab.Audience) agreelab.Audience { return func(p agreement.Party) bool { return !a(p) } }

func reaches(m agreement.Message, a agreelab.Audience) bool {
	return m.To == agreement.Everyone || a(m.To)
}

// seize corrupts a party during the run, if the model and the budget allow.
func seize(w *agreelab.World, p agreement.Party) bool {
	return w.Corrupted(p) || w.Public().Model.Corruption > agreelab.Static && w.Corrupt(p)
}

// other returns a value of the same size that differs; for a bit, the other bit.
func other(value []byte) []byte {
	if len(value) == 0 {
		return []byte{1}
	}
	value = bytes.Clone(value)
	value[len(value)-1] ^= 1
	return value
}

// shadow is a run of some parties' code in the adversary's head.
type shadow struct {
	w          *agreelab.World
	members    []agreement.Party
	machines   []agreement.Machine
	multicasts []agreement.Message
	direct     map[agreement.Party][]agreement.Message
}

func newShadow(w *agreelab.World, members []agreement.Party, input func(agreement.Party) []byte) *shadow {
	s := &shadow{w: w, direct: map[agreement.Party][]agreement.Message{}}
	for _, p := range members {
		if w.Context().Err() != nil {
			break
		}
		if machine := w.Spawn(p, input(p)); machine != nil {
			s.members, s.machines = append(s.members, p), append(s.machines, machine)
		}
	}
	return s
}

// otherWorld simulates all parties outside a set, each with another input.
func otherWorld(w *agreelab.World, outside agreelab.Audience) *shadow {
	return newShadow(w, parties(w, not(outside)), func(p agreement.Party) []byte { return other(w.Input(p)) })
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
		if _, decided := machine.Decision(); decided || s.w.Context().Err() != nil {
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
