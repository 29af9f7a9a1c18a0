package chainsync

import (
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/merkle"
	"github.com/stakemesh/stakemesh/internal/wire"
)

// Each stripe is ordered where it should arrive soonest, and no earlier than it
// must be: until then a better offer may come. The node offers the stripe onward
// as soon as it has a plan, with its own estimate.
//
// Orders form no cycle. Estimates grow with each hop, and a node takes no offer
// that is later than an estimate it has given, except from one who holds the stripe.
const (
	// orderLead is how much earlier than needed an order is sent.
	orderLead = 10 * time.Millisecond
	// maxHold is the most round trips for which an order waits, as a warm link is
	// much faster than its estimate.
	maxHold = 3
	// offerBatch is how long new offers gather before the plan is made again.
	offerBatch = 5 * time.Millisecond
)

// choice is a neighbour's offer while a plan is made.
type choice struct {
	*contact
	planned load     // with the stripes that are not ordered yet
	from    []uint16 // the order to send
}

// plan orders what can wait no longer, and deals with what is late.
func (t *transfer) plan(now clock.Time) {
	choices := make([]choice, 0, len(t.block.contacts))
	for _, c := range t.block.contacts {
		if c.offered != 0 {
			choices = append(choices, choice{contact: c, planned: c.load})
		}
	}
	late := false
	for i := range t.stripes {
		s := (t.first + i) % t.stripes
		if !t.missing.has(s) {
			continue
		}
		st := &t.stripe[s]
		if st.state == choosing {
			t.choose(s, choices, now)
		}
		if st.state == choosing {
			continue
		}
		if st.state == awaited {
			t.overtake(s, choices, now)
		}
		if now >= st.due && t.fallDue(s, now) {
			late = true
		}
		t.hedge(s, choices, now)
		t.alarm.set(st.due)
	}
	for _, c := range choices {
		if len(c.from) > 0 {
			c.peer.link.Send(kindOrder, wire.Encode(orderMsg{Block: t.block.ID, From: c.from}))
		}
	}
	if late {
		t.seekHolders()
	}
}

// left returns about how many bytes of stripe s are missing.
func (t *transfer) left(s int) int { return (t.start(s+1) - t.stripe[s].run.Next()) * merkle.PieceSize }

// best returns the offer of stripe s that ranks first, and when it would arrive.
func (t *transfer) best(s int, choices []choice, now clock.Time) (best *choice, eta clock.Time) {
	st, size := &t.stripe[s], t.left(s)
	for i := range choices {
		c := &choices[i]
		if !c.offered.has(s) || c.tried.has(s) || !c.held.has(s) && (st.state == overdue || c.ready[s] > st.promise) {
			continue
		}
		_, at := c.planned.with(size, c.rtt, now.Add(c.rtt))
		at = max(at, c.ready[s].Add(hopDelay))
		if best == nil || at.Add(c.peer.relaying.penalty) < eta.Add(best.peer.relaying.penalty) {
			best, eta = c, at
		}
	}
	if best != nil {
		best.planned, _ = best.planned.with(size, best.rtt, now.Add(best.rtt))
	}
	return best, eta
}

func (t *transfer) choose(s int, choices []choice, now clock.Time) {
	st := &t.stripe[s]
	c, eta := t.best(s, choices, now)
	if c == nil {
		st.state, st.due, st.mark = awaited, now, st.run.Next()
		return
	}
	penalty := c.peer.relaying.penalty
	at := min(eta.Add(-linkTime(t.left(s), c.rtt)-c.rtt-orderLead), t.began.Add(maxHold*c.rtt)).Add(penalty)
	// A link that is long, or far by the node's standards, waits for nearer ones to speak.
	at = max(at, t.began.Add(max((c.rtt-longLink)*2/5, c.rtt-t.typicalRTT*3/2)))
	if c.rtt >= longLink && t.expected().has(s) {
		at = max(at, t.began.Add(standingGrace))
	}
	if at <= now {
		t.order(s, c, eta, now)
		return
	}
	st.planned, st.eta = true, eta.Add(penalty)
	t.alarm.set(at)
}

func (t *transfer) order(s int, c *choice, eta, now clock.Time) {
	c.load, _ = c.load.with(t.left(s), c.rtt, now.Add(c.rtt))
	c.from = append(c.from, uint16(t.stripe[s].run.Next()))
	c.ordered.add(s)
	if c.held.has(s) {
		c.tried.add(s)
	}
	r := &c.peer.relaying
	r.expected = min(r.expected+t.left(s), 2*chain.MaxBodySize)
	t.await(s, eta, c.rtt, now)
}
