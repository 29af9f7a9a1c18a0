package chainsync

import (
	"cmp"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/merkle"
	"github.com/stakemesh/stakemesh/internal/wire"
	"github.com/stakemesh/stakemesh/overlay"
)

// T holds the settings of the relay.
var T = struct {
	StripePieces, MaxStripes, Among, PushOn, OnAmong, MaxCopies, Updates, FarN, Pushers, MinPushers, Bands                                              int
	Window, Uplink, SeedTime, Hop, Lead, Hold, Gain, Deter, Slack, Load, Batch, Far, Far2, Margin, Grace, Alpha, Worth, Span, Band, Burst, Wait, Switch float64
}{StripePieces: 4, MaxStripes: 32, Among: 10, PushOn: 4, OnAmong: 10, MaxCopies: 2, Updates: 2, FarN: 0, Pushers: 11, MinPushers: 3, Bands: 1, Window: 48000.0, Uplink: 6000000.0, SeedTime: 45, Hop: 10, Lead: 10, Hold: 3, Burst: 6e3, Wait: 1, Switch: 1000, Gain: 30, Deter: 90, Slack: 100, Load: 0, Batch: 5, Far: 150, Far2: 80, Margin: 20, Grace: 40, Alpha: 0.25, Worth: 0.2, Span: 0.7, Band: 0.4}

func ms(x float64) time.Duration { return time.Duration(x * float64(time.Millisecond)) }

func uplinkTime(size int) time.Duration {
	return time.Duration(float64(size) / T.Uplink * float64(time.Second))
}

// linkTime estimates how long size bytes take on a quiet link.
func linkTime(size int, rtt time.Duration) time.Duration {
	return max(time.Duration(float64(rtt)*float64(size)/T.Window), uplinkTime(size))
}

// carry returns when size bytes that can start to arrive at start are all there,
// and until when they keep the link's pacer busy.
func carry(size int, rtt time.Duration, busy, start clock.Time) (done, stillBusy clock.Time) {
	stillBusy = max(busy, start.Add(-linkTime(int(T.Burst), rtt))).Add(linkTime(size, rtt))
	return max(stillBusy, start.Add(uplinkTime(size))), stillBusy
}

func (t *transfer) nearest(n int) []*contact {
	var list []*contact
	for _, c := range t.block.contacts {
		if c.peer.heard && c.peer.link.Kind() != overlay.Follower && c.offered == 0 {
			list = append(list, c)
		}
	}
	t.e.cfg.Rand.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
	slices.SortStableFunc(list, func(a, b *contact) int {
		return cmp.Compare(a.rtt+a.peer.relaying.penalty, b.rtt+b.peer.relaying.penalty)
	})
	return list[:min(n, len(list))]
}

func (t *transfer) seed(stripes stripeSet) {
	copies := min(max(int(ms(T.SeedTime)/uplinkTime(t.size)), 1), T.MaxCopies)
	if T.Bands == 0 {
		t.pushTo(t.nearest(T.Among), stripes, copies, 0)
		return
	}
	all := t.nearest(1 << 20)
	n := float64(len(all))
	for i := range copies {
		from := (T.Span - T.Band) * n * float64(i) / float64(max(copies-1, 1))
		width := max(T.Band*n, min(n, float64(t.size)/T.Window))
		t.pushTo(all[int(from):min(int(from+width+1), len(all))], stripes, 1, i)
	}
}

func (t *transfer) farthest(n int) []*contact {
	list := slices.DeleteFunc(t.nearest(1<<20), func(c *contact) bool { return c.rtt < ms(T.Far) })
	return list[max(len(list)-n, 0):]
}

func (t *transfer) pushTo(targets []*contact, stripes stripeSet, copies, next int) {
	t.spread |= stripes
	for s := range stripes.all() {
		for range min(copies, len(targets)) {
			t.pushStripe(targets[next%len(targets)], s)
			next++
		}
	}
}

