package attack

import (
	"slices"

	"github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/testenv/agreelab"
)

// Isolate makes so many victims live in a simulated run with another input,
// while all others deal with simulated victims (the eclipse paper). With a
// static model it corrupts the victims' contacts in advance, as in Theorem 4.
// With a strongly adaptive one it corrupts each contact as it appears, as in
// Theorem 5 and, for many victims, Theorem 6. The theorems assume
// [agreelab.Model.Simulate].
//
// It spends no corruption on a contact that exists only in a simulation: such a
// message is dropped.
func Isolate(victims int) agreelab.Adversary {
	return func(w *agreelab.World) func(int) {
		chosen, contacts := leastConnected(w, victims)
		w.Corrupt(w.Public().Sender)
		if w.Public().Model.Corruption == agreelab.Static {
			for _, p := range contacts {
				w.Corrupt(p)
			}
		}
		i := &isolation{w: w, victims: only(chosen...)}
		i.elsewhere, i.doubles = otherWorld(w, i.victims), newShadow(w, chosen, w.Input)
		return i.act
	}
}

type isolation struct {
	w         *agreelab.World
	victims   agreelab.Audience
	elsewhere *shadow // everyone else, as the victims know them
	doubles   *shadow // the victims, as everyone else knows them
}

func (i *isolation) act(round int) {
	w := i.w
	invented, doubled := i.elsewhere.step(round), i.doubles.step(round)
	for _, m := range cutOff(w, i.victims) {
		i.doubles.hear(m)
	}
	for _, m := range w.Sent() {
		if !i.victims(m.From) {
			continue
		}
		i.elsewhere.hear(m)
		recipients := []agreement.Party{m.To}
		if m.To == agreement.Everyone {
			recipients = parties(w, not(i.victims))
		}
		for _, p := range recipients {
			if !i.victims(p) {
				seize(w, p)
			}
		}
	}
	for _, m := range invented {
		if w.Corrupted(m.From) {
			w.Send(m, i.victims)
		}
	}
	for _, p := range parties(w, w.Corrupted) {
		w.Tap(p, func(inbox []agreement.Message) []agreement.Message {
			inbox = slices.DeleteFunc(inbox, func(m agreement.Message) bool { return i.victims(m.From) })
			for _, m := range doubled {
				if m.To == p || m.To == agreement.Everyone {
					inbox = append(inbox, m)
				}
			}
			return inbox
		})
	}
}

// NoSetup simulates a run with the other input, corrupts whoever speaks in it,
// and has them say the same to one victim, who thus hears both runs (Theorem 13
// of the agreement paper). It is adaptive, removes nothing and uses no honest
// party's key. If nobody speaks in a simulation without keys, it corrupts at
// random and simulates with the keys that this yields.
func NoSetup(w *agreelab.World) func(int) {
	others := shuffledOthers(w)
	if len(others) == 0 {
		return nil
	}
	victim := only(others[0])
	probe, sender := otherWorld(w, victim), w.Public().Sender
	if !slices.ContainsFunc(append(probe.step(0), probe.step(1)...), func(m agreement.Message) bool { return m.From != sender }) {
		for _, p := range append([]agreement.Party{sender}, others[1:]...)[:w.Public().Params.Faulty] {
			w.Corrupt(p)
		}
	}
	elsewhere := otherWorld(w, victim)
	return func(round int) {
		for _, m := range elsewhere.step(round) {
			if reaches(m, victim) && seize(w, m.From) {
				w.Send(m, victim)
			}
		}
		for _, m := range w.Sent() {
			if victim(m.From) {
				elsewhere.hear(m)
			}
		}
	}
}
