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
	return func(ctl *agreelab.Control) func(int) {
		chosen, contacts := leastConnected(ctl, victims)
		ctl.Corrupt(ctl.Experiment().Sender)
		if ctl.Experiment().Model.Corruption == agreelab.Static {
			for _, p := range contacts {
				ctl.Corrupt(p)
			}
		}
		i := &isolation{ctl: ctl, victims: only(chosen...)}
		i.elsewhere, i.doubles = otherWorld(ctl, i.victims), newShadow(ctl, chosen, ctl.Input)
		return i.act
	}
}

type isolation struct {
	ctl       *agreelab.Control
	victims   agreelab.Audience
	elsewhere *shadow // everyone else, as the victims know them
	doubles   *shadow // the victims, as everyone else knows them
}

func (i *isolation) act(round int) {
	ctl := i.ctl
	invented, doubled := i.elsewhere.step(round), i.doubles.step(round)
	for _, m := range cutOff(ctl, i.victims) {
		i.doubles.hear(m)
	}
	for _, m := range ctl.Sent() {
		if !i.victims(m.From) {
			continue
		}
		i.elsewhere.hear(m)
		recipients := []agreement.Position{m.To}
		if m.To == agreement.Everyone {
			recipients = parties(ctl, not(i.victims))
		}
		for _, p := range recipients {
			if !i.victims(p) {
				seize(ctl, p)
			}
		}
	}
	for _, m := range invented {
		if ctl.Corrupted(m.From) {
			ctl.Send(m, i.victims)
		}
	}
	for _, p := range parties(ctl, ctl.Corrupted) {
		ctl.Tap(p, func(inbox []agreement.Message) []agreement.Message {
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
func NoSetup(ctl *agreelab.Control) func(int) {
	others := shuffledOthers(ctl)
	if len(others) == 0 {
		return nil
	}
	victim := only(others[0])
	probe, sender := otherWorld(ctl, victim), ctl.Experiment().Sender
	if !slices.ContainsFunc(append(probe.step(0), probe.step(1)...), func(m agreement.Message) bool { return m.From != sender }) {
		for _, p := range append([]agreement.Position{sender}, others[1:]...)[:ctl.Experiment().Params.Faulty] {
			ctl.Corrupt(p)
		}
	}
	elsewhere := otherWorld(ctl, victim)
	return func(round int) {
		for _, m := range elsewhere.step(round) {
			if reaches(m, victim) && seize(ctl, m.From) {
				ctl.Send(m, victim)
			}
		}
		for _, m := range ctl.Sent() {
			if victim(m.From) {
				elsewhere.hear(m)
			}
		}
	}
}