func (t *transfer) pushStripe(c *contact, s int) {
	if !c.push.has(s) && (c.push.size()+1)*(t.bytes(s)+merkle.PieceSize) <= maxPush {
		c.push.add(s)
		c.unsent.add(s)
	}
}

func (t *transfer) acceptPushes() {
	now := t.e.time.now()
	for _, c := range t.block.contacts {
		fresh := c.pushed & t.missing &^ c.ordered
		if c.pushed = 0; fresh == 0 {
			continue
		}
		rtt := c.rtt
		for s := range fresh.all() {
			c.ordered.add(s)
			var eta clock.Time
			eta, c.busy = carry(t.bytes(s), rtt, c.busy, now)
			eta = max(eta, c.ready[s].Add(ms(T.Hop)))
			if st := &t.stripe[s]; st.state == choosing && c.peer.relaying.penalty < rtt+ms(T.Slack) {
				t.await(s, eta, rtt, now)
			} else if st.state == awaited {
				st.eta = min(st.eta, eta)
			}
		}
		if on := fresh &^ t.spread; c.pushOn && on != 0 {
			if c.peer.link.Kind() == overlay.Private {
				t.seed(on)
			} else {
				t.pushTo(t.nearest(T.OnAmong), on, T.PushOn, t.e.cfg.Rand.IntN(1<<16))
				t.pushTo(t.farthest(T.FarN), on, T.FarN, 0)
			}
		}
	}
}

func (t *transfer) await(s int, eta clock.Time, rtt time.Duration, now clock.Time) {
	st := &t.stripe[s]
	if st.state == choosing {
		st.state = awaited
	}
	st.planned, st.eta, st.mark = true, eta, st.run.Next()
	st.due = eta.Add(time.Duration(t.e.patience * float64(ms(T.Slack)+rtt+eta.Sub(now)/2+2*uplinkTime(t.size))))
}

type choice struct {
	*contact
	busy clock.Time
	from []uint16
}

func (t *transfer) plan() {
	now := t.e.time.now()
	var choices []choice
	for _, c := range t.block.contacts {
		if c.offered != 0 {
			choices = append(choices, choice{contact: c, busy: c.busy})
		}
	}
	var late stripeSet
	for i := range t.stripes {
		s := (t.first + i) % t.stripes
		if !t.missing.has(s) {
			continue
		}
		st := &t.stripe[s]
		if st.state == choosing {
			t.choose(s, choices, now)
		}
		if st.state != choosing && now >= st.due && t.fallDue(s, now) {
			late.add(s)
		}
		for st.hedges > 0 && t.choose(s, choices, now) {
			st.hedges, st.hedged = st.hedges-1, true
		}
		if st.state != choosing {
			t.alarm.set(st.due)
		}
	}
	for _, c := range choices {
		if len(c.from) > 0 {
			c.peer.link.Send(kindOrder, wire.Encode(orderMsg{Block: t.block.ID, From: c.from}))
		}
	}
	if late != 0 {
		t.e.stats.LateRequests++
		for _, c := range t.block.contacts {
			if c.knows {
				c.send(kindWant, t.block, t.missing&^t.sought&^c.held)
			}
		}
		t.sought |= t.missing
	}
}

