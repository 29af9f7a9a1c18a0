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
// fork: that leader keeps its chain, and those who hear the fork first leave it.
// With a minority of the stake it also brings out a fork that is about to be caught,
// which costs honest parties their last blocks.
func PrivateChain() testenv.Adversary {
	return testenv.Adversary{Start: func(c *testenv.Control) {
		mouths := openMouths(c, corruptAtRandom(c))
		k, minority := uint64(c.Config().FinalDepth), c.Graph().Share(c.Corrupted()) < 0.5
		base, private := c.Best(), c.Best()
		c.EveryRound(func(round clock.Slot) {
			public := c.Best()
			if private.ID() == base.ID() && public.Height() > base.Height() || private.Height()+hopeless <= public.Height() {
				base, private = public, public
			}
			if _, made, leads := forge(c, private, round); leads {
				private = made
			}
			settled := public.Height() > base.Height()+k
			caught := minority && public.Height() > base.Height() && private.Height() == public.Height()+1
			if caught || settled && chain.Longer(private, public) {
				for _, mouth := range mouths {
					c.Publish(mouth, private)
				}
				base = private
			} else if settled {
				base, private = public, public
			}
		})
	}}
}
