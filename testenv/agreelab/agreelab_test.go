package agreelab_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/testenv/agreelab"
)

// An adversary of one's own: the sender's value reaches only party 1.
func Example() {
	result, err := agreelab.Run(context.Background(), agreelab.Experiment{
		Protocol: agreement.DolevStrong{},
		Params:   agreement.Params{Parties: 4, Faulty: 1},
		Inputs:   [][]byte{[]byte("attack")},
		Adversary: func(ctl *agreelab.Control) func(round int) {
			ctl.Corrupt(0)
			return func(int) { ctl.Remove(0, func(p agreement.Position) bool { return p != 1 }) }
		},
	})
	fmt.Printf("%s %v %v\n", result.Decisions[3].Value, result.Violated, err)
	// Output: attack [] <nil>
}

func experiment(model agreelab.Model, before, inRoundZero func(*agreelab.Control)) agreelab.Experiment {
	return agreelab.Experiment{
		Protocol: agreement.CrusaderSigned{}, Params: agreement.Params{Parties: 4, Faulty: 1}, Inputs: [][]byte{{7}}, Model: model,
		Adversary: func(ctl *agreelab.Control) func(int) {
			before(ctl)
			return func(round int) {
				if round == 0 {
					inRoundZero(ctl)
				}
			}
		},
	}
}

func nothing(*agreelab.Control) {}

func TestEachPowerNeedsItsModel(t *testing.T) {
	const never = agreelab.StronglyAdaptive + 1
	for name, c := range map[string]struct {
		act   func(*agreelab.Control)
		needs agreelab.Corruption
	}{
		"corrupt late":          {func(ctl *agreelab.Control) { ctl.Corrupt(0) }, agreelab.Adaptive},
		"remove after the fact": {func(ctl *agreelab.Control) { ctl.Corrupt(0); ctl.Remove(0, nil) }, agreelab.StronglyAdaptive},
		"remove the honest":     {func(ctl *agreelab.Control) { ctl.Remove(0, nil) }, never},
		"send as the honest":    {func(ctl *agreelab.Control) { ctl.Send(agreement.Message{From: 1, To: 2}, nil) }, never},
		"halt the honest":       {func(ctl *agreelab.Control) { ctl.Halt(1) }, never},
		"tap the honest":        {func(ctl *agreelab.Control) { ctl.Tap(1, nil) }, never},
		"read nobody's input":   {func(ctl *agreelab.Control) { ctl.Input(-1) }, never},
		"go over budget":        {func(ctl *agreelab.Control) { ctl.Corrupt(1); ctl.Corrupt(2); ctl.Halt(2) }, never},
	} {
		for corruption := range never {
			_, err := agreelab.Run(t.Context(), experiment(agreelab.Model{Corruption: corruption, Simulate: true}, nothing, c.act))
			if corruption < c.needs {
				assert.ErrorIs(t, err, agreelab.ErrPower, "%s, %d", name, corruption)
			} else {
				assert.NoError(t, err, name)
			}
		}
	}
}

func TestHonestKeysWorkOnlyUnderSimulation(t *testing.T) {
	for _, simulate := range []bool{false, true} {
		_, err := agreelab.Run(t.Context(), experiment(agreelab.Model{Simulate: simulate}, func(ctl *agreelab.Control) {
			keys, text := ctl.Keys(1), []byte("text")
			works := func() [3]bool {
				_, proof := keys.Miner.Mine(text)
				_, mined := keys.Miner.Verify(1, text, proof)
				return [3]bool{mined, keys.Signer.Verify(1, text, keys.Signer.Sign(text)), keys.Threshold.Verify(1, text, keys.Threshold.Sign(text))}
			}
			assert.Equal(t, [3]bool{simulate, simulate, simulate}, works())
			ctl.Corrupt(1)
			assert.Equal(t, [3]bool{true, true, true}, works())
			assert.Nil(t, ctl.Experiment().Keys)
		}, nothing))
		require.NoError(t, err)
	}
}

func TestWhatAnAdaptivelyCorruptedPartyHasSaidArrives(t *testing.T) {
	result, err := agreelab.Run(t.Context(), experiment(agreelab.Model{Corruption: agreelab.Adaptive}, nothing, func(ctl *agreelab.Control) {
		ctl.Corrupt(0)
		ctl.Halt(0)
	}))
	require.NoError(t, err)
	assert.Equal(t, []byte{7}, result.Decisions[1].Value)
	assert.Equal(t, 3+3*3, result.Messages, "the sender's multicast counts, as it was honest then")
}

