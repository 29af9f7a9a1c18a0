package adversary

import (
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/expander"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv"
)

// Eclipse looks at the whole graph, before the run and after each refresh, and
// surrounds the parties that yield the most stake for what it has to corrupt. It
// spends two thirds of what it has left each time, so it moves on to new victims as
// the old ones draw new neighbours.
func Eclipse() testenv.Adversary {
	return testenv.Adversary{Start: func(c *testenv.Control) {
		var taken []int
		besiege := func(round clock.Slot) {
			graph, total := c.Graph().Without(taken), c.Index(round).Distribution().Total()
			wanted := expander.Greedy(graph, stake.Fraction(c.Budget()/3*2, total), 0)
			if len(wanted) == 0 { // that buys no victim, but all of it may
				wanted = expander.Greedy(graph, stake.Fraction(c.Budget(), total), 0)
			}
			if len(wanted)+len(taken) == 0 { // without the best-connected parties, victims come cheaper
				wanted = expander.LargestFirst(graph, stake.Fraction(c.Budget()/3*2, total), 0)
			}
			taken = append(taken, c.Corrupt(wanted...)...)
		}
		besiege(0)
		c.EveryRound(func(round clock.Slot) {
			if round > 0 && round%c.Config().Overlay.Refresh == 0 {
				besiege(round)
			}
		})
	}}
}
