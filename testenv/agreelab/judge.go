package agreelab

import (
	"bytes"
	"slices"

	"github.com/stakemesh/stakemesh/agreement"
)

func (ctl *Control) judge() Result {
	r := ctl.result
	r.Rounds, r.Decisions = ctl.round, map[agreement.Position]agreement.Decision{}
	var honest []agreement.Position
	var decisions []agreement.Decision
	for id, p := range ctl.parties {
		if p.corrupted {
			continue
		}
		honest = append(honest, agreement.Position(id))
		if d, decided := p.machine.Decision(); decided {
			r.Decisions[agreement.Position(id)], decisions = d, append(decisions, d)
		}
	}
	r.Dissent = agreement.Dissent(decisions)
	isNone := func(d agreement.Decision) bool { return d.None }
	isValue := func(d agreement.Decision) bool { return !d.None }
	crusader := ctl.plan.Task == agreement.TaskCrusaderBroadcast || ctl.plan.Task == agreement.TaskCrusaderConsensus
	if !ctl.valid(honest, decisions) {
		r.Violated = append(r.Violated, Validity)
	}
	if r.Dissent > 0 || !crusader && slices.ContainsFunc(decisions, isNone) && slices.ContainsFunc(decisions, isValue) {
		r.Violated = append(r.Violated, Agreement)
	}
	if len(decisions) < len(honest) {
		r.Violated = append(r.Violated, Termination)
	}
	return r
}

func (ctl *Control) valid(honest []agreement.Position, decisions []agreement.Decision) bool {
	want := ctl.e.input(honest[0])
	switch ctl.plan.Task {
	case agreement.TaskReplication:
		return ctl.logsAreLive(honest)
	case agreement.TaskBroadcast, agreement.TaskCrusaderBroadcast:
		if want = ctl.e.input(ctl.e.Sender); ctl.Corrupted(ctl.e.Sender) {
			return true
		}
	default:
		if slices.ContainsFunc(honest, func(p agreement.Position) bool { return !bytes.Equal(ctl.e.input(p), want) }) {
			return true
		}
	}
	return !slices.ContainsFunc(decisions, func(d agreement.Decision) bool { return d.None || !bytes.Equal(d.Value, want) })
}

// logsAreLive reports whether each honest log holds the input of each honest
// party that had a turn.
func (ctl *Control) logsAreLive(honest []agreement.Position) bool {
	n, turns := ctl.e.Params.Parties, ctl.e.Params.Parties
	if r, ok := ctl.e.Protocol.(agreement.Replication); ok && r.Turns > 0 {
		turns = r.Turns
	}
	for _, p := range honest {
		replica, ok := ctl.parties[p].machine.(interface{ Log() [][]byte })
		if !ok {
			continue
		}
		logged := map[string]bool{"": true}
		for _, transaction := range replica.Log() {
			logged[string(transaction)] = true
		}
		for _, leader := range honest {
			if (int(leader-ctl.e.Sender)+n)%n < turns && !logged[string(ctl.e.input(leader))] {
				return false
			}
		}
	}
	return true
}
