package chainsync

import (
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/wire"
)

// asking is the state of the requests for a neighbour's headers.
type asking struct {
	pending   bool
	floor     uint64        // the lowest height probed
	root      uint64        // where its chain starts, if it has said so
	notBefore clock.Time    // after an answer that led nowhere
	pause     time.Duration // doubles with each of those
}

// askHeaders asks for the next headers on the way to an open claim. Nothing waits
// for the answer but this link's own chain, so silence needs no deadline.
func (p *peer) askHeaders() {
	t, a := &p.e.tree, &p.asking
	switch {
	case !p.claim.open || a.pending:
		return
	case p.claim.header != nil && !p.e.preferred(p.claim.header):
		return
	case p.claim.header == nil && p.claim.height <= t.base().Height:
		return
	case p.head != nil && (p.head.Height >= t.tip().Height+headerLookahead-maxHeaders || uncheckedBytes(p.head) > maxUnchecked):
		return
	case a.root > t.tip().Height && p.head == nil:
		return // it cannot help until others have brought the node to its checkpoint
	case p.e.time.now() < a.notBefore:
		p.e.retry.set(a.notBefore)
		return
	}
	a.pending, a.floor = true, min(max(t.base().Height, a.root), t.tip().Height)
	var probes []probe
	if len(p.path) > 0 {
		probes = append(probes, probe{Block: p.head.ID, Height: p.head.Height})
	}
	for back := uint64(0); ; back = max(2*back, 1) {
		b := t.at(t.tip().Height - min(back, t.tip().Height-a.floor))
		if p.head != nil && p.fork().Height > b.Height && (len(probes) == 0 || probes[len(probes)-1].Height > p.fork().Height) {
			probes = append(probes, probe{Block: p.fork().ID, Height: p.fork().Height})
		}
		if probes = append(probes, probe{Block: b.ID, Height: b.Height}); b.Height == a.floor {
			break
		}
	}
	p.link.Send(kindGetHeaders, wire.Encode(getHeadersMsg{Probes: probes}))
}

func (p *peer) onHeaders(m headersMsg) error {
	if !p.asking.pending || len(m.Headers) > maxHeaders {
		return violation("%d headers that were not asked for", len(m.Headers))
	}
	p.asking.pending = false
	headers, err := readHeaders(p.e.cfg.Rules, m.Headers...)
	if err != nil {
		return err
	}
	last, err := p.e.attach(headers)
	defer p.e.tree.unpin(last)
	if err != nil {
		return err
	}
	if p.resolveClaim(); p.claim.open && last != nil && last != p.head {
		p.setHead(last)
		p.asking.pause = 0
	} else if p.claim.open {
		p.pauseAsking()
	}
	p.advance()
	return nil
}

func (p *peer) onNoCommon(m noCommonMsg) error {
	a := &p.asking
	if !a.pending {
		return violation("an answer to probes that were not sent")
	}
	a.pending = false
	switch {
	case !p.claim.open:
	case m.Root > max(a.floor, a.root): // the common point may lie between two probes
		a.root = m.Root
	default:
		p.setHead(nil)
		if m.Root <= a.floor {
			p.forkedTooDeep()
		}
		p.pauseAsking()
	}
	p.advance()
	return nil
}

func (p *peer) pauseAsking() {
	a := &p.asking
	a.pause = min(max(2*a.pause, retryPause), 64*retryPause)
	a.notBefore = p.e.time.now().Add(a.pause)
}
