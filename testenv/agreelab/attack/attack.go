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
func Silent(ctl *agreelab.Control) func(int) {
	for _, p := range corruptAtRandom(ctl, ctl.Rand().IntN(2) == 0) {
		ctl.Halt(p)
	}
	return nil
}

// corruptAtRandom spends all corruptions, on the sender first if so asked.
func corruptAtRandom(ctl *agreelab.Control, withSender bool) []agreement.Position {
	order := shuffledOthers(ctl)
	if withSender {
		order = slices.Insert(order, 0, ctl.Experiment().Sender)
	}
	order = order[:ctl.Experiment().Params.Faulty]
	for _, p := range order {
		ctl.Corrupt(p)
	}
	return order
}

// shuffledOthers returns all parties but the sender, in random order.
func shuffledOthers(ctl *agreelab.Control) []agreement.Position {
	e := ctl.Experiment()
	order := parties(ctl, func(p agreement.Position) bool { return p != e.Sender })
	ctl.Rand().Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	return order
}

func parties(ctl *agreelab.Control, among agreelab.Audience) (list []agreement.Position) {
	for p := range agreement.Position(ctl.Experiment().Params.Parties) {
		if among(p) {
			list = append(list, p)
		}
	}
	return list
}

func only(list ...agreement.Position) agreelab.Audience {
	var member []bool
	for _, p := range list {
		member = append(member, make([]bool, max(0, int(p)+1-len(member)))...)
		member[p] = true
	}
	return func(p agreement.Position) bool { return p >= 0 && int(p) < len(member) && member[p] }
}

func not(a agreelab.Audience) agreelab.Audience {
	return func(p agreement.Position) bool { return !a(p) }
}

func reaches(m agreement.Message, a agreelab.Audience) bool {
	return m.To == agreement.Everyone || a(m.To)
}

// seize corrupts a party during the run, if the model and the budget allow.
func seize(ctl *agreelab.Control, p agreement.Position) bool {
	return ctl.Corrupted(p) || ctl.Experiment().Model.Corruption > agreelab.Static && ctl.Corrupt(p)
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
