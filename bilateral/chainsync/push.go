package chainsync

import (
	"cmp"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/merkle"
	"github.com/stakemesh/stakemesh/overlay"
)

// The first two hops of a block are pushed, as nobody can have ordered it yet and
// two pushes seldom meet. Later hops would mostly send what is already on its way.
const (
	// seedTime is how much of its uplink a source spends on pushes, unless one copy
	// takes longer.
	seedTime = 45 * time.Millisecond
	// A seed pushes each of its stripes on to onwardCopies of its onwardAmong
	// nearest neighbours.
	onwardCopies = 8
	onwardAmong  = 10
	// sourceDelay is added to a source's offers, so that its neighbours turn to one
	// another unless the pushes have failed.
	sourceDelay = 90 * time.Millisecond
)

// targets returns the neighbours to push to, the nearest and most reliable first.
func (t *transfer) targets() []*contact {
	var list []*contact
	for _, c := range t.block.contacts {
		if c.peer.heard && c.offered == 0 && c.peer.link.Kind() != overlay.Follower {
			list = append(list, c)
		}
	}
	t.e.cfg.Rand.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	slices.SortStableFunc(list, func(a, b *contact) int {
		return cmp.Compare(a.rtt+a.peer.relaying.penalty, b.rtt+b.peer.relaying.penalty)
	})
	return list
}

// seed pushes stripes into the network. One copy goes to the nearest neighbours.
// If there is time for a second, it goes to those at a middling distance: that is
// where most of the network is, even when the source is far from it.
func (t *transfer) seed(stripes stripeSet) {
	t.source = true
	all := t.targets()
	copies := int(seedTime / uplinkTime(t.size))
	if copies >= len(all) {
		t.pushTo(all, stripes, len(all), 0)
		return
	}
	band := min(max(len(all)*2/5, t.size/quietWindow)+1, len(all))
	t.pushTo(all[:band], stripes, 1, 0)
	if copies > 1 {
		middle := all[len(all)*3/10:]
		t.pushTo(middle[:min(band, len(middle))], stripes, 1, 1)
	}
}

// pushTo deals copies of each stripe round the targets, starting at the one given.
func (t *transfer) pushTo(targets []*contact, stripes stripeSet, copies, next int) {
	t.spread |= stripes
	for s := range stripes.all() {
		for range min(copies, len(targets)) {
			t.push(targets[next%len(targets)], s)
			next++
		}
	}
}

// push has the next advertise push stripe s, if the link's cap allows.
func (t *transfer) push(c *contact, s int) {
	if !c.push.has(s) && (c.push.size()+1)*(t.bytes(s)+merkle.PieceSize) <= maxPush {
		c.push.add(s)
		c.unsent.add(s)
	}
}

// acceptPushes counts on the stripes that neighbours have said they push, and
// pushes on those that come from a source.
func (t *transfer) acceptPushes(now clock.Time) {
	for _, c := range t.block.contacts {
		fresh := c.pushed &^ c.ordered
		c.pushed = 0
		for s := range (fresh & t.missing).all() {
			var eta clock.Time
			c.load, eta = c.load.with(t.bytes(s), c.rtt, now)
			eta = max(eta, c.ready[s].Add(hopDelay))
			c.ordered.add(s)
			switch st := &t.stripe[s]; {
			case st.state == awaited:
				st.eta = min(st.eta, eta)
			case st.state == choosing && c.peer.relaying.penalty < c.rtt+lateSlack:
				t.await(s, eta, c.rtt, now)
			}
		}
		switch onward := fresh &^ t.spread; {
		case !c.pushOn || onward == 0:
		case c.peer.link.Kind() == overlay.Private: // a relay stands in for its producer
			t.seed(onward)
		default:
			near := t.targets()
			t.pushTo(near[:min(onwardAmong, len(near))], onward, onwardCopies, t.e.cfg.Rand.IntN(onwardAmong))
		}
	}
}
