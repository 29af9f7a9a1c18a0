package expander

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/stake"
)

// ErrInvalid reports an edge or a setting that is out of range.
var ErrInvalid = errors.New("invalid setting")

func checkDistribution(d *stake.Distribution) error {
	if d == nil || d.Len() == 0 {
		return fmt.Errorf("%w: there is no stake distribution", ErrInvalid)
	}
	return nil
}

// Edge joins two parties. Its direction matters only to [FromPicks].
type Edge struct{ From, To int }

// Graph is an undirected graph of parties, weighted by stake. It comes from
// [Sample], [FromPicks] or [FromEdges], is immutable, and is safe for concurrent
// use. Its methods take positions as a slice takes indexes: from 0 to Len()-1.
type Graph struct {
	distribution *stake.Distribution
	weight       []uint64 // 0 for a deleted party
	left         uint64   // their sum
	start        []int    // party p's peers are peers[start[p]:start[p+1]], in order
	peers        []int32
}

// FromEdges returns the graph with the given edges. Loops and repeats count for nothing.
func FromEdges(d *stake.Distribution, edges []Edge) (*Graph, error) {
	pairs, err := toPairs(d, edges)
	if err != nil {
		return nil, err
	}
	return newGraph(d, pairs), nil
}

type pair struct{ from, to int32 }

// toPairs checks edges, and drops the loops.
func toPairs(d *stake.Distribution, edges []Edge) ([]pair, error) {
	if err := checkDistribution(d); err != nil {
		return nil, err
	}
	pairs := make([]pair, 0, len(edges))
	for _, e := range edges {
		if min(e.From, e.To) < 0 || max(e.From, e.To) >= d.Len() {
			return nil, fmt.Errorf("%w: edge %v among %d parties", ErrInvalid, e, d.Len())
		}
		if e.From != e.To {
			pairs = append(pairs, pair{int32(e.From), int32(e.To)})
		}
	}
	return pairs, nil
}

func newGraph(d *stake.Distribution, pairs []pair) *Graph {
	g := &Graph{distribution: d, weight: make([]uint64, d.Len()), left: d.Total()}
	for p := range g.weight {
		g.weight[p] = d.Holder(p).Stake
	}
	g.start, g.peers = group(d.Len(), func(add func(key, value int32)) {
		for _, e := range pairs {
			add(e.from, e.to)
			add(e.to, e.from)
		}
	})
	return g
}

// group returns the distinct values of each key, in order: those of key k are
// values[start[k]:start[k+1]]. It calls each twice.
func group(keys int, each func(add func(key, value int32))) (start []int, values []int32) {
	start = make([]int, keys+1)
	each(func(key, _ int32) { start[key+1]++ })
	for k := range keys {
		start[k+1] += start[k]
	}
	values = make([]int32, start[keys])
	next := slices.Clone(start)
	each(func(key, value int32) {
		values[next[key]] = value
		next[key]++
	})
	size := 0
	for k := range keys {
		own := values[start[k]:next[k]]
		slices.Sort(own)
		start[k] = size
		size += copy(values[size:], slices.Compact(own))
	}
	start[keys] = size
	return start, values[:size]
}

func (g *Graph) of(party int32) []int32 { return g.peers[g.start[party]:g.start[party+1]] }

// Len returns the number of parties, deleted ones included.
func (g *Graph) Len() int { return len(g.weight) }

// Degree returns how many distinct peers a party has.
func (g *Graph) Degree(party int) int { return g.start[party+1] - g.start[party] }

// Peers returns a party's peers, in order.
func (g *Graph) Peers(party int) []int { return positions(g.of(int32(party))) }

func positions(parties []int32) []int {
	out := make([]int, len(parties))
	for i, p := range parties {
		out[i] = int(p)
	}
	return out
}

// alive returns the parties that are not deleted.
func (g *Graph) alive() []int32 {
	parties := make([]int32, 0, g.Len())
	for p, w := range g.weight {
		if w > 0 {
			parties = append(parties, int32(p))
		}
	}
	return parties
}

// Degrees returns the mean and the largest degree of the parties that are not deleted.
func (g *Graph) Degrees() (mean float64, largest int) {
	for p := range g.weight {
		largest = max(largest, g.Degree(p))
	}
	return float64(len(g.peers)) / float64(max(len(g.alive()), 1)), largest
}

// Share returns the share of all stake that some distinct parties hold.
func (g *Graph) Share(parties []int) float64 {
	var sum uint64
	for _, p := range parties {
		sum += g.distribution.Holder(p).Stake
	}
	return g.share(sum)
}

func (g *Graph) share(amount uint64) float64 {
	return float64(amount) / float64(g.distribution.Total())
}

// Without returns the graph that is left when some parties are deleted, as the
// corrupt are. The others keep their positions.
func (g *Graph) Without(parties []int) *Graph {
	h := &Graph{distribution: g.distribution, weight: slices.Clone(g.weight), left: g.left}
	for _, p := range parties {
		h.left -= h.weight[p]
		h.weight[p] = 0
	}
	h.start, h.peers = make([]int, g.Len()+1), make([]int32, 0, len(g.peers))
	for p, w := range h.weight {
		for _, q := range g.of(int32(p)) {
			if w > 0 && h.weight[q] > 0 {
				h.peers = append(h.peers, q)
			}
		}
		h.start[p+1] = len(h.peers)
	}
	return h
}

// component is a connected set of parties, in breadth-first order.
type component struct {
	parties []int32
	weight  uint64
}

// components returns those of the graph without some more parties, heaviest first.
func (g *Graph) components(without []int) []component {
	seen := make([]bool, g.Len())
	for _, p := range without {
		seen[p] = true
	}
	var all []component
	queue := make([]int32, 0, g.Len())
	for root, w := range g.weight {
		if seen[root] || w == 0 {
			continue
		}
		first := len(queue)
		seen[root], queue = true, append(queue, int32(root))
		var weight uint64
		for i := first; i < len(queue); i++ {
			weight += g.weight[queue[i]]
			for _, q := range g.of(queue[i]) {
				if !seen[q] {
					seen[q], queue = true, append(queue, q)
				}
			}
		}
		all = append(all, component{queue[first:], weight})
	}
	slices.SortStableFunc(all, func(a, b component) int { return cmp.Compare(b.weight, a.weight) })
	return all
}

// Components returns the connected components, heaviest first, each in order.
func (g *Graph) Components() [][]int {
	var all [][]int
	for _, c := range g.components(nil) {
		slices.Sort(c.parties)
		all = append(all, positions(c.parties))
	}
	return all
}

// Eclipsed returns the honest parties outside the heaviest honest component, in
// order, if the given parties are corrupt. [Graph.Share] gives their stake.
func (g *Graph) Eclipsed(corrupt []int) []int {
	var eclipsed []int
	for i, c := range g.components(corrupt) {
		if i > 0 {
			eclipsed = append(eclipsed, positions(c.parties)...)
		}
	}
	slices.Sort(eclipsed)
	return eclipsed
}

// heaviest returns the graph of the heaviest component alone.
func (g *Graph) heaviest() *Graph {
	if rest := g.Eclipsed(nil); len(rest) > 0 {
		return g.Without(rest)
	}
	return g
}
