package praos

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/clock"
)

// Grace is a run of slots in which an expired signing key may still sign, with its
// last period. It resumes a chain that has halted until its keys expired, since only
// a block can register new ones.
//
// It changes which blocks are valid, so every node of the network needs the same,
// and for good: a node that checks the chain from genesis meets these blocks too.
// While it lasts keys do not evolve, so a stolen one can sign for any of its slots.
type Grace struct {
	From  clock.Slot // the first slot
	Until clock.Slot // the first slot after it
}

func (g Grace) covers(slot clock.Slot) bool { return g.From <= slot && slot < g.Until }

// WithGrace returns the network with these graces in place of any that it has. Its ID
// stays the same. Each must last three epochs, which lets a renewed key take over.
func (n *Network) WithGrace(graces ...Grace) (*Network, error) {
	least := max(leastGraceEpochs*n.params.EpochLength, 1)
	for _, g := range graces {
		switch {
		case n.params.KESPeriod == 0:
			return nil, errors.New("the signing keys of this network never expire, so they need no grace")
		case g.From < 1 || g.Until <= g.From || g.Until > maxSlot:
			return nil, fmt.Errorf("a grace from slot %d until slot %d: want slots from 1 to 2^60, the earlier first", g.From, g.Until)
		case g.Until-g.From < least:
			return nil, fmt.Errorf("a grace from slot %d until slot %d is too short for a renewed key to take over: want at least %d slots",
				g.From, g.Until, least)
		}
	}
	next, err := NewNetwork(&n.genesis, n.suites, n.open)
	if err != nil {
		return nil, err
	}
	next.graces = slices.Clone(graces)
	return next, nil
}

// graceAt returns a grace that covers a slot.
func (n *Network) graceAt(slot clock.Slot) (Grace, bool) {
	return n.findGrace(func(g Grace) bool { return g.covers(slot) })
}

// graceAhead returns a grace that covers a slot or is yet to begin.
func (n *Network) graceAhead(slot clock.Slot) (Grace, bool) {
	return n.findGrace(func(g Grace) bool { return slot < g.Until })
}

func (n *Network) findGrace(matches func(Grace) bool) (Grace, bool) {
	if i := slices.IndexFunc(n.graces, matches); i >= 0 {
		return n.graces[i], true
	}
	return Grace{}, false
}

// checkHalt reports a chain that stands still for want of signing keys.
func (n *Node) checkHalt(now clock.Slot) error {
	tip := n.window.tip()
	e := tip.Epoch(now)
	living := e.livingShare(now)
	idle := float64(now-tip.header.Slot) * n.params.ActiveSlots.Float64()
	switch {
	case living >= 0.5 || living > 0 && idle < haltBlocks:
		return nil
	case n.stats.Adopted > 0 && now < n.movedAt+n.patience(): // it is catching up
		return nil
	}
	halted := fmt.Errorf("%w: its last block is of slot %d, and the keys of %.3g%% of the stake cannot sign", ErrHalted, tip.header.Slot, 100*(1-living))
	if g, ok := n.network.graceAhead(now); ok && now < g.From {
		return fmt.Errorf("%w; it resumes with the grace from slot %d", halted, g.From)
	}
	for number := e.number + 1; number <= e.number+2 && n.params.EpochLength != 0; number++ {
		if next := tip.epoch(number); next.livingShare(next.First()) >= 0.5 {
			return fmt.Errorf("%w; it resumes in slot %d, when renewed keys take over", halted, next.First())
		}
	}
	if living > 0 {
		return fmt.Errorf("%w; renew the keys now, as any block of a living key can register them. If none comes, and this node is not merely behind, %w",
			halted, ErrNeedsGrace)
	}
	return fmt.Errorf("%w; unless this node is merely behind, %w", halted, ErrNeedsGrace)
}

// livingShare returns the share of stake whose signing keys can sign for a slot.
func (e *Epoch) livingShare(slot clock.Slot) float64 {
	var living uint64
	for _, p := range e.snapshot.parties {
		if _, lives := e.network.keyPeriod(p.SigningStart, slot); lives {
			living += p.Stake
		}
	}
	return float64(living) / float64(e.snapshot.total)
}

// advise puts right the advice of an expired key, which cannot be renewed if no key lives to sign a block.
func (n *Node) advise(fault error, now clock.Slot) error {
	if errors.Is(fault, ErrKeyExpired) && n.window.tip().Epoch(now).livingShare(now) == 0 && errors.Is(n.checkHalt(now), ErrNeedsGrace) {
		return fmt.Errorf("%w: it has expired, and no new key can take over until the halted chain is resumed with a grace", ErrKeyExpired)
	}
	return fault
}
