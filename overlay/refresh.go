package overlay

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/stake"
)

func (o *Overlay) refreshSoon() {
	stop(o.refresh[0], o.refresh[1])
	o.refresh[0] = o.cfg.Clock.After(0, o.refreshNow)
}

// refreshNow is "Initialization" and "Refresh Operation" in Figure 5. It works
// out from the time what is due, so it does no harm to run it at any moment.
func (o *Overlay) refreshNow() {
	c, params := o.cfg.Clock, o.cfg.Params
	linger := 2*params.DialWindow + params.Skew
	now := c.Now()
	oldest, lingering := params.Stamps(max(clock.SlotAt(c, now.Add(-linger)), o.cfg.Start))
	o.expireBefore(oldest)

	first, last := params.Stamps(max(clock.SlotAt(c, now), o.cfg.Start))
	// Those far ahead were drawn while the clock was wrong.
	o.dropDraws(func(stamp clock.Slot) bool { return stamp < oldest || stamp > last+params.Refresh })
	routine := len(o.draws) > 0
	for stamp := first; stamp <= last; stamp += params.Refresh {
		index, before := o.epochs.at(stamp), o.draws[stamp]
		if before == nil || before.Digest() != index.Digest() {
			o.draw(stamp, index, routine && before == nil)
		}
	}

	next := min(clock.Start(c, last+params.Refresh), clock.Start(c, lingering+params.Refresh).Add(linger))
	stop(o.refresh[0], o.refresh[1])
	o.refresh[0] = c.At(next, o.refreshNow)
	// Should the clock step far back, next would be far off.
	o.refresh[1] = c.After(o.period()+o.window, o.refreshNow)
}

func (o *Overlay) expireBefore(oldest clock.Slot) {
	// One more life is kept, in case the clock is ahead and steps back.
	o.epochs.dropBefore(oldest - o.cfg.Params.Expiry(0))
	shown := func(t shownTicket) bool { return t.stamp < oldest }
	held := func(t heldTicket) bool { return t.stamp < oldest }
	expiring := func(l *link) bool {
		return slices.ContainsFunc(l.outbound, shown) || slices.ContainsFunc(l.inbound, held)
	}
	for _, l := range o.links.where(expiring) {
		l.outbound = slices.DeleteFunc(l.outbound, shown)
		l.dropInbound(held)
		l.closeIfLapsed(ErrLapsed)
	}
}

// dropDraws gives up the relay's own tickets of some time stamps.
func (o *Overlay) dropDraws(drop func(stamp clock.Slot) bool) {
	maps.DeleteFunc(o.draws, func(stamp clock.Slot, _ *stake.Index) bool { return drop(stamp) })
	dropped := func(t ownTicket) bool { return drop(t.stamp) }
	for _, w := range o.wishes.where(func(w *wish) bool { return slices.ContainsFunc(w.tickets, dropped) }) {
		w.tickets = slices.DeleteFunc(w.tickets, dropped)
		o.forgetIfIdle(w)
	}
}

// A pick is a drawn ticket with the relay that it is for.
type pick struct {
	relay  stake.Relay
	ticket []byte
}

// draw is SamCon, for all of one time stamp. Routine draws spread their dials.
func (o *Overlay) draw(stamp clock.Slot, index *stake.Index, routine bool) {
	if o.draws[stamp] != nil {
		o.dropDraws(func(s clock.Slot) bool { return s == stamp })
	}
	o.draws[stamp] = index
	self, key := o.identity(index)
	if key == nil {
		return
	}
	current := func() bool { return !o.closed && o.draws[stamp] == index }
	var picks []pick
	o.cfg.Clock.Offload(func() {
		picks = drawPicks(o.checker, index, self, key, stamp)
	}, func() {
		for _, p := range picks {
			use := func() {
				if current() {
					o.addTicket(p.relay, stamp, p.ticket)
				}
			}
			if window := o.cfg.Params.DialWindow; routine && window > 0 {
				o.cfg.Clock.After(time.Duration(o.cfg.Rand.Int64N(int64(window))), use)
			} else {
				use()
			}
		}
	})
}

// identity returns this relay's party in an index, and its key there. The key is
// nil if the relay is not listed, or does not hold the key.
func (o *Overlay) identity(index *stake.Index) (self int, key fvrf.SecretKey) {
	self, listed := index.FindRelay(o.checker.Self)
	if !listed {
		return 0, nil
	}
	for _, key := range o.cfg.Keys {
		if bytes.Equal(key.Public(), index.Party(self).VRFKey) {
			return self, key
		}
	}
	return self, nil
}

// drawPicks evaluates this relay's share of its party's tickets, which the
// party's relays take in turn. It keeps one ticket for each relay picked, since
// a second of the same time stamp would add nothing.
func drawPicks(c Checker, index *stake.Index, self int, key fvrf.SecretKey, stamp clock.Slot) []pick {
	party, sampler := index.Party(self), Sampler{c.Params, index.Distribution()}
	var picks []pick
	seen := map[stake.RelayKey]bool{}
	for j := range sampler.Tickets(self) {
		ticket := Ticket{Owner: party.ID, Stamp: stamp, Number: uint32(j + 1), Seed: index.Seed()}
		if c.Params.Presenter(party, ticket).Key != c.Self {
			continue
		}
		ticket = ticket.Drawn(key, c.Params.Network)
		picked := sampler.Pick(self, ticket.Output)
		if relay := PickRelay(index.Party(picked), ticket.Output); picked != self && !seen[relay.Key] {
			seen[relay.Key] = true
			picks = append(picks, pick{relay, ticket.Encode()})
		}
	}
	return picks
}
