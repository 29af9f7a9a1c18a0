package praos

import (
	"time"

	"github.com/stakemesh/stakemesh/clock"
)

// slots is the part of a node that follows the clock, which may step either way.
type slots struct {
	ticker, watch clock.Timer
	ticked        clock.Slot // the slot of the last tick
}

func (n *Node) tickFrom(now clock.Slot) {
	n.ticked = now
	n.ticker = clock.EverySlot(n.cfg.Clock, max(now, 1), n.tick)
}

func (n *Node) tick(slot clock.Slot) {
	// In slots that were skipped, the node has not been waiting for a better chain.
	skipped := max(slot-n.ticked-1, 0)
	n.ticked, n.movedAt = slot, min(n.movedAt+skipped, slot)
	n.onSlot(slot)
}

// watchClock starts the slots again after the clock has stepped far back. The
// ticker would wait for the wrong time to come round, which may take years.
func (n *Node) watchClock() {
	c := n.cfg.Clock
	n.watch = c.After(time.Duration(clock.Start(c, clockWatch)), n.watchClock)
	if now := clock.Current(c); now < n.ticked-clockWatch {
		n.ticker.Stop()
		n.tickFrom(now)
		n.indexesDue = now
	}
}
