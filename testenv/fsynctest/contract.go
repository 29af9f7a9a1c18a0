package fsynctest

import (
	"errors"
	"slices"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/testenv/internal/claims"
	"github.com/stakemesh/stakemesh/testenv/internal/stage"
	"github.com/stakemesh/stakemesh/testenv/internal/toychain"
)

var contract = []claims.Claim[Config]{
	{Text: "every party's block reaches all in time, over many refreshes", Check: scenario(chain.Longer, everyoneLeads)},
	{Text: "ties and roll-backs are synchronized", Check: scenario(chain.Longer, forks)},
	{Text: "a shorter chain spreads if the order prefers it", Check: scenario(stage.LaterSlot, otherOrder)},
	{Text: "an invalid chain keeps no valid one out", Check: scenario(chain.Longer, invalidChain)},
	{Text: "a chain stays on offer until the party has one as good", Check: scenario(chain.Longer, staysOnOffer)},
	{Text: "a chain that is not preferred is not set", Check: scenario(chain.Longer, worseChain)},
	{Text: "chains spread across a change of index", Check: scenario(chain.Longer, newIndex)},
	{Text: "a closed party is given nothing, and the rest go on", Check: scenario(chain.Longer, closing)},
	{Text: "a second Setup is refused", Check: scenario(chain.Longer, secondSetup)},
}

// extend has a party add a block, and leaves it time to spread.
func (n *network) extend(p *party) {
	p.forge(0, 1, toychain.Sound)
	n.wait(n.cfg.SyncDelay + 1)
}

func everyoneLeads(n *network) {
	for _, p := range n.members {
		n.extend(p)
	}
	n.wait(2 * params.Expiry(0))
	n.extend(n.anyone())
}

func forks(n *network) {
	for range 6 {
		n.extend(n.anyone())
	}
	for _, depth := range []int{0, 1, 0, 3, 1, 5} {
		n.wait(clock.Slot(depth))
		for range 1 + depth%3 { // rivals, which tie
			if p := n.anyone(); p.own.Tip().Slot < clock.Current(n.Clock) {
				p.forge(depth, depth+1, toychain.Sound)
			}
		}
		n.wait(n.cfg.SyncDelay + 1)
		n.extend(n.anyone())
	}
}

func otherOrder(n *network) {
	for range 6 {
		n.extend(n.anyone())
	}
	for _, depth := range []int{1, 4, 2} {
		n.anyone().forge(depth, 1, toychain.Sound)
		n.wait(n.cfg.SyncDelay + 1)
	}
}

// invalidChain has a party offer a long chain that only the environment can fault.
func invalidChain(n *network) {
	n.wait(10)
	liar := n.dismiss()
	liar.forge(0, 8, toychain.BadLedger)
	n.wait(n.cfg.SyncDelay + 1)
	for range 4 {
		n.extend(n.anyone())
	}
}

func staysOnOffer(n *network) {
	slow, leader := n.members[parties-1], n.members[0]
	slow.passive = true
	n.extend(leader)
	for range 3 {
		if !slices.ContainsFunc(slow.fetch(), func(c chain.Chain) bool { return c.ID() == leader.own.ID() }) {
			n.failf("%s is still on %v, and Fetch does not return %v", slow.id, slow.own, leader.own)
		}
		n.wait(1)
	}
	slow.passive = false
	slow.wake()
	n.wait(n.cfg.SyncDelay + 1)
	if left := slow.fetch(); len(left) > 0 {
		n.failf("all parties are on %v, and %s still fetches %v", slow.own, slow.id, left)
	}
}

// worseChain takes a new block back at once. It must spread all the same.
func worseChain(n *network) {
	p := n.anyone()
	before := p.own
	p.forge(0, 1, toychain.Sound)
	p.sync.SetChain(before)
}

// newIndex turns the stake upside down, and brings in a newcomer. Those who kept the
// old index would still reach each other, but not the newcomer.
func newIndex(n *network) {
	for i := range parties / 2 {
		a, b := &n.Parties[i], &n.Parties[parties-1-i]
		a.Stake, b.Stake = b.Stake, a.Stake
	}
	position := n.Add(50, 1)
	from, index := n.cfg.InitDelay+params.Refresh, n.Index(1)
	for _, p := range n.members {
		if err := p.sync.SetIndex(from, index); err != nil {
			n.failf("%s refuses an index: %w", p.id, err)
		}
	}
	for clock.Current(n.Clock) < params.Expiry(from)+2*params.Refresh {
		n.extend(n.anyone())
		n.wait(2)
	}

	newcomer := n.newParty(position)
	newcomer.setUp(index)
	n.wait(n.cfg.InitDelay + n.cfg.SyncDelay)
	old := n.anyone()
	for _, turn := range [][2]*party{{old, newcomer}, {newcomer, old}} {
		leader, other := turn[0], turn[1]
		if n.extend(leader); other.own.ID() != leader.own.ID() {
			n.failf("%s, whom only the new index lists, is not in step: %s has set %v, and %s is on %v", newcomer.id, leader.id, leader.own, other.id, other.own)
		}
	}
}

func closing(n *network) {
	p := n.dismiss()
	p.passive = true
	n.extend(n.anyone())
	p.call(p.sync.Close)
	p.closed = true
	for range 3 {
		if chains := p.sync.Fetch(); len(chains) > 0 {
			n.failf("%s has closed, and fetches %v", p.id, chains)
		}
		n.extend(n.anyone())
	}
}

func secondSetup(n *network) {
	p := n.anyone()
	if err := p.sync.Setup(n.Index(0), p.own, nil); !errors.Is(err, fsync.ErrInvalidSetup) {
		n.failf("it returns %v, not an ErrInvalidSetup", err)
	}
	n.extend(p)
	n.extend(n.anyone())
}
