package praos

import (
	"fmt"
	"math"

	"github.com/stakemesh/stakemesh/clock"
)

// indexes is the part of a node that keeps Fsync supplied with master indexes
// (section 5.4).
type indexes struct {
	given      []*Epoch   // those that Fsync has and may still use, in order
	indexesDue clock.Slot // when to look at them again
}

// wanted returns the first and last epochs whose indexes Fsync needs in a slot:
// from the oldest with a living ticket, to the next one once its seed is fixed.
func (n *Node) wanted(slot clock.Slot) (first, last uint64) {
	last = max(n.params.EpochOf(slot), n.window.tip().schedule.current().number)
	first = n.params.oldestLive(last)
	if n.params.EpochLength != 0 && slot >= n.params.seedDue(last) {
		last++
	}
	return first, last
}

// seedDue returns the slot in which the next epoch's index is given out: halfway
// from the end of the seed window to the end of the epoch. The first half lets the
// seed settle, and the second is the overlay's Δ_init.
func (p Params) seedDue(epoch uint64) clock.Slot {
	return p.seedEnd(epoch) + (p.firstSlot(epoch+1)-p.seedEnd(epoch))/2
}

// setUp gives Setup the genesis index, which is the same for every party however
// late it starts, and then those in use.
func (n *Node) setUp(now clock.Slot) error {
	e := n.network.origin.epoch(0)
	if err := n.sync.Setup(e.Index(), n.window.tip().Chain(), n.wake); err != nil {
		return err
	}
	n.given = []*Epoch{e}
	return n.updateIndexes(now)
}

func (n *Node) giveIndexes(now clock.Slot) {
	if err := n.updateIndexes(now); err != nil {
		n.fail(err)
	}
}

// updateIndexes gives Fsync each index that it lacks, or that a change of chain
// has made wrong.
func (n *Node) updateIndexes(now clock.Slot) error {
	first, last := n.wanted(now)
	for len(n.given) > 0 && n.given[0].number < first {
		n.given[0], n.given = nil, n.given[1:]
	}
	for number := first; number <= last; number++ {
		e, at := n.window.tip().epoch(number), int(number-first)
		if at < len(n.given) && n.given[at].id == e.id {
			continue
		}
		if err := n.sync.SetIndex(e.First(), e.Index()); err != nil {
			return fmt.Errorf("give Fsync the index of epoch %d: %w", number, err)
		}
		n.given = append(n.given[:at], e) // SetIndex took back the later ones
	}
	n.indexesDue = math.MaxInt64
	if n.params.EpochLength != 0 {
		n.indexesDue = n.params.seedDue(last)
	}
	return nil
}

// chainChanged brings the indexes into line with a new chain.
func (n *Node) chainChanged(now clock.Slot) {
	if n.params.EpochLength == 0 {
		return
	}
	if n.guessing(now) { // each step of catching up would give another guess
		n.indexesDue = now + catchUpQuiet
		return
	}
	n.giveIndexes(now)
}

// guessing reports whether the node's chain ends before the seed of a slot's
// epoch was fixed. Either the whole network stood still, or the node is behind
// and has the wrong index.
func (n *Node) guessing(slot clock.Slot) bool {
	epoch := n.params.EpochOf(slot)
	return epoch > 0 && n.window.tip().header.Slot < n.params.seedEnd(epoch-1)
}
