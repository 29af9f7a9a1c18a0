package cometbft

import (
	"github.com/cometbft/cometbft/p2p"
	blocksyncproto "github.com/cometbft/cometbft/proto/tendermint/blocksync"

	"github.com/stakemesh/stakemesh/adapters/cometbft/internal/peers"
)

// A syncGuard stands in front of CometBFT's block sync, which ends only at the greatest
// height that any peer claims. One stranger's false claim would keep a restarted
// validator from signing, however many honest peers it had.
type syncGuard struct {
	p2p.Reactor
	r *Reactor
}

func (g syncGuard) Receive(e p2p.Envelope) {
	believed := true
	if _, claim := e.Message.(*blocksyncproto.StatusResponse); claim {
		g.r.do(func(c *core) { believed = c.believes(&e.Src.Get(wireKey).(*wire).place) })
	}
	if believed {
		g.Reactor.Receive(e)
	}
}

// FilterMsgBytes keeps the check that some versions of block sync make before decoding.
func (g syncGuard) FilterMsgBytes(channel byte, from p2p.Peer, message []byte) error {
	if filter, ok := g.Reactor.(interface {
		FilterMsgBytes(byte, p2p.Peer, []byte) error
	}); ok {
		return filter.FilterMsgBytes(channel, from, message)
	}
	return nil
}

// believes reports whether block sync may hear what height a peer claims. It hears
// strangers only if it needs them. They repeat their claims every few seconds.
func (c *core) believes(p *peers.Peer) bool {
	_, listed := c.table.Party(p.Key)
	return listed || c.table.Role(p) == peers.Kept || c.stalled || c.view.listed < pexThreshold || c.lost()
}

// noteHeight watches for a block sync that gets nowhere, as when the relays have
// pruned the blocks that it needs.
func (c *core) noteHeight(height int64) {
	now := c.clock.Now()
	if height != c.height {
		c.height, c.advanced = height, now
	}
	c.stalled = c.stalled || now.Sub(c.advanced) > syncPatience
}
