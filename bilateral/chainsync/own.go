package chainsync

import (
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/chain"
)

// followOwn moves the tree's own chain to the one that SetChain gave. Blocks that
// the endpoint has not fetched, such as the node's own, are read from the store.
func (e *Endpoint) followOwn() {
	if e.loading || e.ready() && e.tree.tip().ID == e.chain.ID() {
		return
	}
	if tip := e.tree.blocks[e.chain.ID()]; tip != nil && arrived(tip) {
		e.adopt(tip, nil)
		return
	}
	e.loading = true
	read := &ownReading{store: e.cfg.Store, depth: e.cfg.FinalDepth, known: make([]*chain.Header, len(e.tree.own))}
	for i, b := range e.tree.own {
		read.known[i] = b.Header
	}
	tip := e.chain.Tip()
	var err error
	e.offload(func() { err = read.run(tip) }, func() {
		if err != nil {
			e.storeFailed(fmt.Errorf("reading the chain that ends in block %s: %w", tip.ID, err))
			e.cfg.Clock.After(retryPause, e.resumeOwn)
			return
		}
		e.graft(read)
		e.resumeOwn()
	})
}

func (e *Endpoint) resumeOwn() {
	if e.loading = false; !e.closed {
		e.followOwn()
		e.wakeAll()
	}
}

// arrived reports whether b leads back to the own chain through stored blocks.
func arrived(b *block) bool {
	for b != nil && !b.own && b.body == stored {
		b = b.parent
	}
	return b != nil && b.own
}

// ownReading is the offloaded reading of a chain's new end.
type ownReading struct {
	store chain.Store
	depth int
	known []*chain.Header // the own chain so far

	headers []*chain.Header // from the tip back
	tiny    []*[]byte       // for the first of those
	pieces  [][]byte        // of the tip, if it is new and travels in stripes
}

func (r *ownReading) knows(id chain.ID, height uint64) bool {
	if len(r.known) == 0 {
		return false
	}
	i := height - r.known[0].Height
	return i < uint64(len(r.known)) && r.known[i].ID == id
}

func (r *ownReading) run(tip *chain.Header) error {
	r.headers = []*chain.Header{tip}
	if tip.Height == 0 {
		return nil
	}
	root, _, err := r.store.Ends()
	if err != nil {
		return err
	}
	for h := tip; len(r.headers) <= r.depth && h.Height > root.Height && !r.knows(h.Parent, h.Height-1); {
		if h, err = r.store.Header(h.Parent); err != nil {
			return err
		}
		r.headers = append(r.headers, h)
	}
	r.tiny = make([]*[]byte, min(len(r.headers), maxTipBlocks))
	for i, h := range r.headers[:len(r.tiny)] {
		if fresh := i == 0 && len(r.known) > 0; striped(h) && !fresh {
			continue
		}
		body, err := r.store.Body(h.ID)
		switch {
		case err != nil:
			return err
		case striped(h) && len(body) == h.BodySize:
			r.pieces = cut(h, body)
		case len(body) <= maxTinyBody:
			r.tiny[i] = &body
		}
	}
	return nil
}

// graft puts what was read into the tree, and adopts it.
func (e *Endpoint) graft(r *ownReading) {
	oldest := r.headers[len(r.headers)-1]
	var last *block
	if r.knows(oldest.Parent, oldest.Height-1) {
		last = e.tree.pin(e.tree.at(oldest.Height - 1))
	}
	for i, h := range slices.Backward(r.headers) {
		b := e.tree.blocks[h.ID]
		if b == nil {
			b = e.tree.add(h, last)
		}
		if e.tree.pin(b); !b.own {
			e.tree.setParent(b, last)
		}
		if i < len(r.tiny) {
			b.tiny = r.tiny[i]
		}
		e.tree.unpin(last)
		last = b
	}
	if _, connected := branch(last); !connected { // a jump to a checkpoint: look at every claim anew
		for _, p := range e.peers {
			p.claim.open, p.asking.notBefore = p.claim.height > 0, 0
		}
	}
	e.adopt(last, r.pieces)
	e.tree.unpin(last)
}

// adopt makes tip the end of the own chain, and tells the neighbours. If pieces
// are given, the node is the block's source.
func (e *Endpoint) adopt(tip *block, pieces [][]byte) {
	e.generation++
	joined := e.tree.adopt(tip, e.cfg.FinalDepth)
	for _, b := range joined {
		b.header, b.adoptedIn = checked, e.generation
		b.markStored()
		e.spend(b)
		b.refund()
		if b.transfer != nil && b.transfer.missing != 0 {
			b.transfer.close()
		}
	}
	if old := len(e.tree.own) - maxTipBlocks; old > 0 {
		for _, b := range e.tree.own[max(old-len(joined), 0):old] {
			b.tiny = nil
		}
	}
	for _, p := range e.peers {
		p.retrace()
	}
	if pieces != nil && tip.transfer == nil {
		e.publish(tip, pieces)
	}
	e.tips.sent = [len(e.tips.sent)][]byte{}
	for _, p := range e.peers {
		p.tellOrYield()
	}
	e.advance()
}
