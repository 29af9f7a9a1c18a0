package chainsync

import (
	"math"
	"slices"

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
		p.link.Send(kindDecline, wire.Encode(stripesMsg{Block: m.Block, Stripes: math.MaxUint16}))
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
