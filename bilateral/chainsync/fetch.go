package chainsync

// This file decides which bodies a link fetches, and takes them when they come.

import (
	"bytes"
	"slices"
	"sort"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/wire"
)

// inlineBody is an unchecked body that came with its header.
type inlineBody struct {
	body []byte
	from *peer
}

// addInline keeps one body for each link, so that a wrong one hides no other.
func (p *peer) addInline(b *block, body []byte) {
	if !slices.ContainsFunc(b.inline, func(o inlineBody) bool { return o.from == p || bytes.Equal(o.body, body) }) {
		p.keepInline(maxInlineBodies - 1)
		b.inline, p.inlined = append(b.inline, inlineBody{body, p}), append(p.inlined, b.ID)
	}
}

// keepInline drops the link's oldest inline bodies, but for so many. They can still be fetched.
func (p *peer) keepInline(most int) {
	for ; len(p.inlined) > most; p.inlined = p.inlined[1:] {
		if b := p.e.tree.blocks[p.inlined[0]]; b != nil {
			b.inline = slices.DeleteFunc(b.inline, func(o inlineBody) bool { return o.from == p })
		}
	}
}

// worthFetching returns the blocks of the view's chain whose bodies the node wants: if
// its checked part is preferred, up to a lookahead beyond the first prefix that is.
func (v *view) worthFetching() []*block {
	if v.arrived == v.checked || !v.tree.preferred(v.lastChecked().Header) && !v.heldForBodies() {
		return nil
	}
	first := sort.Search(v.checked, func(i int) bool { return v.tree.preferred(v.path[i].Header) })
	end := min(v.checked, first+bodyLookahead)
	return v.path[min(v.arrived, end):end]
}

// heldForBodies reports whether the chain would be preferred, but has a header that
// the rules cannot judge although its slot has begun. They may need the bodies before
// it, as when a fork has moved stake; those are paid for as usual.
func (v *view) heldForBodies() bool {
	if v.checked == len(v.path) || !v.tree.preferred(v.head.Header) {
		return false
	}
	next := v.path[v.checked]
	return next.header == held && next.Slot <= clock.Current(v.env.Clock)
}

func (p *peer) fetchBodies() {
	e, blocks := p.e, p.view.worthFetching()
	if len(blocks) == 0 {
		return
	}
	now, rtt := e.env.now(), p.rtt()
	if until := max(e.intake.pauseUntil, p.requests.pauseUntil); now < until {
		e.env.advanceAt(until)
		return
	}
	var ids []chain.ID
	for _, b := range blocks {
		if b.body >= storing {
			continue
		}
		if len(b.inline) == 0 {
			if until := e.receiver.awaitedUntil(b, rtt); now < until {
				e.env.advanceAt(until)
				continue
			}
			if e.intake.full() || !p.requests.hasRoom(p.share()) {
				break
			}
		}
		if b.body == unwanted {
			e.budget.pay(&p.payer, &p.view, b)
		}
		if b.body != wanted {
			break
		}
		if len(b.inline) > 0 {
			first := b.inline[0]
			b.inline = b.inline[1:]
			e.intake.add(b, first.body, first.from)
		} else if b.demand.wants(&p.requests) {
			p.requests.add(b, rtt)
			ids = append(ids, b.ID)
		}
	}
	if len(ids) > 0 {
		p.link.Send(kindGetBodies, wire.Encode(getBodiesMsg{Blocks: ids}))
	}
}

// share returns the most requests that leave other links their part of the lookahead.
func (p *peer) share() int { return max(bodyLookahead/max(p.e.busy, 1), firstWindow) }

func (p *peer) onBodyPart(payload []byte) error {
	f, err := readFrame(payload)
	if err != nil {
		return err
	}
	e, r := p.e, &p.requests
	complete, err := r.addPart(f)
	if !complete {
		return err
	}
	q := r.queue[0]
	trusted := p.showsSlowness(q)
	if q.block.body == wanted && !e.intake.overflowing() {
		e.intake.add(q.block, r.partial, p)
	} else {
		e.env.stats.BytesDuplicate += uint64(r.total)
	}
	r.answered(p.rtt(), trusted)
	if r.halfEmpty(p.share()) {
		p.advance()
	}
	return nil
}

// showsSlowness reports whether a slow answer may lengthen the deadlines. A peer can
// be slow on purpose, so it must be the only source, or a second that the node picked.
func (p *peer) showsSlowness(q request) bool {
	if q.second && picked(p.link) {
		return true
	}
	rival := func(o *peer) bool { return o != p && o.view.index(q.block) >= 0 }
	return q.block.body == wanted && !slices.ContainsFunc(p.e.peers, rival)
}

func (p *peer) onNoBody(m noBodyMsg) error {
	var next *block
	if v := &p.view; v.arrived < len(v.path) {
		next = v.path[v.arrived]
	}
	if err := p.requests.refused(m.Block, next, p.rtt()); err != nil {
		return err
	}
	p.e.advance()
	return nil
}
