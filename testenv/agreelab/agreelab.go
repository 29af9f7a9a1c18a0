// Package agreelab runs a protocol of package agreement, or one of your own, in
// lockstep rounds against an adversary, and judges the outcome. The model is
// that of section 2 of "Communication Complexity of Byzantine Agreement,
// Revisited" and of "New Dolev-Reischuk Lower Bounds Meet Blockchain Eclipse
// Attacks".
//
// An [Adversary] reaches the run only through a [Control], which refuses whatever
// its [Model] does not allow. Package attack has adversaries.
package agreelab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/agreement"
)

// ErrPower reports an adversary that did what its model does not allow.
var ErrPower = errors.New("the adversary overstepped its model")

// Corruption says when the adversary may corrupt, and what that undoes.
type Corruption uint8

// The kinds of corruption, weakest first.
const (
	// Static corruption happens before round 0.
	Static Corruption = iota
	// Adaptive corruption happens at any time. The party may be made to say more
	// in that round, but what it has said arrives.
	Adaptive
	// StronglyAdaptive corruption also removes, after the fact, what the party
	// said in that round.
	StronglyAdaptive
)

// Model is the adversary's powers. In every model it corrupts at most
// Params.Faulty parties, reads all messages, speaks last in each round, and has
// its messages arrive first.
type Model struct {
	Corruption Corruption
	// Simulate lets it use honest parties' keys, as an unbounded adversary could.
	// It still cannot send in their name, or learn their coins.
	Simulate bool
}

// String returns the model in words.
func (m Model) String() string {
	text := [...]string{"static", "adaptive", "strongly adaptive"}[min(m.Corruption, StronglyAdaptive)]
	if m.Simulate {
		text += ", simulating"
	}
	return text
}

// Adversary is called before round 0. It returns what it does in each round,
// after the parties have spoken, or nil.
type Adversary func(ctl *Control) (act func(round int))

// Experiment describes one run. The same experiment gives the same result.
type Experiment struct {
	Protocol agreement.Protocol
	Params   agreement.Params
	Sender   agreement.Position
	// Inputs has an input for each party, or one for all.
	Inputs [][]byte
	// Keys has each party's keys. Nil means [agreement.IdealKeys].
	Keys      []agreement.Keys
	Model     Model
	Adversary Adversary // nil means none
	// Seed fixes the instance, the ideal keys and everyone's coins.
	Seed uint64
}

// Property is what a protocol promises.
type Property string

// The properties, as each [agreement.Task] defines them.
const (
	Validity    Property = "validity"
	Agreement   Property = "agreement"
	Termination Property = "termination"
)

// Result is the outcome of a run. Honest means never corrupted.
type Result struct {
	Violated []Property
	// Decisions has the decision of each honest party that made one.
	Decisions map[agreement.Position]agreement.Decision
	// Dissent is [agreement.Dissent] of these decisions.
	Dissent int
	// Rounds is the round in which the last honest party decided or gave up.
	Rounds int
	// Messages counts what parties sent to others while they were honest. A
	// multicast counts as n-1 of them, and as one of Multicasts.
	Messages, Multicasts int
	Corrupted            int
	// OutOfBudget says that the adversary asked for more than f corruptions.
	OutOfBudget bool
}

// Run runs an experiment until all honest parties have decided, or to the
// protocol's last round. It fails if the experiment cannot start, with
// [ErrPower], or with the context's error.
func Run(ctx context.Context, e Experiment) (Result, error) {
	ctl, err := newControl(ctx, e)
	if err != nil {
		return Result{}, err
	}
	var act func(int)
	if e.Adversary != nil {
		act = e.Adversary(ctl)
	}
	for ctl.err == nil && ctl.round < ctl.plan.Rounds && !ctl.allDecided() {
		ctl.step()
		if act != nil && ctl.err == nil {
			act(ctl.round)
		}
	}
	if ctl.err != nil {
		return Result{}, ctl.err
	}
	return ctl.judge(), nil
}

func (ctl *Control) allDecided() bool {
	for _, p := range ctl.parties {
		if _, decided := p.machine.Decision(); !decided && !p.corrupted {
			return false
		}
	}
	return true
}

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
	want := ctl.Input(honest[0])
	switch ctl.plan.Task {
	case agreement.TaskReplication:
		return ctl.logsAreLive(honest)
	case agreement.TaskBroadcast, agreement.TaskCrusaderBroadcast:
		if want = ctl.Input(ctl.e.Sender); ctl.Corrupted(ctl.e.Sender) {
			return true
		}
	default:
		if slices.ContainsFunc(honest, func(p agreement.Position) bool { return !bytes.Equal(ctl.Input(p), want) }) {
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
			if (int(leader-ctl.e.Sender)+n)%n < turns && !logged[string(ctl.Input(leader))] {
				return false
			}
		}
	}
	return true
}

func (e *Experiment) check() error {
	n := e.Params.Parties
	if len(e.Inputs) != 1 && len(e.Inputs) != n {
		return fmt.Errorf("%w: %d inputs, want 1 or %d", agreement.ErrInvalid, len(e.Inputs), n)
	}
	if e.Keys != nil && len(e.Keys) != n {
		return fmt.Errorf("%w: keys for %d parties, want %d", agreement.ErrInvalid, len(e.Keys), n)
	}
	if e.Params.Faulty < 0 || e.Params.Faulty >= n {
		return fmt.Errorf("%w: %d faulty of %d parties", agreement.ErrInvalid, e.Params.Faulty, n)
	}
	return nil
}
