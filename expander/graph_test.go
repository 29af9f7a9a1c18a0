package expander

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/stake"
)

func distribution(tb testing.TB, stakes ...uint64) *stake.Distribution {
	tb.Helper()
	holders := make([]stake.Holder, len(stakes))
	for p, amount := range stakes {
		holders[p] = stake.Holder{ID: stake.PartyID(fmt.Sprintf("%07d", p)), Stake: amount}
	}
	d, err := stake.NewDistribution(holders)
	require.NoError(tb, err)
	return d
}

// plain is a graph as a matrix, on which every measure is worked out from its definition.
type plain struct {
	stakes   []uint64 // 0 for a deleted party
	total    uint64
	distance [][]int
}

const far = 1 << 20

// randomGraph returns a graph of up to so many parties, with even or skewed
// stake, from sparse to dense, and sometimes with deleted parties.
func randomGraph(t *testing.T, seed uint64, most int) (*Graph, plain) {
	rng := rand.New(rand.NewPCG(seed, 7))
	n := 2 + rng.IntN(most-1)
	m := plain{stakes: make([]uint64, n), distance: make([][]int, n)}
	skew := []int{1, 4, 30}[rng.IntN(3)]
	for p := range n {
		m.stakes[p], m.distance[p] = 1+rng.Uint64N(1<<rng.IntN(skew)), slices.Repeat([]int{far}, n)
		m.distance[p][p] = 0
	}
	d := distribution(t, m.stakes...)
	var deleted []int
	for range rng.IntN(2) * rng.IntN(1+n/4) {
		p := rng.IntN(n)
		deleted, m.stakes[p] = append(deleted, p), 0
	}
	var edges []Edge
	for range n + rng.IntN(4*n) {
		e := Edge{rng.IntN(n), rng.IntN(n)}
		if edges = append(edges, e); e.From != e.To && m.stakes[e.From] > 0 && m.stakes[e.To] > 0 {
			m.distance[e.From][e.To], m.distance[e.To][e.From] = 1, 1
		}
	}
	for via := range n {
		m.total += m.stakes[via]
		for p := range n {
			for q := range n {
				m.distance[p][q] = min(m.distance[p][q], m.distance[p][via]+m.distance[via][q])
			}
		}
	}
	g, err := FromEdges(d, edges)
	require.NoError(t, err)
	return g.Without(deleted), m
}

func (m plain) within(p, hops int) (sum uint64) {
	for q, d := range m.distance[p] {
		if d <= hops {
			sum += m.stakes[q]
		}
	}
	return sum
}

func (m plain) ratio(set []int) float64 {
	var inside, boundary uint64
	for q, amount := range m.stakes {
		if slices.Contains(set, q) {
			inside += amount
		} else if slices.ContainsFunc(set, func(p int) bool { return m.distance[p][q] == 1 }) {
			boundary += amount
		}
	}
	if inside == 0 || 2*inside > m.total {
		return math.Inf(1)
	}
	return float64(boundary) / float64(inside)
}

// everySet calls visit with each subset of n parties.
func everySet(n int, visit func(set []int)) {
	var set []int
	for mask := range 1 << n {
		set = set[:0]
		for p := range n {
			if mask>>p&1 == 1 {
				set = append(set, p)
			}
		}
		visit(set)
	}
}

func TestExpansionAgreesWithBruteForce(t *testing.T) {
	positive, tight := 0, 0
	const graphs = 400
	for seed := range uint64(graphs) {
		g, m := randomGraph(t, seed, 12)
		want := math.Inf(1)
		everySet(g.Len(), func(set []int) { want = min(want, m.ratio(set)) })
		exact := g.Expansion()
		require.Equal(t, []float64{want, want, want}, []float64{exact.AtLeast, exact.AtMost, m.ratio(exact.Cut)}, "seed %d", seed)
		if math.IsInf(want, 1) {
			continue
		}
		bounds := g.boundExpansion() // what a large graph would get
		require.LessOrEqual(t, bounds.AtLeast, want, "seed %d", seed)
		require.Equal(t, m.ratio(bounds.Cut), bounds.AtMost, "seed %d", seed)
		if bounds.AtLeast > want/4 {
			positive++
		}
		if bounds.AtMost == want {
			tight++
		}
	}
	require.Greater(t, positive, graphs/3, "the lower bound must be more than trivially true")
	require.Greater(t, tight, graphs*3/4, "the search must usually find the worst cut")
}

