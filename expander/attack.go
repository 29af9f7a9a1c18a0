package expander

import (
	"container/heap"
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
	q := &yieldQueue{place: slices.Repeat([]int32{-1}, g.Len())}
	open := make([]uint64, g.Len()) // the stake of a party and its peers that is not yet cut off or corrupt
	eligible := func(p int32) bool {
		return !s.member[p] && (absorb || s.near[p] == 0) && s.affords(p, open[p], funds)
	}
	offer := func(p int32) {
		if q.place[p] >= 0 || eligible(p) {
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
	for _, p := range g.alive() {
		offer(p)
	}
	for misses := 0; q.Len() > 0; {
		if p := q.pop(); eligible(p) {
			s.flip(p)
		} else if misses++; misses > q.Len()/64 { // as funds run out, most of the queue is out of reach
			q.keep(eligible)
			misses = 0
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

// yieldQueue is a heap of parties whose yields only rise.
type yieldQueue struct {
	entries []offered
	place   []int32 // of each party in entries, or -1
}

type offered struct {
	yield float64
	party int32
}

func (q *yieldQueue) raise(p int32, yield float64) {
	if q.place[p] < 0 {
		q.place[p], q.entries = int32(len(q.entries)), append(q.entries, offered{party: p})
	}
	q.entries[q.place[p]].yield = yield
	heap.Fix(q, int(q.place[p]))
}

func (q *yieldQueue) pop() int32 {
	p := q.entries[0].party
	heap.Pop(q)
	q.place[p] = -1
	return p
}

func (q *yieldQueue) keep(test func(party int32) bool) {
	q.entries = slices.DeleteFunc(q.entries, func(e offered) bool {
		q.place[e.party] = -1
		return !test(e.party)
	})
	for i, e := range q.entries {
		q.place[e.party] = int32(i)
	}
	heap.Init(q)
}

func (q *yieldQueue) Len() int           { return len(q.entries) }
func (q *yieldQueue) Less(i, j int) bool { return q.entries[i].yield > q.entries[j].yield }
func (q *yieldQueue) Swap(i, j int) {
	q.entries[i], q.entries[j] = q.entries[j], q.entries[i]
	q.place[q.entries[i].party], q.place[q.entries[j].party] = int32(i), int32(j)
}

// Push and Pop complete heap.Interface. Entries come and go through raise and
// pop, which do not box them.
func (q *yieldQueue) Push(any) {}
func (q *yieldQueue) Pop() any {
	q.entries = q.entries[:len(q.entries)-1]
	return nil
}