func (t *transfer) choose(s int, choices []choice, now clock.Time) bool {
	st := &t.stripe[s]
	size := (t.start(s+1) - st.run.Next()) * merkle.PieceSize
	var best *choice
	var bestScore, bestETA clock.Time
	for i := range choices {
		c := &choices[i]
		switch {
		case !c.offered.has(s) || c.tried.has(s):
			continue
		case c.held.has(s):
		case st.state == overdue || st.promise != 0 && c.ready[s] > st.promise:
			continue
		}
		eta, _ := carry(size, c.rtt, c.busy, now.Add(c.rtt))
		eta = max(eta, c.ready[s].Add(ms(T.Hop)))
		if score := eta.Add(c.peer.relaying.penalty); best == nil || score < bestScore {
			best, bestScore, bestETA = c, score, eta
		}
	}
	if best == nil {
		if st.state == choosing {
			st.state, st.due, st.mark = awaited, now, st.run.Next()
		}
		return false
	}
	cost := linkTime(size, best.rtt)
	_, best.busy = carry(size, best.rtt, best.busy, now.Add(best.rtt))
	at := min(bestScore.Add(-cost-best.rtt-ms(T.Lead)), t.began.Add(time.Duration(T.Hold*float64(best.rtt))+best.peer.relaying.penalty))
	if best.rtt >= ms(T.Far2) && t.expected().has(s) {
		at = max(at, t.began.Add(ms(T.Grace)))
	}
	at = max(at, t.began.Add(time.Duration(T.Wait*float64(best.rtt-t.typicalRTT*3/2))))
	if st.state == choosing && at > now {
		st.planned, st.eta = true, bestETA.Add(best.peer.relaying.penalty)
		t.alarm.set(at)
		return false
	}
	_, best.contact.busy = carry(size, best.rtt, best.contact.busy, now.Add(best.rtt))
	best.from = append(best.from, uint16(st.run.Next()))
	best.ordered.add(s)
	if best.held.has(s) {
		best.tried.add(s)
	}
	r := &best.peer.relaying
	r.expected = min(r.expected+size, 2*chain.MaxBodySize)
	t.await(s, bestETA, best.rtt, now)
	return true
}

func (t *transfer) fallDue(s int, now clock.Time) bool {
	st := &t.stripe[s]
	pause := time.Duration(t.e.patience * float64(2*ms(T.Slack)+2*uplinkTime(t.size)))
	got := st.run.Next() - st.mark
	var rtt time.Duration
	for _, c := range t.block.contacts {
		if c.ordered.has(s) {
			rtt = max(rtt, c.rtt)
		}
	}
	st.due, st.mark = now.Add((pause+2*rtt)<<min(st.lates, 6)), st.run.Next()
	if 3*got*merkle.PieceSize >= t.bytes(s) {
		return false
	}
	for _, c := range t.block.contacts {
		if r := &c.peer.relaying; c.tried.has(s) && c.ordered.has(s) {
			r.penalty = min(r.penalty+ms(100), time.Second)
		} else if c.ordered.has(s) && st.lates == 0 {
			r.penalty = min(r.penalty+ms(25), time.Second)
		}
	}
	st.state, st.hedges = overdue, 1<<min(st.lates, 4)
	st.lates++
	t.stalled = t.stalled || st.lates >= 3
	return true
}

func (t *transfer) learn(s int, from *peer) {
	e, st := t.e, &t.stripe[s]
	from.relaying.penalty -= from.relaying.penalty / 4
	if st.hedged && e.time.now() > st.eta.Add(ms(T.Slack)) {
		t.slow++
	}
	if t.missing != 0 {
		return
	}
	t.reviewStanding()
	switch {
	case 4*t.slow >= t.stripes:
		e.patience = min(2*e.patience, 32)
	case t.sought == 0:
		e.patience = max(0.95*e.patience, 1)
	}
}

func (t *transfer) readyFor(c *contact, s int, now clock.Time) (clock.Time, bool) {
	st := &t.stripe[s]
	switch {
	case t.source && !c.push.has(s) && !c.wants.has(s):
		return t.began.Add(ms(T.Deter) + time.Duration(T.Load*float64(uplinkTime(t.size))) + c.rtt), true
	case !t.missing.has(s):
		return now, true
	}
	return max(st.eta, now), st.planned && st.state != overdue
}

func (t *transfer) wouldHelp(c *contact, now clock.Time) bool {
	if c.updates >= T.Updates {
		return false
	}
	rtt := c.rtt
	for s := range (t.every() &^ c.held &^ c.ordered).all() {
		at, ok := t.readyFor(c, s, now)
		if !ok || c.told != nil && max(at, now).Add(ms(T.Gain)) >= c.told[s] {
			continue
		}
		// Its ready time lies half a round trip after its own estimate.
		if !c.offered.has(s) || max(at, now.Add(rtt)).Add(rtt+ms(T.Gain)) < c.ready[s] {
			return true
		}
	}
	return false
}
