package chainsync

import (
	"time"

	"github.com/stakemesh/stakemesh/clock"
)

// A late stripe is ordered again from those who hold it: one, then two more, then
// four. The first order stands. Nobody is banned, as an honest relay is late
// whenever its own supplier is; it only ranks lower for a while.
const (
	// lateSlack is what a stripe is given beyond its round trip and its bytes.
	lateSlack = 100 * time.Millisecond
	// maxWait is about the longest that an offer is believed, whatever time it names.
	maxWait = time.Second
	// What a late stripe adds to its supplier's penalty, if that had only expected
	// it or said that it held it, and the most that those add up to.
	brokenPromise = 25 * time.Millisecond
	brokenHold    = 100 * time.Millisecond
	maxPenalty    = time.Second
	// stallAfter is how often a stripe is late before the whole body is requested too.
	stallAfter = 3
	// maxPatience bounds the factor by which deadlines stretch on a slow network.
	maxPatience = 32
)

func (t *transfer) stretched(d time.Duration) time.Duration {
	return time.Duration(t.e.patience * float64(d+2*uplinkTime(t.size)))
}

// await sets the deadline of a stripe that is on its way.
func (t *transfer) await(s int, eta clock.Time, rtt time.Duration, now clock.Time) {
	st := &t.stripe[s]
	if st.state == choosing {
		st.state = awaited
	}
	st.planned, st.eta, st.mark = true, eta, st.run.Next()
	st.due = min(eta.Add(t.stretched(lateSlack+rtt+eta.Sub(now)/2)), now.Add(t.stretched(maxWait+4*rtt+4*uplinkTime(t.size))))
}

// overtake orders a stripe again if a new offer is far better than the one that
// was taken, which may have been a lie told to be first.
func (t *transfer) overtake(s int, choices []choice, now clock.Time) {
	enough := t.stripe[s].eta.Add(-t.stretched(maxWait / 2))
	if enough <= now {
		return
	}
	if c, eta := t.best(s, choices, now); c != nil && eta < enough && !c.ordered.has(s) {
		t.order(s, c, eta, now)
	}
}

// fallDue sets a stripe's next deadline, and reports whether it is late. It is not
// if a third of it has come since the last.
func (t *transfer) fallDue(s int, now clock.Time) bool {
	st := &t.stripe[s]
	var rtt time.Duration
	for _, c := range t.block.contacts {
		if c.ordered.has(s) {
			rtt = max(rtt, c.rtt)
		}
	}
	flowing := 3*(st.run.Next()-st.mark) >= t.start(s+1)-t.start(s)
	st.due, st.mark = now.Add((t.stretched(2*lateSlack)+2*rtt)<<min(st.lates, 6)), st.run.Next()
	if flowing {
		return false
	}
	for _, c := range t.block.contacts {
		switch r := &c.peer.relaying; {
		case !c.ordered.has(s):
		case c.tried.has(s):
			r.penalty = min(r.penalty+brokenHold, maxPenalty)
		case st.lates == 0:
			r.penalty = min(r.penalty+brokenPromise, maxPenalty)
		}
	}
	st.state, st.hedges = overdue, 1<<min(st.lates, 6)
	st.lates++
	t.stalled = t.stalled || st.lates >= stallAfter
	return true
}

func (t *transfer) hedge(s int, choices []choice, now clock.Time) {
	for st := &t.stripe[s]; st.hedges > 0; st.hedges-- {
		c, eta := t.best(s, choices, now)
		if c == nil {
			return
		}
		t.order(s, c, eta, now)
		st.hedged = true
	}
}

// seekHolders asks every neighbour to say when it holds what is missing.
func (t *transfer) seekHolders() {
	t.e.stats.LateRequests++
	for _, c := range t.block.contacts {
		if c.knows {
			c.send(kindWant, t.block, t.missing&^t.sought&^c.held)
		}
	}
	t.sought |= t.missing
}

// learnStripe notes who completed a stripe, and whether a second source that the
// node picked was as slow as the first. Only that shows a slow network and not a slow peer.
func (t *transfer) learnStripe(s int, from *peer) {
	from.relaying.penalty -= from.relaying.penalty / 4
	if st := &t.stripe[s]; st.hedged && from.picked() && t.e.time.now() > st.eta.Add(lateSlack) {
		t.slow++
	}
}

// learnBlock adjusts the deadlines and the penalties once a body is complete.
func (t *transfer) learnBlock() {
	e := t.e
	if 4*t.slow >= t.stripes {
		e.patience = min(2*e.patience, maxPatience)
	} else if t.sought == 0 {
		e.patience = max(0.95*e.patience, 1)
	}
	for _, p := range e.peers {
		p.relaying.penalty -= p.relaying.penalty / 32
	}
}
