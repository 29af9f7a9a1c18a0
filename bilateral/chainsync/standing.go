package chainsync

import (
	"cmp"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/wire"
)

// An order costs a round trip, and across an ocean that is most of the delay. So a
// node whose blocks mostly come from afar shares the stripes out among those
// links in advance, and each pushes its share of every block. No stripe has two
// such links, so nothing comes twice while blocks keep coming from that side.
const (
	// longLink is the least round trip that is worth a standing order.
	longLink = 80 * time.Millisecond
	// standingGrace is how long after the first header a node waits to hear of a push.
	standingGrace = 40 * time.Millisecond
	// standingMargin is how much later than an order a stripe may come to the
	// sender and still be pushed.
	standingMargin = 20 * time.Millisecond
	// minWorth is the least worth that earns a standing order, and minStanding the
	// fewest links that can carry a body between them without a queue.
	minWorth    = 0.2
	minStanding = 3
)

// standing is the standing orders of one link.
type standing struct {
	given    stripeSet // to the neighbour
	received stripeSet // from it
	worth    float64   // a moving mean: 1 if its pushes would have helped, -1 if they would have come twice
}

func (p *peer) onStanding(m standingMsg) error {
	p.standing.received = m.Stripes
	return nil
}

// honour pushes to a neighbour that has not heard of the block those stripes of
// its standing order that will be here before an order could be.
func (t *transfer) honour(c *contact, now clock.Time) {
	for s := range (c.peer.standing.received & t.every()).all() {
		if st := &t.stripe[s]; !t.missing.has(s) || st.planned && st.eta < now.Add(c.rtt+standingMargin) {
			t.push(c, s)
		}
	}
}

// expected returns the stripes under standing order whose link has not yet spoken.
func (t *transfer) expected() (stripes stripeSet) {
	for _, c := range t.block.contacts {
		if c.offered == 0 {
			stripes |= c.peer.standing.given
		}
	}
	return stripes
}

// reviewStanding judges each link by a transfer that is complete, and shares the
// stripes out anew among the best.
func (t *transfer) reviewStanding() {
	var best []*peer
	for _, c := range t.block.contacts {
		var verdict float64
		switch {
		case c.offered == 0 || c.rtt < longLink || c.firstWait > c.rtt+standingMargin: // it would not have pushed
		case c.firstHeard <= t.began.Add(standingGrace):
			verdict = 1
		default:
			verdict = -1
		}
		p := c.peer
		p.standing.worth += (verdict - p.standing.worth) / 4
		if p.standing.worth > minWorth && p.relaying.penalty < brokenHold/2 {
			best = append(best, p)
		}
	}
	slices.SortStableFunc(best, func(a, b *peer) int { return cmp.Compare(b.standing.worth, a.standing.worth) })
	if best = best[:min(len(best), t.stripes)]; len(best) < min(minStanding, t.stripes) {
		best = nil
	}
	next := 0
	for _, p := range t.e.peers {
		var share stripeSet
		if slices.Contains(best, p) {
			for s := next; s < maxStripes; s += len(best) {
				share.add(s)
			}
			next++
		}
		if share != p.standing.given && !p.gone {
			p.standing.given = share
			p.link.Send(kindStanding, wire.Encode(standingMsg{Stripes: share}))
		}
	}
}
