package overlay

import (
	"bytes"
	"slices"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// A ticketID names a ticket: a VRF has one output for each.
type ticketID struct {
	owner  stake.PartyID
	stamp  clock.Slot
	number uint32
}

// A heldTicket is one of the peer's that keeps a link open. There is at most one
// for each time stamp.
type heldTicket struct {
	ticketID
	index *stake.Index // under which it was admitted
	rank  rank
}

// A claim is a ticket that has passed every check but that of its proof.
type claim struct {
	ticket Ticket
	index  *stake.Index
	owner  int
}

// onTicket is "Handling incoming connections" in Figure 5.
func (l *link) onTicket(payload []byte) {
	o := l.overlay
	ticket, err := ParseTicket(payload)
	if err != nil {
		o.noteRefusal(l, ErrMalformed)
		l.Close(ErrMalformed)
		return
	}
	c, refusal := o.weigh(ticket, l.peer)
	if refusal.disputesIndex() && o.cfg.SwitchGrace > 0 {
		l.wait(ticket)
		return
	}
	l.stopWaiting(ticket.Stamp)
	l.consider(c, refusal)
}

// consider refuses a ticket for its claims, or has its proof checked.
func (l *link) consider(c claim, refusal Refusal) {
	switch {
	case refusal != accepted:
		l.refuse(c.ticket.Stamp, refusal)
	case len(l.claims) >= l.overlay.allowance():
		l.Close(errTooFast)
	default:
		if l.claims = append(l.claims, c); len(l.claims) == 1 {
			l.checkNextProof()
		}
	}
}

// checkNextProof checks one proof at a time, and a bad one ends the connection.
// So a forger gets one check for each handshake.
func (l *link) checkNextProof() {
	o, c := l.overlay, l.claims[0]
	var valid bool
	o.cfg.Clock.Offload(func() {
		valid = o.checker.checkProof(c.ticket, c.index, c.owner)
	}, func() {
		if l.closing {
			return
		}
		if !valid {
			l.refuse(c.ticket.Stamp, ErrBadProof)
			l.Close(ErrBadProof)
			return
		}
		if refusal := l.hold(c); refusal != accepted {
			l.refuse(c.ticket.Stamp, refusal)
		} else {
			l.Send(KindTicketAnswer, encodeTicketAnswer(c.ticket.Stamp, accepted))
			l.start()
		}
		if l.claims = l.claims[1:]; len(l.claims) > 0 {
			l.checkNextProof()
		} else {
			l.claims = nil
		}
	})
}

// hold lets a valid ticket keep the link open, if it is free and there is room.
func (l *link) hold(c claim) Refusal {
	o := l.overlay
	sampler := Sampler{o.cfg.Params, c.index.Distribution()}
	held := heldTicket{ticketID{c.index.Party(c.owner).ID, c.ticket.Stamp, c.ticket.Number}, c.index, sampler.rank(c.owner)}
	if refusal := o.checker.checkStamp(held.stamp); refusal != accepted { // the check took time
		return refusal
	}
	if user := o.inUse[held.ticketID]; user != nil && user != l {
		return ErrInUse
	}
	if i := slices.IndexFunc(l.inbound, func(t heldTicket) bool { return t.stamp == held.stamp }); i >= 0 {
		l.inbound[i].index, l.inbound[i].rank = held.index, held.rank // the index may have changed
		o.weakest = nil
		return accepted
	}
	if len(l.inbound) == 0 {
		self, _ := c.index.FindRelay(o.self) // the ticket picked it
		if o.inbound >= sampler.InboundLimit(self, len(c.index.Party(self).Relays)) && !o.evictBelow(o.rank(held)) {
			return ErrFull
		}
		o.inbound++
	}
	l.inbound = append(l.inbound, held)
	o.inUse[held.ticketID], o.weakest = l, nil
	return accepted
}

// evictBelow ends the inbound tickets of the lowest-ranked link, if that is
// below the given rank. A ticket without weight evicts nobody, not even by a tie.
func (o *Overlay) evictBelow(newcomer rank) bool {
	if o.weakest == nil {
		o.weakest = o.findWeakest()
	}
	victim := o.weakest
	if victim == nil || newcomer.weight == 0 || !newcomer.above(victim.rank()) {
		return false
	}
	for _, t := range victim.inbound {
		victim.refuse(t.stamp, ErrFull)
	}
	victim.dropInbound(func(heldTicket) bool { return true })
	victim.closeIfLapsed(ErrFull)
	return true
}

// findWeakest returns the link whose inbound tickets rank lowest, if any has one. Of
// equals it takes the lowest key, so that a seed repeats a run.
func (o *Overlay) findWeakest() (weakest *link) {
	var lowest rank
	for _, l := range o.links {
		if len(l.inbound) == 0 {
			continue
		}
		r := l.rank()
		if weakest == nil || lowest.above(r) || r == lowest && bytes.Compare(l.peer[:], weakest.peer[:]) < 0 {
			weakest, lowest = l, r
		}
	}
	return weakest
}

// rank returns the best rank among the link's inbound tickets.
func (l *link) rank() rank {
	best := l.overlay.rank(l.inbound[0])
	for _, t := range l.inbound[1:] {
		if r := l.overlay.rank(t); r.above(best) {
			best = r
		}
	}
	return best
}

// rank gives no weight to a ticket whose index has been taken back: the stake that
// stood behind it there may never have existed.
func (o *Overlay) rank(t heldTicket) rank {
	if o.epochs.At(t.stamp).Digest() != t.index.Digest() {
		return rank{party: t.owner}
	}
	return t.rank
}

func (l *link) dropInbound(drop func(heldTicket) bool) {
	if len(l.inbound) == 0 {
		return
	}
	l.inbound = slices.DeleteFunc(l.inbound, func(t heldTicket) bool {
		if !drop(t) {
			return false
		}
		delete(l.overlay.inUse, t.ticketID)
		l.overlay.weakest = nil
		return true
	})
	if len(l.inbound) == 0 {
		l.overlay.inbound--
	}
}

func (l *link) refuse(stamp clock.Slot, reason Refusal) {
	l.overlay.noteRefusal(l, reason)
	l.Send(KindTicketAnswer, encodeTicketAnswer(stamp, reason))
}

func (o *Overlay) noteRefusal(l *link, reason Refusal) {
	o.refused[reason]++
	if o.cfg.OnRefuse != nil {
		o.cfg.OnRefuse(l.peer, reason)
	}
}