func TestBoundsEncloseAPlantedBottleneck(t *testing.T) {
	const half = 300
	rng := rand.New(rand.NewPCG(1, 1))
	edges := []Edge{{0, 1}, {2, 3}, {4, 5}} // the even and the odd parties meet only here
	for p := range 2 * half {
		for range 6 {
			edges = append(edges, Edge{p, 2*rng.IntN(half) + p%2})
		}
	}
	g, err := FromEdges(distribution(t, slices.Repeat([]uint64{1}, 2*half)...), edges)
	require.NoError(t, err)
	e := g.Expansion()
	require.InDelta(t, 3.0/half, e.AtMost, 1e-9)
	require.LessOrEqual(t, e.AtLeast, e.AtMost)

	backbone, rest := g.Backbone(0.1)
	require.InDelta(t, half, len(backbone), 3)
	require.Greater(t, rest.AtLeast, 0.1)
}

func TestBackboneOfASmallGraphExpands(t *testing.T) {
	for seed := range uint64(200) {
		g, _ := randomGraph(t, seed, 12)
		backbone, _ := g.Backbone(0.5)
		others := slices.DeleteFunc(positions(g.alive()), func(p int) bool { return slices.Contains(backbone, p) })
		require.GreaterOrEqual(t, g.Without(others).Expansion().AtLeast, 0.5, "seed %d", seed)
		require.Equal(t, g.Expansion().AtLeast >= 0.5, len(others) == 0, "seed %d", seed)
	}
}

func TestDistancesAgreeWithBruteForce(t *testing.T) {
	for seed := range uint64(200) {
		g, m := randomGraph(t, seed, []int{12, 150}[seed%2]) // the larger take several batches
		heaviest := g.Components()[0]
		diameter := 0
		for p, amount := range m.stakes {
			require.True(t, amount == 0 || m.within(p, far-1) <= m.within(heaviest[0], far-1), "seed %d", seed)
			require.Equal(t, m.distance[heaviest[0]][p] < far, slices.Contains(heaviest, p), "seed %d", seed)
			for _, q := range heaviest {
				if m.distance[p][q] < far {
					diameter = max(diameter, m.distance[p][q])
				}
			}
		}
		atLeast, atMost := g.Diameter()
		require.Equal(t, []int{diameter, diameter}, []int{atLeast, atMost}, "seed %d", seed)
		for _, limit := range []int{0, 64} { // as on a graph too large for all searches
			atLeast, atMost = g.heaviest().diameter(limit)
			require.True(t, atLeast <= diameter && diameter <= atMost, "seed %d", seed)
		}

		hops := g.Hops()
		var mean, before float64
		for hop := range hops.Reached {
			var core []int
			var reached, coreShare float64
			for p, amount := range m.stakes {
				chance := float64(amount) / float64(m.total)
				reached += chance * float64(m.within(p, hop)) / float64(m.total)
				if amount > 0 && 2*m.within(p, hop) > m.total {
					core, coreShare = append(core, p), coreShare+chance
				}
			}
			require.Equal(t, core, g.Core(hop), "seed %d", seed)
			require.InDeltaSlice(t, []float64{reached, coreShare}, []float64{hops.Reached[hop], hops.Core[hop]}, 1e-9, "seed %d", seed)
			mean, before = mean+float64(hop)*(reached-before), reached
		}
		require.InDelta(t, mean/before, hops.Mean, 1e-9, "seed %d", seed)
	}
}

func TestSampledHopsAreCloseToExactOnes(t *testing.T) {
	g := sample(t, stake.Generate(2000, 1), 2, 1)
	exact, sampled := g.Hops(), g.hops(256)
	require.True(t, exact.Exact && !sampled.Exact)
	require.InEpsilon(t, exact.Mean, sampled.Mean, 0.02)
}

func TestEdgeToNoPartyIsRefused(t *testing.T) {
	_, err := FromEdges(distribution(t, 1, 1), []Edge{{0, 2}})
	require.ErrorIs(t, err, ErrInvalid)
}
