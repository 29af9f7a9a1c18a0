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
	"context"
	"errors"
	"fmt"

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

func (e *Experiment) input(p agreement.Position) []byte { return e.Inputs[int(p)%len(e.Inputs)] }

// check does not count on the protocol, which may be the user's, to check anything.
func (e *Experiment) check(plan agreement.Plan) error {
	var problem string
	switch n := e.Params.Parties; {
	case n < 1 || n > agreement.MaxParties:
		problem = fmt.Sprintf("%d parties, want 1 to %d", n, agreement.MaxParties)
	case e.Params.Faulty < 0 || e.Params.Faulty >= n:
		problem = fmt.Sprintf("%d faulty of %d parties", e.Params.Faulty, n)
	case e.Sender < 0 || int(e.Sender) >= n:
		problem = fmt.Sprintf("party %d as the sender, want 0 to %d", e.Sender, n-1)
	case len(e.Inputs) != 1 && len(e.Inputs) != n:
		problem = fmt.Sprintf("%d inputs, want 1 or %d", len(e.Inputs), n)
	case e.Keys != nil && len(e.Keys) != n:
		problem = fmt.Sprintf("keys for %d parties, want %d", len(e.Keys), n)
	case e.Model.Corruption > StronglyAdaptive:
		problem = fmt.Sprintf("%d is no kind of corruption", e.Model.Corruption)
	case plan.Task < agreement.TaskBroadcast || plan.Task > agreement.TaskReplication:
		problem = fmt.Sprintf("the plan of %T names no task to judge it by", e.Protocol)
	default:
		return nil
	}
	return fmt.Errorf("%w: %s", agreement.ErrInvalid, problem)
}

// Property is what a protocol promises.
type Property string

// The properties, as each [agreement.Task] defines them. The validity of
// replication is judged only for machines with the Log method of [agreement.Replica].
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
// protocol's last round. A violation is a result, not an error. Run fails if the
// experiment cannot start, with [ErrPower], or with the context's error.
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
