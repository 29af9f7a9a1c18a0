package expander

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
)

// Expansion bounds γ of Definition 4.2: the least stake on the boundary of a
// set, for each unit of stake in it, over all sets that hold at most half of the
// stake that is not deleted. With fewer than two parties there is no such set,
// and both bounds are infinite.
type Expansion struct {
	// AtLeast is exact on up to 20 parties. Beyond that it is a spectral bound,
	// which is too high with a probability below 10⁻⁹.
	AtLeast float64
	// AtMost is the expansion of Cut, the worst set that was found.
	AtMost float64
	Cut    []int
}

// Expansion returns the graph's stake expansion.
func (g *Graph) Expansion() Expansion {
	if parties := g.alive(); len(parties) <= exactParties {
		return g.exactExpansion(parties)
	}
	return g.boundExpansion()
}

func (g *Graph) exactExpansion(parties []int32) Expansion {
	closed := make([]uint32, 1<<len(parties)) // a set with its boundary
	weight := make([]uint64, 1<<len(parties))
	for i, p := range parties {
		closed[1<<i], weight[1<<i] = 1<<i, g.weight[p]
		for _, q := range g.of(p) {
			j, _ := slices.BinarySearch(parties, q)
			closed[1<<i] |= 1 << j
		}
	}
	for set := 1; set < len(closed); set++ {
		if low := set & -set; low != set {
			closed[set], weight[set] = closed[low]|closed[set-low], weight[low]+weight[set-low]
		}
	}
	e, worst := Expansion{AtMost: math.Inf(1)}, uint(0)
	for set := 1; set < len(closed); set++ {
		if r := g.ratio(weight[set], weight[closed[set]]); r < e.AtMost {
			e.AtMost, worst = r, uint(set)
		}
	}
	for ; worst != 0; worst &= worst - 1 {
		e.Cut = append(e.Cut, int(parties[bits.TrailingZeros(worst)]))
	}
	e.AtLeast = e.AtMost
	return e
}

// ratio returns the expansion of a set, from its stake without and with its
// boundary. It is infinite for a set that the definition does not cover.
func (g *Graph) ratio(inside, closed uint64) float64 {
	if inside == 0 || inside > g.left/2 {
		return math.Inf(1)
	}
	return float64(closed-inside) / float64(inside)
}

func (g *Graph) boundExpansion() Expansion {
	if all := g.components(nil); len(all) > 1 {
		slices.Sort(all[1].parties)
		return Expansion{Cut: positions(all[1].parties)}
	}
	bound, score := g.spectral()
	e := Expansion{AtLeast: bound, AtMost: math.Inf(1)}
	order := g.alive()
	alone := slices.MinFunc(order, func(a, b int32) int { return cmp.Compare(g.ownExpansion(a), g.ownExpansion(b)) })
	slices.SortStableFunc(order, func(a, b int32) int { return cmp.Compare(score[a], score[b]) })
	reversed := slices.Clone(order)
	slices.Reverse(reversed)

	for _, order := range [][]int32{{alone}, order, reversed} {
		s := g.newRegion()
		best, size := math.Inf(1), 0
		for i, p := range order {
			if s.flip(p); s.ratio() < best {
				best, size = s.ratio(), i+1
			}
		}
		for _, p := range order[size:] {
			s.flip(p)
		}
		if s.descend(); s.ratio() < e.AtMost {
			e.AtMost, e.Cut = s.ratio(), s.members()
		}
	}
	return e
}

// ownExpansion returns the expansion of one party alone.
func (g *Graph) ownExpansion(p int32) float64 { return g.ratio(g.weight[p], g.around(p)) }

// around returns the stake of a party and its peers.
func (g *Graph) around(p int32) uint64 {
	sum := g.weight[p]
	for _, q := range g.of(p) {
		sum += g.weight[q]
	}
	return sum
}

// Backbone approximates H′ of Theorem 4.3: what is left when sets that expand by
// less than gamma are deleted, one after another, as in Lemma A.9. It returns
// the parties in order, and their expansion. They are proven to be a
// gamma-expander only if its AtLeast reaches gamma: on a large graph bad sets
// may escape the search.
func (g *Graph) Backbone(gamma float64) ([]int, Expansion) {
	for round := 1; ; round++ {
		g = g.heaviest()
		var weak []int
		for _, p := range g.alive() {
			if g.ownExpansion(p) < gamma {
				weak = append(weak, int(p))
			}
		}
		if len(weak) > 0 && len(weak) < len(g.alive()) {
			g = g.Without(weak).heaviest()
		}
		e := g.Expansion()
		if !(e.AtMost < gamma) || round >= backboneRounds && len(g.alive()) > exactParties {
			return positions(g.alive()), e
		}
		g = g.Without(e.Cut)
	}
}
