package expander

import (
	"math/bits"
	"slices"
)

// flood runs up to 64 breadth-first searches at once, one in each bit of a word.
type flood struct {
	g                    *Graph
	seen, frontier, next []uint64
}

func (g *Graph) newFlood() *flood {
	n := g.Len()
	return &flood{g, make([]uint64, n), make([]uint64, n), make([]uint64, n)}
}

// run calls visit for each hop from 0 on at which a party is reached, until it
// returns false. Bit i of reached[p] says that p is that far from sources[i].
func (f *flood) run(sources []int32, visit func(hop int, reached []uint64) bool) {
	clear(f.seen)
	clear(f.frontier)
	all := uint64(1)<<len(sources) - 1
	for i, s := range sources {
		f.seen[s] |= 1 << i
		f.frontier[s] |= 1 << i
	}
	for hop := 0; visit(hop, f.frontier); hop++ {
		var moved uint64
		for p, seen := range f.seen {
			var heard uint64
			if seen != all {
				for _, q := range f.g.of(int32(p)) {
					heard |= f.frontier[q]
				}
			}
			f.next[p], f.seen[p] = heard&^seen, heard|seen
			moved |= f.next[p]
		}
		if f.frontier, f.next = f.next, f.frontier; moved == 0 {
			return
		}
	}
}

// reach calls visit with the stake that each source reaches within each hop.
func (f *flood) reach(sources []int32, visit func(hop int, within []uint64) bool) {
	var within [64]uint64
	f.run(sources, func(hop int, reached []uint64) bool {
		for p, word := range reached {
			for ; word != 0; word &= word - 1 {
				within[bits.TrailingZeros64(word)] += f.g.weight[p]
			}
		}
		return visit(hop, within[:len(sources)])
	})
}

// affordable returns from how many parties a search may start.
func (g *Graph) affordable() int { return 64 * max(hopWork/(len(g.peers)+g.Len()), minBatches) }

// Core returns I_t, in order: the parties that reach more than half of the stake
// that is not deleted within the given number of hops. Any two of them are at
// most twice as far apart. It takes time in proportion to parties times links.
func (g *Graph) Core(hops int) []int {
	var core []int
	f := g.newFlood()
	for batch := range slices.Chunk(g.alive(), 64) {
		var last []uint64
		f.reach(batch, func(hop int, within []uint64) bool {
			last = within
			return hop < hops
		})
		for i, p := range batch {
			if last[i] > g.left/2 {
				core = append(core, int(p))
			}
		}
	}
	return core
}

// Hops says how far a block spreads, from a party picked by stake. Its shares
// are of the stake that is not deleted.
type Hops struct {
	// Reached[h] is the mean share within h hops.
	Reached []float64 `json:"reached"`
	// Core[h] is the share held by [Graph.Core] for h hops.
	Core []float64 `json:"core"`
	// Mean is the distance between two connected parties, both picked by stake.
	Mean float64 `json:"mean"`
	// Exact is false if the figures come from a sample of starting points.
	Exact bool `json:"exact"`
}

// Hops returns the stake-weighted hop counts.
func (g *Graph) Hops() Hops { return g.hops(g.affordable()) }

func (g *Graph) hops(limit int) Hops {
	sources := g.alive()
	h := Hops{Exact: len(sources) <= limit}
	chance := func(p int32) float64 { return float64(g.weight[p]) / float64(g.left) }
	if !h.Exact { // evenly spaced along the stake
		var picked []int32
		upTo := 0.0
		for _, p := range sources {
			for upTo += chance(p); len(picked) < limit && (float64(len(picked))+0.5)/float64(limit) <= upTo; {
				picked = append(picked, p)
			}
		}
		sources, chance = picked, func(int32) float64 { return 1 / float64(len(picked)) }
	}

	f := g.newFlood()
	for batch := range slices.Chunk(sources, 64) {
		var before [64]uint64
		f.reach(batch, func(hop int, within []uint64) bool {
			if hop == len(h.Reached) {
				h.Reached, h.Core = append(h.Reached, 0), append(h.Core, 0)
			}
			for i, p := range batch {
				h.Reached[hop] += chance(p) * float64(within[i]-before[i]) / float64(g.left)
				if before[i] <= g.left/2 && within[i] > g.left/2 {
					h.Core[hop] += chance(p)
				}
				before[i] = within[i]
			}
			return true
		})
	}
	for hop := 1; hop < len(h.Reached); hop++ {
		h.Mean += float64(hop) * h.Reached[hop]
		h.Reached[hop] = min(h.Reached[hop]+h.Reached[hop-1], 1)
		h.Core[hop] = min(h.Core[hop]+h.Core[hop-1], 1)
	}
	if h.Mean > 0 {
		h.Mean /= h.Reached[len(h.Reached)-1]
	}
	return h
}

// Diameter bounds the longest distance within the heaviest component. The two
// bounds are equal unless the graph is too large to search from every party.
func (g *Graph) Diameter() (atLeast, atMost int) { return g.heaviest().diameter(g.affordable()) }

// diameter starts from the parties farthest from a hub. Any two of the rest are
// no farther apart than by way of the hub.
func (g *Graph) diameter(limit int) (atLeast, atMost int) {
	order := g.alive()
	if len(order) == 0 {
		return 0, 0
	}
	f := g.newFlood()
	hub := slices.MaxFunc(order, func(a, b int32) int { return len(g.of(a)) - len(g.of(b)) })
	distance := make([]int, g.Len())
	f.run([]int32{hub}, func(hop int, reached []uint64) bool {
		for p, word := range reached {
			if word != 0 {
				distance[p] = hop
			}
		}
		return true
	})
	slices.SortStableFunc(order, func(a, b int32) int { return distance[b] - distance[a] })
	for done := 0; done < len(order); done += 64 {
		if rest := 2 * distance[order[done]]; rest <= atLeast || done >= limit {
			return atLeast, max(atLeast, rest)
		}
		f.run(order[done:min(done+64, len(order))], func(hop int, _ []uint64) bool {
			atLeast = max(atLeast, hop)
			return true
		})
	}
	return atLeast, atLeast
}
