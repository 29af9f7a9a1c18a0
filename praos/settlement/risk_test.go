package settlement

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestProbabilityMatchesEveryKnownAnswer(t *testing.T) {
	for _, row := range vectors(t, "settlement.csv") {
		m := Model{Law: Law{number(t, row[0]), number(t, row[1]), number(t, row[2]), number(t, row[3])}}
		r, err := m.RiskAt(t.Context(), int(number(t, row[4])))
		require.NoError(t, err)
		require.InEpsilon(t, number(t, row[5]), r.Probability, 1e-4, row)
	}
}

// The strings here go through Serialize and Margin, which share no arithmetic
// with the dynamic programme.
func TestProbabilityUnderDelayMatchesSampledStrings(t *testing.T) {
	const runs, before, depth, after = 20_000, 60, 12, 70
	m := Model{Law: Law{Adversarial: 0.02, Synchronized: 0.16, Current: 0.005, Relayed: 0.015}, Delta: 2}
	rng := rand.New(rand.NewPCG(1, 2))
	var now, ever float64
	for range runs {
		var slots, w String
		for leaders := 0; leaders <= before+depth+after; {
			s := Symbol("AAAASSSSSSSSSSSSSSSSSSSSSSSSSSSSSSSSCRRR"[rng.IntN(40)])
			if rng.IntN(5) > 0 {
				s = Empty
			} else {
				leaders++
			}
			slots = append(slots, s)
		}
		for _, s := range slots.Serialize(m.Delta) {
			if s != Empty {
				w = append(w, s)
			}
		}
		for end := before + depth; end < len(w); {
			_, margin := w[:end].Margin(before + 1)
			if margin >= 0 {
				if ever++; end == before+depth {
					now++
				}
				break
			}
			end -= margin // it cannot get back to 0 sooner
		}
	}
	r, err := m.RiskAt(t.Context(), depth)
	require.NoError(t, err)
	require.InDelta(t, r.Probability, now/runs, 4*math.Sqrt(r.Probability/runs))
	require.InDelta(t, r.Ever, ever/runs, 4*math.Sqrt(r.Ever/runs))
}

func TestDepthIsTheLeastThatMeetsTheRisk(t *testing.T) {
	m := Model{Law: Law{0.01, 0.035, 0.002, 0.003}, Delta: 2}
	once, forever, err := m.DepthFor(t.Context(), 1e-6)
	require.NoError(t, err)
	at := func(depth int) Risk {
		r, err := m.RiskAt(t.Context(), depth)
		require.NoError(t, err)
		return r
	}
	require.LessOrEqual(t, at(once.Depth).Probability, 1e-6)
	require.Greater(t, at(once.Depth-1).Probability, 1e-6)
	require.LessOrEqual(t, at(forever.Depth).Ever, 1e-6)
	require.Greater(t, at(forever.Depth-1).Ever, 1e-6)
	require.InEpsilon(t, float64(once.Depth)/0.05, once.Slots, 1e-9)
}

func TestExtrapolatedDepthIsMarkedAndClose(t *testing.T) {
	m := Model{Law: Law{Adversarial: 0.3, Synchronized: 0.7}}
	_, exact, err := m.DepthFor(t.Context(), 1e-12)
	require.NoError(t, err)
	require.False(t, exact.Extrapolated)
	c, err := m.newCurve(1e-22)
	require.NoError(t, err)
	c.budget = 100_000
	guess, err := c.until(t.Context(), func(r Risk) bool { return r.Ever <= 1e-12 })
	require.NoError(t, err)
	require.True(t, guess.Extrapolated)
	require.InEpsilon(t, exact.Depth, guess.Depth, 0.03)
}

func TestNoDepthIsEnoughFromTheThresholdOn(t *testing.T) {
	for _, m := range []Model{
		{Law: Law{Adversarial: 0.5, Synchronized: 0.5}},
		{Law: Law{Adversarial: 0.2, Synchronized: 0.5, Current: 0.3}},
		{Law: Law{Adversarial: 0.2, Synchronized: 0.45, Relayed: 0.35}},
		{Law: Law{Adversarial: 0.01, Synchronized: 0.04}, Delta: 20},
	} {
		_, _, err := m.DepthFor(t.Context(), 1e-3)
		require.ErrorIs(t, err, ErrNeverSettles, m)
	}
	_, _, err := Model{Law: Law{Adversarial: 0.49999, Synchronized: 0.50001}}.DepthFor(t.Context(), 1e-3)
	require.ErrorIs(t, err, ErrTooDeep)
}

func TestExtremeQuestionsAreAnswered(t *testing.T) {
	r, err := Model{Law: Law{Adversarial: 0.05, Synchronized: 0.95}}.RiskAt(t.Context(), 1_000_000_000)
	require.NoError(t, err)
	require.Less(t, r.Probability, minRisk)
	once, _, err := Model{Law: Law{Synchronized: 1}}.DepthFor(t.Context(), 1e-9)
	require.NoError(t, err)
	require.Equal(t, 1, once.Depth)
}

func TestNetworkLawFollowsTheLeaderLottery(t *testing.T) {
	l, err := Network{ActiveSlots: 0.05, Corrupt: 0.2, Eclipsed: 0.08}.Law()
	require.NoError(t, err)
	const parties = 100_000 // exactly one of these honest parties leads, and no one else
	p := 1 - math.Pow(0.95, 0.8/parties)
	alone := parties * p / (1 - p) * 0.95
	require.InEpsilon(t, alone*0.81, l.Synchronized, 1e-5)
	require.InEpsilon(t, alone*0.09, l.Current, 1e-5)
	require.InEpsilon(t, alone*0.09, l.Relayed, 1e-5)
	require.InEpsilon(t, 0.05, l.Active(), 1e-12)
}

func TestBadQuestionsAreRefused(t *testing.T) {
	good := Model{Law: Law{Adversarial: 0.2, Synchronized: 0.8}}
	for _, m := range []Model{{}, {Law: Law{Synchronized: 2}}, {Law: Law{Adversarial: math.NaN()}}, {Law: good.Law, Delta: -1}} {
		_, err := m.RiskAt(t.Context(), 5)
		require.ErrorIs(t, err, ErrInvalid, m)
	}
	_, _, err := good.DepthFor(t.Context(), 0)
	require.ErrorIs(t, err, ErrInvalid)
	_, err = Network{ActiveSlots: 0.05, Corrupt: 0.7, Eclipsed: 0.4}.Law()
	require.ErrorIs(t, err, ErrInvalid)

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = good.RiskAt(ctx, 5)
	require.ErrorIs(t, err, context.Canceled)
}
