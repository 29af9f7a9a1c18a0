package chainsync

import (
	"math"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/wire"
)

const (
	// A neighbour is sent better terms only if they gain it minGain, and at most
	// maxUpdates times a block: each costs a packet and its acknowledgement.
	minGain    = 30 * time.Millisecond
	maxUpdates = 2

	never = clock.Time(math.MaxInt64)
)

// advertise sends the header to each neighbour that lacks it, and new terms to
// each that they would help.
func (t *transfer) advertise() {
	now := t.e.time.now()
	for _, c := range t.block.contacts {
		var m terms
		switch {
		case !c.knows:
			t.honour(c, now)
			m, c.knows = t.termsFor(c, now), true
			c.peer.link.Send(kindAnnounce, wire.Encode(announceMsg{Header: t.block.Raw, Terms: m}))
		case c.unsent != 0 || c.wants&t.every()&^t.missing != 0 || t.wouldHelp(c, now):
			m = t.termsFor(c, now)
			c.updates++
			c.peer.link.Send(kindOffer, wire.Encode(offerMsg{Block: t.block.ID, Terms: m}))
		}
		for s := range m.Push.all() {
			c.peer.addFeed(t, t.start(s))
		}
	}
	t.pump() // only now, so that every header leaves before any piece
}

func (t *transfer) pump() {
	for _, c := range t.block.contacts {
		if len(c.peer.relaying.feeds) > 0 {
			c.peer.pump()
		}
	}
}

// readyFor returns when the node tells a neighbour that it will have stripe s, if
// it offers the stripe at all.
func (t *transfer) readyFor(c *contact, s int, now clock.Time) (at clock.Time, offered bool) {
	at, offered = now, true
	if st := &t.stripe[s]; t.missing.has(s) {
		at, offered = max(st.eta, now), st.planned && st.state != overdue
	}
	if t.source && !c.push.has(s) && !c.wants.has(s) {
		at = max(at, t.began.Add(sourceDelay+c.rtt))
	}
	return at, offered
}

func (t *transfer) wouldHelp(c *contact, now clock.Time) bool {
	if c.updates >= maxUpdates {
		return false
	}
	for s := range (t.every() &^ c.held &^ c.ordered).all() {
		at, offered := t.readyFor(c, s, now)
		if !offered || c.told != nil && at.Add(minGain) >= c.told[s] {
			continue
		}
		// The stripe needs half a round trip to get there, and c.ready lies half a
		// round trip after the neighbour's own estimate.
		if !c.offered.has(s) || max(at, now.Add(c.rtt)).Add(c.rtt+minGain) < c.ready[s] {
			return true
		}
	}
	return false
}

// termsFor returns the terms for a neighbour, and notes that they were given.
func (t *transfer) termsFor(c *contact, now clock.Time) terms {
	m := terms{Ready: make([]uint16, t.stripes), Push: c.unsent, PushOn: c.unsent != 0 && t.source}
	if c.unsent = 0; c.told == nil {
		c.told = slices.Repeat([]clock.Time{never}, t.stripes)
	}
	for s := range m.Ready {
		at, offered := t.readyFor(c, s, now)
		if !offered {
			continue
		}
		if c.told[s] = at; at == now && !t.missing.has(s) {
			m.Ready[s] = heldNow
			c.wants.remove(s)
			continue
		}
		wait := (at.Sub(now) + time.Millisecond - 1) / time.Millisecond
		m.Ready[s] = uint16(min(readyIn+wait, math.MaxUint16))
		t.stripe[s].promise = min(t.stripe[s].promise, at)
	}
	return m
}
