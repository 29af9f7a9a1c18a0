package attack

import (
	"cmp"
	"slices"

	"github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/testenv/agreelab"
)

// DolevReischuk finds the party that talks with the fewest others, corrupts
// those, and has them send it nothing (section 3 of the agreement paper). It is
// static, and works where the pattern of messages is known beforehand.
func DolevReischuk(ctl *agreelab.Control) func(int) {
	victims, contacts := leastConnected(ctl, 1)
	for _, p := range contacts {
		ctl.Corrupt(p)
	}
	victim := only(victims...)
	return func(int) { cutOff(ctl, victim) }
}

// Erase picks a party at random, corrupts whoever sends it anything, and removes
// that message after the fact (Theorem 4 of the agreement paper). It is strongly
// adaptive, and works where at most f parties speak.
func Erase(ctl *agreelab.Control) func(int) {
	others := shuffledOthers(ctl)
	victim := only(others[:min(1, len(others))]...)
	return func(int) { cutOff(ctl, victim) }
}

// cutOff removes what it can of this round's messages to the victims, and
// returns all that were meant for them.
func cutOff(ctl *agreelab.Control, victims agreelab.Audience) (meant []agreement.Message) {
	for _, m := range ctl.Sent() {
		if !victims(m.From) && reaches(m, victims) {
			meant = append(meant, m)
			if seize(ctl, m.From) && ctl.CanRemove(m.From) {
				ctl.Remove(m.From, victims)
			}
		}
	}
	return meant
}

// leastConnected returns the parties, other than the sender, that talk with the
// fewest others in two rehearsals, and those others, the sender first.
func leastConnected(ctl *agreelab.Control, count int) (victims, contacts []agreement.Position) {
	e := ctl.Experiment()
	multicasts, peers := rehearse(ctl)
	degree := func(p agreement.Position) int {
		if multicasts[p] {
			return e.Params.Parties
		}
		return len(peers[p])
	}
	others := shuffledOthers(ctl)
	slices.SortStableFunc(others, func(a, b agreement.Position) int { return cmp.Compare(degree(a), degree(b)) })
	count = min(max(count, 0), len(others))
	victims = others[:count]
	for _, p := range append([]agreement.Position{e.Sender}, others[count:]...) {
		if slices.ContainsFunc(victims, func(v agreement.Position) bool { return multicasts[p] || multicasts[v] || peers[v][p] }) {
			contacts = append(contacts, p)
		}
	}
	return victims, contacts
}

// rehearse runs the protocol with keys and coins of the adversary's own, once
// with the real inputs and once with others. It returns who multicasts, and
// which parties exchange other messages.
func rehearse(ctl *agreelab.Control) (multicasts []bool, peers []map[agreement.Position]bool) {
	e := ctl.Experiment()
	multicasts, peers = make([]bool, e.Params.Parties), make([]map[agreement.Position]bool, e.Params.Parties)
	for p := range peers {
		peers[p] = map[agreement.Position]bool{}
	}
	e.Adversary = func(rehearsal *agreelab.Control) func(int) {
		return func(int) {
			for _, m := range rehearsal.Sent() {
				if m.To == agreement.Everyone {
					multicasts[m.From] = true
				} else if m.To >= 0 && int(m.To) < len(peers) {
					peers[m.From][m.To], peers[m.To][m.From] = true, true
				}
			}
		}
	}
	for range 2 {
		e.Seed, e.Inputs = ctl.Rand().Uint64(), slices.Clone(e.Inputs)
		_, _ = agreelab.Run(ctl.Context(), e) // if it fails, the attack knows less
		for i := range e.Inputs {
			e.Inputs[i] = other(e.Inputs[i])
		}
	}
	return multicasts, peers
}
