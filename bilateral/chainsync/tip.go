package chainsync

import (
	"bytes"
	"slices"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/internal/wire"
)

// tipCache saves coding one Tip anew for each link.
type tipCache struct {
	sent     [maxTipBlocks + 1][]byte // for the present tip, by the number of blocks
	received [4]*tip
	next     int
}

// tip is a parsed tipMsg.
type tip struct {
	tipMsg
	payload []byte
	headers []*chain.Header
}

// rider is a body that came with its header.
type rider struct {
	body []byte
	from *peer
}

// tell sends the own tip, unless the neighbour has adopted one as good.
func (p *peer) tell() {
	e := p.e
	tip := e.tree.tip()
	if p.gone || p.claim.id == tip.ID {
		return
	}
	if h := p.claim.header; h != nil && !p.tooDeep && !e.cfg.Rules.Prefer(tip.chain(), chain.EndingIn(h)) {
		return
	}
	if p.awaitsDrain() {
		return
	}
	n := 0
	for b := tip; b != nil && n <= maxTipBlocks && !p.knows(b); b = b.parent {
		n++
	}
	if n > maxTipBlocks || p.toldIn == 0 && p.head == nil {
		n = min(n, 1) // the rest would not attach, or is probably known
	}
	p.toldIn = e.generation
	p.link.Send(kindTip, e.encodeTip(n))
}

// awaitsDrain reports whether the control lane is too full for a Tip, and has the
// latest one sent when it is not. A node that catches up can adopt chains faster
// than a neighbour reads of them.
func (p *peer) awaitsDrain() bool {
	if !p.tipWaits && p.link.Queued(fnet.Control) > sendAhead {
		p.tipWaits = true
		p.link.AfterDrain(fnet.Control, sendAhead/2, func() {
			p.tipWaits = false
			p.tell()
		})
	}
	return p.tipWaits
}

// knows reports whether the neighbour has had the header of an own block.
func (p *peer) knows(b *block) bool {
	return b.adoptedIn <= p.toldIn || p.head != nil && b.Height <= p.fork().Height || p.contact(b) != nil
}

func (e *Endpoint) encodeTip(blocks int) []byte {
	if e.tips.sent[blocks] == nil {
		m := tipMsg{Block: e.tree.tip().ID, Height: e.tree.tip().Height}
		for _, b := range e.tree.own[len(e.tree.own)-blocks:] {
			m.Blocks = append(m.Blocks, tipBlock{Header: b.Raw, Body: b.tiny})
		}
		e.tips.sent[blocks] = wire.Encode(m)
	}
	return e.tips.sent[blocks]
}

func (e *Endpoint) decodeTip(payload []byte) (*tip, error) {
	for _, t := range e.tips.received {
		if t != nil && bytes.Equal(t.payload, payload) {
			return t, nil
		}
	}
	t := &tip{payload: payload}
	err := handle(payload, func(m tipMsg) (err error) {
		if t.tipMsg = m; len(m.Blocks) > maxTipBlocks {
			return violation("a tip with %d headers", len(m.Blocks))
		}
		raws := make([][]byte, len(m.Blocks))
		for i, b := range m.Blocks {
			if raws[i] = b.Header; b.Body != nil && len(*b.Body) > maxTinyBody {
				return violation("a body of %d bytes in a tip", len(*b.Body))
			}
		}
		t.headers, err = readHeaders(e.cfg.Rules, raws...)
		return err
	})
	if err != nil {
		return nil, err
	}
	if n := len(t.headers); n > 0 && (t.headers[n-1].ID != t.Block || t.headers[n-1].Height != t.Height) {
		return nil, violation("a tip whose headers end elsewhere")
	}
	e.tips.received[e.tips.next], e.tips.next = t, (e.tips.next+1)%len(e.tips.received)
	return t, nil
}

func (p *peer) onTip(payload []byte) error {
	t, err := p.e.decodeTip(payload)
	if err != nil {
		return err
	}
	p.claim = claim{id: t.Block, height: t.Height, open: true}
	p.requests.pauseUntil, p.asking.notBefore = 0, 0
	if n := len(t.headers); n > 0 {
		p.claim.header = t.headers[n-1]
		p.noteLead(p.claim.header)
	} else if p.loose != nil && p.loose.ID == t.Block {
		p.claim.header = p.loose
	}
	last, err := p.e.attach(t.headers)
	defer p.e.tree.unpin(last)
	if err != nil {
		return err
	}
	for i, h := range t.headers {
		if b := p.e.tree.blocks[h.ID]; b != nil && b.body != stored && t.Blocks[i].Body != nil {
			b.addRider(rider{*t.Blocks[i].Body, p})
		}
	}
	p.advance()
	return nil
}

// addRider keeps one body for each link, so that a wrong one hides no other.
func (b *block) addRider(r rider) {
	b.riders = slices.DeleteFunc(b.riders, func(o rider) bool { return o.from.gone && !bytes.Equal(o.body, r.body) })
	if !slices.ContainsFunc(b.riders, func(o rider) bool { return o.from == r.from || bytes.Equal(o.body, r.body) }) {
		b.riders = append(b.riders, r)
	}
}
