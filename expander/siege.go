package expander

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/stakemesh/stakemesh/stake"
)

const (
	siegeHeat = 0.5 // the loss that a step may accept at first, relative to the victims' spread
	siegeBlur = 1.0 // by how much of itself a yield may be overrated
)

// Siege is the strongest attacker here. It cuts off whole groups, whose links to
// one another cost nothing, and improves on its choice by annealing: it frees a
// few corrupt parties, gives up the victims behind them, and spends the stake
// again. It never does worse than [Greedy].
func Siege(g *Graph, budget stake.Share, seed uint64) []int {
	return g.siege(budget, seed, Greedy(g, budget, seed))
}

// siege returns the best attack that it finds, or fallback if that is as good.
func (g *Graph) siege(budget stake.Share, seed uint64, fallback []int) []int {
	funds := budget.Of(g.distribution.Total())
	first := g.newRegion()
	first.surround(funds, true)

	attacks := [][]int{first.boundary()}
	if better := newAnnealer(first, funds, seed).run(); better != nil {
		victims := g.newRegion()
		for _, p := range better {
			victims.flip(p)
		}
		victims.surround(funds, true)
		attacks = append(attacks, victims.boundary())
	}

	best, most := fallback, g.Share(g.Eclipsed(fallback))
	for _, corrupt := range attacks {
		if eclipsed := g.Share(g.Eclipsed(corrupt)); eclipsed > most {
			best, most = corrupt, eclipsed
		}
	}
	return best
}

// annealer chooses victims among a short list of targets, which keeps a step
// cheap however large the graph is.
type annealer struct {
	*region
	funds   uint64
	random  *rand.Rand
	targets []target
	start   []int // the targets among party p and its peers are nearby[start[p]:start[p+1]]
	nearby  []int32
	flipped []int32 // targets, since the last accepted state
	work    int
}

type target struct {
	party        int32
	weight, open uint64 // open is as in surround
}

// newAnnealer starts from the victims of first, but for those too small to steer the search.
func newAnnealer(first *region, funds, seed uint64) *annealer {
	g := first.g
	a := &annealer{region: g.newRegion(), funds: funds, random: rand.New(rand.NewPCG(seed, 0x7369656765))}
	var rest []target
	for _, p := range g.alive() {
		switch t := (target{p, g.weight[p], g.around(p)}); {
		case first.member[p] && t.weight > first.inside/2000:
			a.targets = append(a.targets, t)
		case t.open-t.weight <= funds:
			rest = append(rest, t)
		}
	}
	kept := len(a.targets)
	slices.SortStableFunc(rest, func(x, y target) int { return cmp.Compare(yield(y.weight, y.open), yield(x.weight, x.open)) })
	a.targets = append(a.targets, rest[:min(len(rest), max(siegeTargets, kept))]...)

	a.start, a.nearby = group(g.Len(), func(add func(key, value int32)) {
		for i, t := range a.targets {
			add(t.party, int32(i))
			for _, q := range g.of(t.party) {
				add(q, int32(i))
			}
		}
	})
	a.changed = func(p int32, entered bool) {
		change := g.weight[p]
		if entered {
			change = -change
		}
		for _, i := range a.targetsNear(p) {
			a.targets[i].open += change
		}
		a.work += len(a.targetsNear(p))
	}
	for i := range kept {
		a.toggle(int32(i))
	}
	for a.closed-a.inside > funds { // small victims that were left out now count as corrupt
		a.ruin()
	}
	return a
}

func (a *annealer) targetsNear(p int32) []int32 { return a.nearby[a.start[p]:a.start[p+1]] }

func (a *annealer) toggle(i int32) {
	a.flip(a.targets[i].party)
	a.flipped = append(a.flipped, i)
	a.work += 4 * len(a.g.of(a.targets[i].party))
}

// victims returns the parties that are cut off now.
func (a *annealer) victims() (parties []int32) {
	for _, t := range a.targets {
		if a.member[t.party] {
			parties = append(parties, t.party)
		}
	}
	a.work += len(a.targets)
	return parties
}

// run returns the heaviest set of victims that it came across, or nil if that is
// the one it started from.
func (a *annealer) run() (best []int32) {
	count, most := len(a.victims()), a.inside
	// A small graph has few choices, and is searched through sooner.
	budget := min(siegeWork, 2000*(len(a.nearby)+len(a.targets)))
	for a.work < budget {
		before := a.inside
		a.flipped = a.flipped[:0]
		for range 1 + a.random.IntN(3) {
			a.ruin()
		}
		a.rebuild()
		if a.inside > most {
			best, most = a.victims(), a.inside
			count = len(best)
		}
		heat := siegeHeat * float64(most) / math.Sqrt(float64(count+1)) * (1 - float64(a.work)/float64(budget))
		if float64(a.inside) < float64(before)-heat*a.random.ExpFloat64() {
			for _, i := range slices.Clone(a.flipped) {
				a.toggle(i)
			}
		}
	}
	return best
}

// ruin gives up a victim, and all others that depend on one of its peers.
func (a *annealer) ruin() {
	victims := a.victims()
	if len(victims) == 0 {
		return
	}
	freed := victims[a.random.IntN(len(victims))]
	if peers := a.g.of(freed); len(peers) > 0 {
		freed = peers[a.random.IntN(len(peers))]
	}
	for _, i := range a.targetsNear(freed) {
		if a.member[a.targets[i].party] {
			a.toggle(i)
		}
	}
}

// rebuild adds victims by their yield, blurred so that it tries something new.
func (a *annealer) rebuild() {
	for {
		best, most := -1, 0.0
		for i := range a.targets {
			t := &a.targets[i]
			// The first test is yield·blur > most for the greatest blur, without dividing.
			if t.open > t.weight && float64(t.weight)*(1+siegeBlur) <= most*float64(t.open-t.weight) ||
				a.member[t.party] || !a.affords(t.party, t.open, a.funds) {
				continue
			}
			if t.open <= t.weight {
				a.toggle(int32(i))
			} else if y := yield(t.weight, t.open) * (1 + siegeBlur*a.random.Float64()); y > most {
				best, most = i, y
			}
		}
		if a.work += len(a.targets); best < 0 {
			return
		}
		if t := a.targets[best]; !a.member[t.party] && a.affords(t.party, t.open, a.funds) {
			a.toggle(int32(best))
		}
	}
}
