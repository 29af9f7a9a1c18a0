package gossip

import "time"

// A budget paces one direction, and shares it among links by start-time fair
// queueing: each link has a tally of its bytes, and the lowest goes next. A
// quiet link therefore never waits behind a flooding one.
type budget struct {
	perTick int
	left    int    // negative after a turn that overdrew it
	floor   uint64 // the tally of the last link served; idleness earns no credit
	top     uint64 // the highest tally; a new session starts there, so starting afresh earns none either
}

func newBudget(rate int) budget {
	perTick := rate / int(time.Second/tick)
	return budget{perTick: perTick, left: perTick}
}

// A direction is what a budget needs to know of one half of the sessions.
type direction struct {
	ready func(*session) bool
	turn  func(*session) (bytes int)
	tally func(*session) *uint64
}

// spend gives turns until the budget is used up or no link wants one.
func (b *budget) spend(sessions []*session, d direction) {
	for b.left > 0 {
		var next *session
		for _, s := range sessions {
			if (next == nil || *d.tally(s) < *d.tally(next)) && d.ready(s) {
				next = s
			}
		}
		if next == nil {
			break
		}
		if bytes := d.turn(next); bytes > 0 {
			b.floor = max(b.floor, *d.tally(next))
			*d.tally(next) = b.floor + uint64(bytes)
			b.top = max(b.top, *d.tally(next))
			b.left -= bytes
		}
	}
}

func (b *budget) refill() { b.left = min(b.left+b.perTick, b.perTick) }

// wake has a round follow: at once if the node was idle, else at the next tick.
func (g *Gossip) wake() {
	if !g.pending {
		g.pending = true
		g.clock.After(0, g.round)
	}
}

func (g *Gossip) round() {
	g.taking.refill()
	g.giving.refill()
	g.taking.spend(g.sessions, direction{(*session).canTake, (*session).take, func(s *session) *uint64 { return &s.taken }})
	g.giving.spend(g.sessions, direction{(*session).canGive, (*session).give, func(s *session) *uint64 { return &s.given }})
	if g.pending = g.taking.inDebt() || g.giving.inDebt(); g.pending {
		g.clock.After(tick, g.round)
	}
}

// inDebt reports whether the budget has yet to recover from its last turns.
func (b *budget) inDebt() bool { return b.left < b.perTick }
