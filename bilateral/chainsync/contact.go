package chainsync

import (
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
)

// relaying is a link's part in the blocks that travel in stripes.
type relaying struct {
	announced []*block // its latest early headers; pinned
	feeds     []feed   // the stripes that it is being sent

	stash     [][]byte   // pieces that came before their header was checked
	expected  int        // bytes of pieces that it was ordered to send
	unasked   int        // useless bytes beyond those, less what time has forgiven
	unaskedAt clock.Time // when that was worked out

	penalty time.Duration // added to its offers, for those that it broke
}

// contact is what the node and one neighbour have told each other of one block.
// It exists once the header has crossed the link, either way.
type contact struct {
	peer  *peer
	rtt   time.Duration
	knows bool // it has the header

	// What it can do for the node.
	offered    stripeSet
	held       stripeSet
	ready      []clock.Time  // when each offered stripe could be here, were it ordered in time
	pushed     stripeSet     // said to be on their way, and not yet counted on
	pushOn     bool          // those come from a source
	ordered    stripeSet     // or pushed, and still awaited
	tried      stripeSet     // ordered when it held them
	load       load          // of those orders
	firstHeard clock.Time    // when its first terms came
	firstWait  time.Duration // the mean wait that they named

	// What the node does for it.
	told    []clock.Time // when the node said it would have each stripe; nil at first
	updates int          // how often it was sent new terms
	wants   stripeSet    // it waits to hear that these are held
	push    stripeSet    // pushed to it, or about to be
	unsent  stripeSet    // of those, the ones that it has not been told of
}

func (p *peer) contact(b *block) *contact {
	for _, c := range b.contacts {
		if c.peer == p {
			return c
		}
	}
	return nil
}

func (p *peer) addContact(b *block) *contact {
	c := p.contact(b)
	if c == nil {
		c = &contact{peer: p, rtt: p.rtt(), ready: make([]clock.Time, layoutOf(b.Header).stripes)}
		b.contacts = append(b.contacts, c)
	}
	return c
}

func (p *peer) removeContact(b *block) {
	b.contacts = slices.DeleteFunc(b.contacts, func(c *contact) bool { return c.peer == p })
}

// lookUp returns a block that the link has a contact for, or nils.
func (p *peer) lookUp(id chain.ID) (*block, *contact) {
	if b := p.e.tree.blocks[id]; b != nil {
		if c := p.contact(b); c != nil {
			return b, c
		}
	}
	return nil, nil
}

func (p *peer) dropContacts() {
	for _, t := range p.e.transfers {
		if c := p.contact(t.block); c != nil {
			t.withdraw(c, t.every())
			p.removeContact(t.block)
		}
	}
	for len(p.relaying.announced) > 0 {
		p.dropAnnounced(0)
	}
}

func (p *peer) onOffer(m offerMsg) error {
	if b, c := p.lookUp(m.Block); c != nil {
		return c.accept(b, m.Terms)
	}
	return nil
}

// accept notes a neighbour's terms. They add to its earlier ones.
func (c *contact) accept(b *block, m terms) error {
	if len(m.Ready) != len(c.ready) || m.Push&^layoutOf(b.Header).every() != 0 {
		return violation("terms for the wrong number of stripes of block %s", b.ID)
	}
	now := c.peer.e.time.now()
	first := c.offered == 0
	for s, ready := range m.Ready {
		switch ready {
		case notOffered:
			continue
		case heldNow:
			c.held.add(s)
			c.ready[s] = now
		default:
			c.ready[s] = now.Add(time.Duration(ready-readyIn) * time.Millisecond)
		}
		c.offered.add(s)
	}
	if first {
		c.firstHeard, c.firstWait = now, 0
		for _, at := range c.ready {
			c.firstWait += max(at.Sub(now), 0) / time.Duration(len(c.ready))
		}
	}
	c.pushed |= m.Push & c.offered
	c.pushOn = c.pushOn || m.PushOn
	if b.transfer != nil {
		b.transfer.alarm.set(now.Add(offerBatch))
	}
	return nil
}
