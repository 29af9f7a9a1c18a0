package chainsync

import (
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
)

type headerState uint8

const (
	unchecked headerState = iota
	checking
	held // Rules said ErrNotYet
	checked
	invalid // the header failed its check, or the body did
)

type bodyState uint8

const (
	unwanted bodyState = iota
	wanted             // paid for: by its leader opportunity, or by a link
	storing            // arrived, and in its check
	stored
)

// block is what the node knows of one block in its window.
type block struct {
	*chain.Header
	parent *block // nil at the base, and once the block has left the window
	refs   int    // children, and pins
	header headerState
	body   bodyState
	fault  error // why it is invalid

	own       bool
	adoptedIn uint64 // the generation in which it last became own, or 0

	heldIn    uint64     // the generation in which the header was held
	heldUntil clock.Time // by the time of day

	fetched  bool
	cameOver time.Duration // the round trip of the link that brought a tiny body
	debtor   *account      // who pays if it is never adopted
	tiny     *[]byte       // the checked body, while it may ride in a Tip
	riders   []rider       // unchecked bodies that came in Tips
	askedOf  []*peer       // who owes the whole body
	timely   int           // of those, how many are not late
	lates    int           // how many requests for it were late

	contacts []*contact
	transfer *transfer
}

func (b *block) chain() chain.Chain { return chain.EndingIn(b.Header) }

func rooted(h *chain.Header) bool { return h.BodyRoot != chain.ID{} }

func striped(h *chain.Header) bool { return rooted(h) && h.BodySize > maxTinyBody }

// tree is the window of headers: the end of the node's own chain, and the forks
// that neighbours are on. A block off the own chain lives only while it has a
// child or a pin, so each neighbour keeps alive one chain and a few headers.
type tree struct {
	blocks map[chain.ID]*block
	own    []*block // from the base, which is final, to the tip
	unused uint64   // fetched blocks that were dropped without ever being adopted
}

func (t *tree) tip() *block  { return t.own[len(t.own)-1] }
func (t *tree) base() *block { return t.own[0] }

// at returns the own block at a height within the window.
func (t *tree) at(height uint64) *block { return t.own[height-t.base().Height] }

// add makes a block that nothing holds yet. The caller pins or adopts it.
func (t *tree) add(h *chain.Header, parent *block) *block {
	b := &block{Header: h}
	t.blocks[h.ID] = b
	t.setParent(b, parent)
	return b
}

func (t *tree) setParent(b, parent *block) {
	old := b.parent
	b.parent = t.pin(parent)
	t.unpin(old)
}

func (t *tree) pin(b *block) *block {
	if b != nil {
		b.refs++
	}
	return b
}

func (t *tree) unpin(b *block) {
	for b != nil {
		if b.refs--; b.refs > 0 || b.own {
			return
		}
		if b.fetched && b.adoptedIn == 0 {
			t.unused++
		}
		parent := b.parent
		t.forget(b)
		b = parent
	}
}

func (t *tree) forget(b *block) {
	if t.blocks[b.ID] == b {
		delete(t.blocks, b.ID)
	}
	b.parent, b.own = nil, false
}

// branch returns the blocks that lead from the own chain to b, and whether b is
// connected to it.
func branch(b *block) (blocks []*block, connected bool) {
	for ; b != nil && !b.own; b = b.parent {
		blocks = append(blocks, b)
	}
	slices.Reverse(blocks)
	return blocks, b != nil
}

// adopt makes the own chain end in tip, and returns the blocks that joined it. If
// tip is not connected, its oldest ancestor is the new base.
func (t *tree) adopt(tip *block, depth int) []*block {
	joined, connected := branch(tip)
	keep := 0
	if connected {
		keep = int(tip.Height-t.base().Height) + 1 - len(joined)
	}
	for _, b := range slices.Backward(t.own[keep:]) {
		b.own = false
		t.unpin(t.pin(b))
	}
	clear(t.own[keep:])
	t.own = append(t.own[:keep], joined...)
	for _, b := range joined {
		b.own = true
	}
	for len(t.own)-1 > depth {
		t.forget(t.own[0])
		t.own[0], t.own = nil, t.own[1:]
		t.own[0].parent = nil
	}
	return joined
}
