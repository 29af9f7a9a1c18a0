package expander

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/stakemesh/stakemesh/stake"
)

// An Attacker sees the whole graph and returns the parties that it corrupts, in
// order. They hold at most the budget. [Graph.Eclipsed] says what that achieves.
type Attacker func(g *Graph, budget stake.Share, seed uint64) []int

// Random corrupts parties in a random order, and skips those that it cannot afford.
func Random(g *Graph, budget stake.Share, seed uint64) []int {
	return g.buy(rand.New(rand.NewPCG(seed, 0x72616e646f6d)).Perm(g.Len()), budget)
}

// LargestFirst corrupts the largest parties that it can afford.
func LargestFirst(g *Graph, budget stake.Share, _ uint64) []int {
	return g.buy(g.distribution.LargestFirst(), budget)
}

func (g *Graph) buy(order []int, budget stake.Share) (corrupt []int) {
	funds := budget.Of(g.distribution.Total())
	for _, p := range order {
		if w := g.weight[p]; w > 0 && w <= funds {
			corrupt, funds = append(corrupt, p), funds-w
		}
	}
	slices.Sort(corrupt)
	return corrupt
}

// Greedy keeps surrounding the party that yields the most stake for the stake
// that it still has to corrupt.
func Greedy(g *Graph, budget stake.Share, _ uint64) []int {
	victims := g.newRegion()
	victims.surround(budget.Of(g.distribution.Total()), false)
	return victims.boundary()
}

// surround adds victims by their yield while the boundary, which is to be
// corrupted, stays within funds. With absorb, a party on the boundary may become
// a victim too, which refunds its stake.
func (s *region) surround(funds uint64, absorb bool) {
	g := s.g
	q := newYieldQueue(g.Len())
	open := make([]uint64, g.Len()) // the stake of a party and its peers that is not yet cut off or corrupt
	eligible := func(p int32) bool {
		return !s.member[p] && (absorb || s.near[p] == 0) && s.affords(p, open[p], funds)
	}
	offer := func(p int32) {
		if q[0][p] > 0 || eligible(p) {
			q.raise(p, yield(g.weight[p], open[p]))
		}
	}
	for _, p := range g.alive() {
		open[p] = g.around(p)
	}
	s.changed = func(p int32, _ bool) {
		open[p] -= g.weight[p]
		offer(p)
		for _, peer := range g.of(p) {
			open[peer] -= g.weight[p]
			offer(peer)
		}
	}
	for _, p := range g.alive() {
		if s.near[p] > 0 {
			s.changed(p, true)
		}
	}
	// As funds run out most of the queue is beyond reach, so after many misses
	// it is filled afresh.
	for refill := true; refill; {
		for _, level := range q {
			clear(level)
		}
		for _, p := range g.alive() {
			offer(p)
		}
		refill = false
		for misses := 0; !refill; refill = misses > g.Len()/64 {
			p, ok := q.pop()
			if !ok {
				break
			}
			if eligible(p) {
				s.flip(p)
			} else {
				misses++
			}
		}
	}
	s.changed = nil
}

// yield returns a victim's stake for each unit that must be corrupted for it.
func yield(weight, open uint64) float64 {
	if open <= weight {
		return math.Inf(1)
	}
	return float64(weight) / float64(open-weight)
}

// affords reports whether p can join the victims. They must stay lighter than
// the honest rest, or it is the rest that counts as eclipsed.
func (s *region) affords(p int32, open, funds uint64) bool {
	inside, closed := s.inside+s.g.weight[p], s.closed+open
	return closed-inside <= funds && inside <= s.g.left-closed
}

// yieldQueue is a tournament among parties whose yields only rise. Level 0 has
// each party's yield, or 0 if it is not queued, and each further level the best
// of a group below. A corruption raises many yields a little, which then seldom
// reaches past level 1; a heap would reorder for each.
type yieldQueue [][]float64

const groupSize = 32

func newYieldQueue(parties int) yieldQueue {
	q := yieldQueue{make([]float64, parties)}
	for size := parties; size > 1; {
		size = (size + groupSize - 1) / groupSize
		q = append(q, make([]float64, size))
	}
	return q
}

func (q yieldQueue) raise(p int32, yield float64) {
	for _, level := range q {
		if level[p] >= yield {
			return
		}
		level[p], p = yield, p/groupSize
	}
}

func (q yieldQueue) below(level, i int) []float64 {
	return q[level-1][i*groupSize : min((i+1)*groupSize, len(q[level-1]))]
}

// pop removes the party with the best yield, if there is one.
func (q yieldQueue) pop() (party int32, ok bool) {
	best, i := q[len(q)-1][0], 0
	if best == 0 {
		return 0, false
	}
	for level := len(q) - 1; level > 0; level-- {
		i = i*groupSize + slices.Index(q.below(level, i), best)
	}
	party, q[0][i] = int32(i), 0
	for level := 1; level < len(q); level++ {
		i /= groupSize
		q[level][i] = slices.Max(q.below(level, i))
	}
	return party, true
}
