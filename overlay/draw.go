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
		picks = o.evaluate(stamp, index, self, key)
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
	self, listed := index.FindRelay(o.self)
	if !listed {
		return 0, nil
	}
	for _, key := range o.cfg.TicketKeys {
		if bytes.Equal(key.Public(), index.Party(self).TicketKey) {
			return self, key
		}
	}
	return self, nil
}

// evaluate works out this relay's share of its party's tickets, which the
// party's relays take in turn. It keeps one ticket for each relay picked, since
// a second of the same time stamp would add nothing. It touches nothing
// that changes, so it can run off the loop.
func (o *Overlay) evaluate(stamp clock.Slot, index *stake.Index, self int, key fvrf.SecretKey) []pick {
	params := o.cfg.Params
	party, sampler := index.Party(self), Sampler{params, index.Distribution()}
	var picks []pick
	seen := map[stake.RelayKey]bool{}
	for j := range sampler.Tickets(self) {
		ticket := Ticket{Owner: party.ID, Stamp: stamp, Number: uint32(j + 1), Seed: index.Seed()}
		if params.Presenter(party, ticket).Key != o.self {
			continue
		}
		ticket = ticket.Drawn(key, params.Network)
		picked := sampler.Pick(self, ticket.Output)
		if relay := PickRelay(index.Party(picked), ticket.Output); picked != self && !seen[relay.Key] {
			seen[relay.Key] = true
			picks = append(picks, pick{relay, ticket.Encode()})
		}
	}
	return picks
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
