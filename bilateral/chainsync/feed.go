package chainsync

import (
	"math"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/wire"
)

// feed is the rest of a stripe that a neighbour is to be sent, as it arrives.
type feed struct {
	transfer     *transfer
	stripe, next int
}

func (p *peer) addFeed(t *transfer, from int) {
	r, s := &p.relaying, t.stripeOf(from)
	if !slices.ContainsFunc(r.feeds, func(f feed) bool { return f.transfer == t && f.stripe == s }) {
		r.feeds = append(r.feeds, feed{t, s, from})
	}
}

// dropFeeds returns the stripes that it stopped.
func (p *peer) dropFeeds(t *transfer, stripes stripeSet) (dropped stripeSet) {
	p.relaying.feeds = slices.DeleteFunc(p.relaying.feeds, func(f feed) bool {
		if f.transfer != t || !stripes.has(f.stripe) {
			return false
		}
		dropped.add(f.stripe)
		return true
	})
	return dropped
}

// sendPiece sends one piece, if any is there to send.
func (p *peer) sendPiece() bool {
	r := &p.relaying
	for i := range r.feeds {
		f := &r.feeds[i]
		if piece := f.transfer.pieces[f.next]; piece != nil {
			p.link.Send(kindPiece, piece)
			if f.next++; f.next == f.transfer.start(f.stripe+1) {
				r.feeds = slices.Delete(r.feeds, i, i+1)
			}
			return true
		}
	}
	return false
}

func (p *peer) onOrder(m orderMsg) error {
	if len(m.From) > maxStripes {
		return violation("an order of %d stripes", len(m.From))
	}
	b, c := p.lookUp(m.Block)
	if c == nil || b.transfer == nil {
		p.link.Send(kindDecline, wire.Encode(stripesMsg{Block: m.Block, Stripes: math.MaxUint32}))
		return nil
	}
	for _, from := range m.From {
		if int(from) >= b.transfer.count {
			return violation("an order of piece %d of block %s", from, m.Block)
		}
		p.addFeed(b.transfer, int(from))
	}
	p.pump()
	return nil
}

func (p *peer) onCancel(m stripesMsg) error {
	if b, c := p.lookUp(m.Block); c != nil && b.transfer != nil {
		p.dropFeeds(b.transfer, m.Stripes)
	}
	return nil
}

func (p *peer) onWant(m stripesMsg) error {
	if b, c := p.lookUp(m.Block); c != nil {
		if c.wants |= m.Stripes; b.transfer != nil {
			b.transfer.advertise()
		}
	}
	return nil
}

// advertise sends the header to each neighbour that lacks it, and new terms to
// each that they would help.
func (t *transfer) advertise() {
	now := t.e.time.now()
	for _, c := range t.block.contacts {
		if c.knows && c.unsent == 0 && c.wants&t.every()&^t.missing == 0 && !t.wouldHelp(c, now) {
			continue
		}
		if !c.knows {
			t.honour(c, now)
		}
		m := t.termsFor(c, now)
		if c.knows {
			c.updates++
			c.peer.link.Send(kindOffer, wire.Encode(offerMsg{Block: t.block.ID, Terms: m}))
		} else {
			c.peer.link.Send(kindAnnounce, wire.Encode(announceMsg{Header: t.block.Raw, Terms: m}))
		}
		c.knows = true
		for s := range m.Push.all() {
			c.peer.addFeed(t, t.start(s))
		}
	}
	for _, c := range t.block.contacts { // every header leaves before any piece
		if len(c.peer.relaying.feeds) > 0 {
			c.peer.pump()
		}
	}
}

const never = clock.Time(math.MaxInt64)

func (t *transfer) termsFor(c *contact, now clock.Time) terms {
	m := terms{Ready: make([]uint16, t.stripes), Push: c.unsent, PushOn: c.unsent != 0 && t.source}
	if c.told == nil {
		c.told = slices.Repeat([]clock.Time{never}, t.stripes)
	}
	for s := range m.Ready {
		at, ok := t.readyFor(c, s, now)
		if !ok {
			continue
		}
		if c.told[s] = at; at <= now && !t.missing.has(s) {
			m.Ready[s] = heldNow
			c.wants.remove(s)
			continue
		}
		wait := max(at.Sub(now)+time.Millisecond-1, 0) / time.Millisecond
		m.Ready[s] = uint16(min(readyIn+wait, math.MaxUint16))
		if st := &t.stripe[s]; st.promise == 0 || at < st.promise {
			st.promise = max(at, 1)
		}
	}
	c.unsent = 0
	return m
}
