package adversary

import (
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/testenv"
)

// hopeless is how many blocks behind a private chain is given up.
const hopeless = 3

// PrivateChain grows a fork in secret, with every slot that it leads.
//
// No party rolls back more than k blocks. So the fork comes out in the very round
// in which an honest leader makes the block that settles the first one after the
// fork: that leader keeps its chain, and those who hear the fork first leave it. A
// fork that is about to be caught comes out early, and costs honest parties their blocks.
func PrivateChain() testenv.Adversary {
	return testenv.Adversary{Start: func(c *testenv.Control) {
		mouths := openMouths(c, corruptAtRandom(c))
		k := uint64(c.Config().FinalDepth)
		base, private := c.Best(), c.Best()
		c.EveryRound(func(round clock.Slot) {
			public := c.Best()
			if private.ID() == base.ID() && public.Height() > base.Height() || private.Height()+hopeless <= public.Height() {
				base, private = public, public
			}
			if _, made, leads := forge(c, private, round); leads {
				private = made
			}
			contested := public.Height() > base.Height()
			if contested && chain.Longer(private, public) && (public.Height() > base.Height()+k || private.Height() == public.Height()+1) {
				for _, mouth := range mouths {
					c.Publish(mouth, private)
				}
				base = private
			}
		})
	}}
}
