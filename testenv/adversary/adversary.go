// Package adversary has attacks on a testenv world, within the model of section 2
// of "The Generals' Scuttlebutt". Each is written against [testenv.Control] alone, as
// your own would be, and works on ideal and real parts alike.
package adversary

import (
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/expander"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv"
)

// Silent corrupts parties at random before the run. They keep their links, and say
// nothing on them.
func Silent() testenv.Adversary {
	return testenv.Adversary{Start: func(c *testenv.Control) { corruptAtRandom(c) }}
}

// Delay uses every bound to the full. Whatever an honest party sends arrives at the
// last moment. Corrupt parties relay nothing, and hold each block of their own back
// until it can do no more than tie with an honest one.
func Delay() testenv.Adversary {
	return testenv.Adversary{Start: func(c *testenv.Control) {
		corruptAtRandom(c)
		c.SetDelay(func(int, int) float64 { return 1 })
		var held chain.Chain
		var holder int
		c.EveryRound(func(round clock.Slot) {
			if !held.IsZero() && c.Best().Height() >= held.Height() {
				c.Publish(holder, held)
				held = chain.Chain{}
			}
			if party, made, leads := forge(c, c.Best(), round); leads && held.IsZero() {
				holder, held = party, made
			}
		})
	}}
}

// Equivocate signs several blocks for each slot that it leads, and shows different
// ones to different honest parties, so that they split.
func Equivocate() testenv.Adversary {
	const versions = 4
	return testenv.Adversary{Start: func(c *testenv.Control) {
		mouths := openMouths(c, corruptAtRandom(c))
		c.EveryRound(func(round clock.Slot) {
			party, first, leads := forge(c, c.Best(), round)
			if !leads {
				return
			}
			rivals := []chain.Chain{first}
			for version := 1; version < versions; version++ {
				if made, ok := c.Forge(party, c.Best(), round, version); ok {
					rivals = append(rivals, made)
				}
			}
			// A party with several corrupt neighbours hears several versions.
			for _, mouth := range mouths {
				for _, peer := range c.Graph().Peers(mouth) {
					c.Offer(mouth, peer, rivals[c.Rand().IntN(len(rivals))])
				}
			}
		})
	}}
}

// corruptAtRandom spends the budget in a random order. Among few parties an order
// can leave much unspent, so it tries others until one leaves under a hundredth.
func corruptAtRandom(c *testenv.Control) []int {
	const tries = 64
	graph := c.Graph().Without(c.Corrupted())
	budget := stake.Fraction(c.Budget(), c.Index(0).Distribution().Total())
	var best []int
	for i := 0; i < tries && graph.Share(best) < 0.99*budget.Float64(); i++ {
		if parties := expander.Random(graph, budget, c.Rand().Uint64()); graph.Share(parties) > graph.Share(best) {
			best = parties
		}
	}
	c.Rand().Shuffle(len(best), func(i, j int) { best[i], best[j] = best[j], best[i] })
	return c.Corrupt(best...)
}

// maxMouths is how many corrupt parties speak for an attack. The largest have the
// most links, and each link on which one speaks costs a simulation an endpoint.
const maxMouths = 16

// openMouths returns the corrupt parties that are to speak. It starts their first
// links at once, and gives them no delay.
func openMouths(c *testenv.Control, corrupt []int) (mouths []int) {
	isCorrupt := make([]bool, c.Config().Stake.Len())
	for _, party := range corrupt {
		isCorrupt[party] = true
	}
	for _, party := range c.Config().Stake.LargestFirst() {
		if isCorrupt[party] && len(mouths) < maxMouths {
			mouths = append(mouths, party)
			for _, peer := range c.Graph().Peers(party) {
				c.Offer(party, peer, c.Best())
			}
		}
	}
	c.SetDelay(func(from, to int) float64 {
		if isCorrupt[from] || isCorrupt[to] {
			return 0
		}
		return 0.5
	})
	return mouths
}

// forge extends parent if a corrupt party leads the round.
func forge(c *testenv.Control, parent chain.Chain, round clock.Slot) (party int, made chain.Chain, leads bool) {
	if round > parent.Tip().Slot {
		for _, party := range c.Corrupted() {
			if made, leads := c.Forge(party, parent, round, 0); leads {
				return party, made, true
			}
		}
	}
	return 0, chain.Chain{}, false
}
