package chainsync

import (
	"slices"
)

// onAnnounce takes a header that a neighbour relays before it has the body.
func (p *peer) onAnnounce(m announceMsg) error {
	headers, err := readHeaders(p.e.cfg.Rules, m.Header)
	if err != nil {
		return err
	}
	if !striped(headers[0]) {
		return violation("an early header of a block that has no stripes")
	}
	p.noteLead(headers[0])
	b, err := p.e.attach(headers)
	defer p.e.tree.unpin(b)
	if b == nil {
		p.loose = headers[0]
		return err
	}
	if b.own && b.transfer == nil {
		return nil
	}
	if r := &p.relaying; !slices.Contains(r.announced, b) {
		if r.announced = append(r.announced, p.e.tree.pin(b)); len(r.announced) > maxAnnounced {
			p.dropAnnounced(0)
		}
	}
	c := p.addContact(b)
	c.knows = true
	if err := c.accept(b, m.Terms); err != nil {
		return err
	}
	p.advance()
	return nil
}

func (p *peer) dropAnnounced(i int) {
	b := p.relaying.announced[i]
	p.relaying.announced = slices.Delete(p.relaying.announced, i, i+1)
	if b.transfer == nil {
		p.removeContact(b)
	}
	p.e.tree.unpin(b)
}

// worthRelaying reports whether b, once checked, is the one version of a fresh
// block that the node relays and fetches before anyone has adopted it.
func (e *Endpoint) worthRelaying(b *block) bool {
	if b.body > wanted || b.parent == nil || b.Slot < b.parent.Slot || !e.preferred(b.Header) {
		return false
	}
	first, spent := e.versions.get(opportunityOf(b.Header))
	return !spent || first.id == b.ID && !first.relayed
}

// nearOwn reports whether a few checked headers lead from the own chain to b.
func nearOwn(b *block) bool {
	for range maxEarlyDepth {
		if b.header != checked || b.parent == nil {
			return false
		}
		if b = b.parent; b.own {
			return true
		}
	}
	return false
}

// speculate starts to fetch the blocks that the link has announced, the freshest
// first, and forgets those that the own chain has taken or left behind.
func (p *peer) speculate() {
	e := p.e
	for i := len(p.relaying.announced) - 1; i >= 0; i-- {
		switch b := p.relaying.announced[i]; {
		case b.own || b.Height+maxEarlyDepth < e.tree.tip().Height && !e.preferred(b.Header):
			p.dropAnnounced(i)
		case nearOwn(b) && e.worthRelaying(b) && e.makeRoom(b):
			e.versions.put(opportunityOf(b.Header), version{id: b.ID, relayed: true})
			b.body = wanted
			e.newTransfer(b).begin()
		}
	}
}