// scripted has party i decide the i-th letter: - is ⊥, and ? is no decision.
type scripted struct {
	task    agreement.Task
	letters string
	self    agreement.Position
	stepped bool
}

func (s scripted) Plan(agreement.Params) (agreement.Plan, error) {
	return agreement.Plan{Task: s.task, Rounds: 1}, nil
}

func (s scripted) Start(env agreement.Env, _ []byte) (agreement.Machine, error) {
	s.self = env.Self
	return &s, nil
}

func (s *scripted) Step(int, []agreement.Message) []agreement.Message {
	s.stepped = true
	return nil
}

func (s *scripted) Decision() (agreement.Decision, bool) {
	letter := s.letters[s.self]
	if letter == '-' {
		return agreement.Decision{None: true}, s.stepped
	}
	return agreement.Decision{Value: []byte{letter}}, s.stepped && letter != '?'
}

func (s *scripted) Log() [][]byte { return [][]byte{{'a'}, {'b'}} }

func TestEachTaskIsJudgedByItsOwnDefinition(t *testing.T) {
	for _, c := range []struct {
		task              agreement.Task
		inputs, decisions string // party 0 sends
		corrupt           agreement.Position
		violated          string
	}{
		{agreement.TaskBroadcast, "abbb", "aaax", 3, "[]"},
		{agreement.TaskBroadcast, "abbb", "bbbb", 3, "[validity]"},
		{agreement.TaskBroadcast, "abbb", "a---", 0, "[]"},
		{agreement.TaskBroadcast, "abbb", "aaa-", 0, "[agreement]"},
		{agreement.TaskBroadcast, "abbb", "aaa?", 0, "[termination]"},
		{agreement.TaskCrusaderBroadcast, "abbb", "abb-", 0, "[]"},
		{agreement.TaskCrusaderBroadcast, "abbb", "aab-", 0, "[agreement]"},
		{agreement.TaskCrusaderBroadcast, "abbb", "aa-a", 3, "[validity]"},
		{agreement.TaskAgreement, "aaab", "bbbb", 0, "[]"},
		{agreement.TaskAgreement, "aaab", "bbbb", 3, "[validity]"},
		{agreement.TaskCrusaderConsensus, "aaab", "a-aa", 0, "[]"},
		{agreement.TaskReplication, "abac", "hhhh", 3, "[]"},
		{agreement.TaskReplication, "abac", "hhhh", 0, "[validity]"},
	} {
		e := experiment(agreelab.Model{}, func(ctl *agreelab.Control) { ctl.Corrupt(c.corrupt) }, nothing)
		e.Protocol, e.Inputs = scripted{task: c.task, letters: c.decisions}, nil
		for _, letter := range []byte(c.inputs) {
			e.Inputs = append(e.Inputs, []byte{letter})
		}
		result, err := agreelab.Run(t.Context(), e)
		require.NoError(t, err)
		assert.Equal(t, c.violated, fmt.Sprint(result.Violated), "%+v", c)
	}
}

func TestACancelledRunStops(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, err := agreelab.Run(ctx, experiment(agreelab.Model{}, nothing, func(*agreelab.Control) { cancel() }))
	assert.ErrorIs(t, err, context.Canceled)
}

func TestAnExperimentThatMakesNoSenseIsRefused(t *testing.T) {
	for cause, edit := range map[string]func(*agreelab.Experiment){
		"party -1 as the sender": func(e *agreelab.Experiment) { e.Sender = -1 },
		"10001 parties":          func(e *agreelab.Experiment) { e.Params.Parties = agreement.MaxParties + 1 },
		"no kind of corruption":  func(e *agreelab.Experiment) { e.Model.Corruption = agreelab.StronglyAdaptive + 1 },
		"no task":                func(e *agreelab.Experiment) { e.Protocol = scripted{letters: "aaaa"} },
	} {
		e := experiment(agreelab.Model{}, nothing, nothing)
		e.Protocol = scripted{task: agreement.TaskBroadcast, letters: "aaaa"} // which checks nothing itself
		edit(&e)
		_, err := agreelab.Run(t.Context(), e)
		assert.ErrorIs(t, err, agreement.ErrInvalid, cause)
		assert.ErrorContains(t, err, cause)
	}
}

func TestTheAdversaryCannotRewriteTheInputsThatARunIsJudgedBy(t *testing.T) {
	result, err := agreelab.Run(t.Context(), experiment(agreelab.Model{}, func(ctl *agreelab.Control) {
		ctl.Input(0)[0]++
	}, nothing))
	require.NoError(t, err)
	assert.Empty(t, result.Violated)
}
