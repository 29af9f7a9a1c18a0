package chainsync

import (
	"fmt"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
)

// following is what the node knows of a neighbour's chain. A roll-back needs no
// message: the head moves to another branch of the tree.
type following struct {
	claim claim
	loose *chain.Header // its last early header that did not attach
	lead  time.Duration // how long before its slot its last header came

	head    *block   // the last attached header of its chain; pinned
	path    []*block // from the own chain to the head
	checked int      // how many of those have passed their check
	arrived int      // and how many are stored

	checking  bool // it has headers in a check
	overdraft bool // see pay
	tooDeep   bool // its chain lacks a final block
}

// claim is the tip that a neighbour says it has adopted.
type claim struct {
	id     chain.ID
	height uint64
	header *chain.Header // nil while unknown
	open   bool          // the head has not reached it
}

// fork returns the last block that the head's chain shares with the own.
func (f *following) fork() *block {
	if len(f.path) > 0 {
		return f.path[0].parent
	}
	return f.head
}

// index returns the place of b in the path, or -1.
func (f *following) index(b *block) int {
	if len(f.path) > 0 {
		if i := b.Height - f.path[0].Height; i < uint64(len(f.path)) && f.path[i] == b {
			return int(i)
		}
	}
	return -1
}

func (p *peer) noteLead(h *chain.Header) {
	if h.Height == 0 { // nodes hold the genesis before its slot
		return
	}
	c := p.e.cfg.Clock
	p.lead = max(clock.Start(c, h.Slot).Sub(c.Now()), 0)
}

// attach adds consecutive headers to the tree, as far as its limits allow, and
// returns the last that is in it, pinned.
func (e *Endpoint) attach(headers []*chain.Header) (last *block, err error) {
	grown := false
	for _, h := range headers {
		b := e.tree.blocks[h.ID]
		if b == nil {
			parent := e.tree.blocks[h.Parent]
			if parent == nil || !grown && uncheckedBytes(parent) > maxUnchecked {
				continue
			}
			if h.Height != parent.Height+1 {
				return last, fmt.Errorf("%w: height %d follows %d", ErrBadHeader, h.Height, parent.Height)
			}
			if h.Height > e.tree.tip().Height+headerLookahead {
				break
			}
			b, grown = e.tree.add(h, parent), true
			e.recall(b)
		}
		e.tree.pin(b)
		e.tree.unpin(last)
		last = b
	}
	return last, nil
}

// recall restores what is remembered of a block that has been in the tree before.
func (e *Endpoint) recall(b *block) {
	if fault, ok := e.condemned.get(b.ID); ok {
		b.header, b.fault = invalid, fault
	} else if v, _ := e.versions.get(opportunityOf(b.Header)); v.id == b.ID && v.stored {
		b.header, b.body = checked, stored
	}
}

func uncheckedBytes(b *block) (n int) {
	for ; b != nil && b.header != checked; b = b.parent {
		n += len(b.Raw)
	}
	return n
}

func (p *peer) resolveClaim() {
	if !p.claim.open {
		return
	}
	if b := p.e.tree.blocks[p.claim.id]; b != nil {
		p.claim.header, p.claim.open = b.Header, false
		p.setHead(b)
	}
}

// setHead moves the head, at a cost in proportion to the change.
func (p *peer) setHead(head *block) {
	var added []*block
	b := head
	for ; b != nil && !b.own && p.index(b) < 0; b = b.parent {
		added = append(added, b)
	}
	keep := 0
	if b != nil {
		keep, p.tooDeep = p.index(b)+1, false
	} else if head != nil {
		head, added = nil, nil
		p.forkedTooDeep()
	}
	if keep < len(p.path) {
		p.overdraft = false
	}
	slices.Reverse(added)
	clear(p.path[keep:])
	p.path = append(p.path[:keep], added...)
	p.checked, p.arrived = min(p.checked, keep), min(p.arrived, keep)
	old := p.head
	p.head = p.e.tree.pin(head)
	p.e.tree.unpin(old)
}

// retrace fits the path to an own chain that has moved.
func (p *peer) retrace() {
	if p.head == nil {
		return
	}
	n := 0
	for n < len(p.path) && p.path[n].own {
		n++
	}
	rest := copy(p.path, p.path[n:])
	clear(p.path[rest:])
	p.path, p.checked, p.arrived = p.path[:rest], max(p.checked-n, 0), max(p.arrived-n, 0)
	if fork := p.fork(); fork == nil || !fork.own {
		p.path = nil
		p.setHead(p.head)
	}
}

// claimIsPreferred judges the claim by its header, or by its height for want of one.
func (p *peer) claimIsPreferred() bool {
	if p.claim.header == nil {
		return p.claim.height > p.e.chain.Height()
	}
	return p.e.preferred(p.claim.header)
}

func (p *peer) forkedTooDeep() {
	p.adopted, p.answer = nil, nil
	p.tooDeep = p.tooDeep || p.claimIsPreferred()
}
