package expander

import (
	"context"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

func TestFullRelayKeepsTheLinksWithMostStakeBehindThem(t *testing.T) {
	d := distribution(t, 1000, 4, 1, 3, 2)
	params := overlay.DefaultParams(5)
	params.MaxInbound = 2
	g, err := FromPicks(d, params, []Edge{{1, 0}, {1, 0}, {2, 0}, {3, 0}, {4, 0}, {0, 0}, {0, 2}})
	require.NoError(t, err)
	require.Equal(t, []int{1, 2, 3}, g.Peers(0), "2 stays by the link that 0 opened")
	require.Equal(t, 2, g.Evicted)
}

func TestAdvisedRelaysEvictNothing(t *testing.T) {
	d := stake.Generate(1000, 1)
	params := overlay.DefaultParams(1000)
	params.MaxInbound = 40
	relays, err := Relays(d, params)
	require.NoError(t, err)
	most := slices.Max(relays)
	require.True(t, most > 1 && most <= stake.MaxRelays, most)
	g, err := Sample(d, params, 1)
	require.NoError(t, err)
	require.Zero(t, g.Evicted)

	params.MaxInbound = 4
	g, err = Sample(d, params, 1)
	require.NoError(t, err)
	require.Positive(t, g.Evicted)
}

func TestTheoremFollowsThePaper(t *testing.T) {
	d := distribution(t, slices.Repeat([]uint64{1}, 1000)...)
	params := overlay.Params{Degree: 8, Refresh: 1000, MinStake: stake.Fraction(1, 10_000)}
	b, err := Theorem(d, params, thirty, Constants{Beta: 0.1, LinkDelay: 2, Slots: 1e6, Epsilon: 1e-6})
	require.NoError(t, err)
	// γ = 0.6/6, ℓ = ⌈log₁.₁(5000) + 1⌉ = ⌈90.36⌉, δ = ln(10⁹)/1000 and d = 3(δ + 3 ln 2)·320².
	require.InDeltaSlice(t, []float64{0.1, 0.4, 0.020723}, []float64{b.Gamma, b.Lambda, b.Delta}, 1e-6)
	require.Equal(t, []int{91, 1456, 1456}, []int{b.Hops, int(b.SyncDelay), int(b.MinRefresh)})
	require.InDelta(t, 645_172, b.RequiredDegree, 1)
	require.False(t, b.Vacuous)
	require.Len(t, b.Broken, 2) // d and r
}

func TestTheoremNamesEachBrokenPremise(t *testing.T) {
	d := distribution(t, append(slices.Repeat([]uint64{1}, 99), 101)...)
	params := overlay.Params{Degree: 8, Refresh: 100, MinStake: stake.Fraction(1, 10), UniformSmall: true}
	b, err := Theorem(d, params, stake.Fraction(4, 5), Constants{})
	require.NoError(t, err)
	for _, want := range []string{"largest holds 50.5/n", "c_min", "honest share", "d is 8", "r is 100", "uniformly"} {
		require.Contains(t, strings.Join(b.Broken, "\n"), want)
	}
	require.True(t, b.Vacuous)
}

func TestSearchIsAsCheapAsTryingAGrid(t *testing.T) {
	study := Study{Stake: stake.Generate(60, 1), Corrupt: thirty, Trials: 2, Seed: 3}
	found, err := study.Search(t.Context(), overlay.DefaultParams(60), Goal{MaxEclipsed: stake.Fraction(2, 100)})
	require.NoError(t, err)
	best, err := study.Rate(t.Context(), found)
	require.NoError(t, err)
	require.LessOrEqual(t, best.Worst, 0.02)
	for degree := 2; degree <= 8; degree++ {
		for k := uint64(15); k <= 480; k *= 2 {
			o, err := study.Rate(t.Context(), overlay.Params{Degree: degree, Refresh: 1, MinStake: stake.Fraction(1, k)})
			require.NoError(t, err)
			require.True(t, o.Worst > 0.02 || o.MeanDegree > 0.9*best.MeanDegree, "d = %d, α_min = 1/%d: %+v beats %+v", degree, k, o, best)
		}
	}

	fixed, err := study.Search(t.Context(), overlay.DefaultParams(60), Goal{MaxEclipsed: stake.Fraction(2, 100), KeepMinStake: true})
	require.NoError(t, err)
	require.Equal(t, stake.Fraction(1, 60), fixed.MinStake)
}

func TestSearchSaysWhenNothingMeetsTheGoal(t *testing.T) {
	// The small parties almost never pick one another, so the whale separates them.
	study := Study{Stake: distribution(t, 1e9, 1, 1, 1), Corrupt: stake.Fraction(1e9, 1e9+3)}
	_, err := study.Search(t.Context(), overlay.DefaultParams(4), Goal{})
	require.ErrorIs(t, err, ErrGoal)
}

func TestLowestPassingFindsEveryThreshold(t *testing.T) {
	for rungs := range 70 {
		for threshold := 0; threshold <= rungs; threshold++ {
			for _, nearTop := range []bool{false, true} {
				last := rungs
				got, err := lowestPassing(rungs, nearTop, func(rung int) (bool, error) {
					if rung >= threshold {
						last = rung
					}
					return rung >= threshold, nil
				})
				require.NoError(t, err)
				require.Equal(t, []int{threshold, threshold}, []int{got, last})
			}
		}
	}
}

func TestStudyRefusesWhatItCannotDo(t *testing.T) {
	study := Study{Stake: stake.Generate(10, 1)}
	for _, params := range []overlay.Params{{}, {Degree: 1000, Refresh: 1, MinStake: stake.Fraction(1, 1e7)}} {
		_, err := study.Rate(t.Context(), params)
		require.ErrorIs(t, err, ErrInvalid)
	}
	_, err := study.Search(t.Context(), overlay.Params{}, Goal{})
	require.ErrorContains(t, err, "Corrupt is zero")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = study.Search(ctx, overlay.DefaultParams(10), Goal{AllowNoAttacker: true})
	require.ErrorIs(t, err, context.Canceled)
}

func TestOutcomeHoldsAGraphAndTheAttackThatItWasRatedBy(t *testing.T) {
	o, err := Study{Stake: stake.Generate(80, 1), Corrupt: thirty, Trials: 1}.Rate(t.Context(), overlay.DefaultParams(80))
	require.NoError(t, err)
	require.Positive(t, o.Targeted)
	require.Equal(t, o.Targeted, o.Graph.Share(o.Graph.Eclipsed(o.Attack)))
}

func TestStudyFillsInTheUsualRefreshAndMinStake(t *testing.T) {
	study := Study{Stake: stake.Generate(30, 1), Corrupt: thirty, Trials: 1}
	want, err := study.Rate(t.Context(), withDegree(study.Stake, 3))
	require.NoError(t, err)
	got, err := study.Rate(t.Context(), overlay.Params{Degree: 3})
	require.NoError(t, err)
	require.Equal(t, want, got)
}

func TestSearchThatCanTryNothingDoesNotBlameTheGoal(t *testing.T) {
	base := overlay.Params{Refresh: 1, MinStake: stake.Fraction(1, 100_000)}
	_, err := Study{Stake: stake.Generate(10, 1), Corrupt: thirty}.Search(t.Context(), base, Goal{KeepMinStake: true})
	require.ErrorIs(t, err, ErrInvalid)
	require.ErrorContains(t, err, "too many to search")
}

func TestAMissingDistributionIsRefused(t *testing.T) {
	params := overlay.DefaultParams(1)
	for _, d := range []*stake.Distribution{nil, {}} {
		var errs [7]error
		_, errs[0] = Sample(d, params, 1)
		_, errs[1] = FromPicks(d, params, nil)
		_, errs[2] = FromEdges(d, nil)
		_, errs[3] = Relays(d, params)
		_, errs[4] = Theorem(d, params, thirty, Constants{})
		_, errs[5] = Study{Stake: d}.Rate(t.Context(), params)
		_, errs[6] = Study{Stake: d}.Search(t.Context(), params, Goal{})
		for i, err := range errs {
			require.ErrorIs(t, err, ErrInvalid, i)
		}
	}
}

func TestBackboneEndsWhateverTheThreshold(t *testing.T) {
	g := sample(t, stake.Generate(8, 1), 2, 1)
	for _, gamma := range []float64{math.NaN(), math.Inf(1), -1} {
		parties, _ := g.Backbone(gamma)
		require.NotEmpty(t, parties, gamma)
	}
}

func BenchmarkSearchCardano(b *testing.B) {
	d := loadShared(b, "cardano-epoch500.csv")
	for b.Loop() {
		_, err := Study{Stake: d, Corrupt: thirty, Seed: 1}.Search(b.Context(), overlay.DefaultParams(d.Len()), Goal{MaxEclipsed: stake.Fraction(1, 100)})
		require.NoError(b, err)
	}
}
