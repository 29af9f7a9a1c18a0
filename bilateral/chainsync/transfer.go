package chainsync

import (
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/internal/merkle"
	"github.com/stakemesh/stakemesh/internal/wire"
)

// transfer is one body that travels in stripes. It is kept for a while after it
// is complete, for the neighbours that are slower.
type transfer struct {
	layout
	e     *Endpoint
	block *block // pinned
	alarm alarm

	pieces  [][]byte // the Piece messages; of each stripe, a prefix is there
	stripe  []stripe
	missing stripeSet
	sought  stripeSet // neighbours were asked to say when they hold these
	spread  stripeSet // pushed to neighbours
	source  bool      // the block enters the network here
	stalled bool      // the whole body may be requested too
	slow    int       // stripes for which a second source was no faster
	first   int       // the stripe that is planned first

	// typicalRTT is the median over the links.
	typicalRTT        time.Duration
	began, progressed clock.Time
}

type stripeState uint8

const (
	choosing stripeState = iota // among the offers, until an order can wait no longer
	awaited                     // ordered or pushed, and not yet due
	overdue                     // only those who hold it are asked
)

type stripe struct {
	run     merkle.Run
	state   stripeState
	planned bool       // eta is set
	eta     clock.Time // when it should be complete
	promise clock.Time // the earliest eta that was ever offered on
	due     clock.Time
	mark    int // the next piece when due was set
	lates   int
	hedged  bool // a holder was ordered from, after it was late
	hedges  int  // how many more holders to order from
}

// makeRoom reports whether b may have a transfer, and evicts others for it:
// those that are done or stuck before those under way, and the oldest first.
func (e *Endpoint) makeRoom(b *block) bool {
	for {
		size := b.BodySize
		var victim *transfer
		for _, t := range e.transfers {
			size += t.size
			if victim == nil || victim.underWay() && (!t.underWay() || t.block.Slot < victim.block.Slot) {
				victim = t
			}
		}
		if len(e.transfers) < maxTransfers && size <= maxTransferBytes {
			return true
		}
		if victim.underWay() && victim.block.Slot >= b.Slot && !b.own {
			return false
		}
		victim.close()
	}
}

func (e *Endpoint) newTransfer(b *block) *transfer {
	now := e.time.now()
	t := &transfer{layout: layoutOf(b.Header), e: e, block: e.tree.pin(b), began: now, progressed: now}
	t.alarm = alarm{time: &e.time, ring: t.ring}
	t.stripe, t.first = make([]stripe, t.stripes), e.cfg.Rand.IntN(t.stripes)
	b.transfer, e.transfers = t, append(e.transfers, t)
	for _, p := range e.peers {
		if !p.gone && (p.contact(b) != nil || p.claim.id != b.ID && p.index(b) < 0) {
			p.addContact(b)
		}
	}
	var rtts []time.Duration
	for _, c := range b.contacts {
		rtts = append(rtts, c.rtt)
	}
	if slices.Sort(rtts); len(rtts) > 0 {
		t.typicalRTT = rtts[len(rtts)/2]
	}
	return t
}

// publish sends out a block that did not come from the network.
func (e *Endpoint) publish(b *block, pieces [][]byte) {
	e.makeRoom(b)
	t := e.newTransfer(b)
	t.pieces = pieces
	t.seed(t.every())
	t.review()
}

// begin starts to fetch a block that neighbours have announced.
func (t *transfer) begin() {
	t.pieces, t.missing = make([][]byte, t.count), t.every()
	for s := range t.stripe {
		t.stripe[s].promise = never
		t.stripe[s].run = merkle.NewRun(t.block.BodyRoot, t.size, t.start(s))
	}
	t.review()
	t.alarm.set(t.began) // for the stashes: a bad piece bans, which the caller's link must survive
}

func (t *transfer) underWay() bool { return t.missing != 0 && !t.stalled }

func (t *transfer) ring() {
	for _, c := range slices.Clone(t.block.contacts) {
		c.peer.unstash(t)
	}
	if t.e.time.now() >= t.expiry() {
		t.close()
		t.e.advance()
		return
	}
	stalled := t.stalled
	if t.review(); t.stalled != stalled {
		t.e.advance()
	}
}

func (t *transfer) expiry() clock.Time {
	return t.progressed.Add(max(transferLife, 15*t.e.cfg.Clock.SlotLength()))
}

// review acts on all that is known of the transfer. It is harmless at any time.
func (t *transfer) review() {
	now := t.e.time.now()
	if t.acceptPushes(now); t.missing != 0 {
		t.plan(now)
	}
	t.advertise()
	t.alarm.set(t.expiry())
}

func (t *transfer) close() {
	b := t.block
	for _, c := range b.contacts {
		c.send(kindDecline, b, c.peer.dropFeeds(t, t.every()))
		c.send(kindCancel, b, c.ordered)
	}
	t.alarm.stop()
	b.transfer, b.contacts = nil, nil
	t.e.transfers = slices.DeleteFunc(t.e.transfers, func(o *transfer) bool { return o == t })
	t.e.tree.unpin(b)
}

// withdraw forgets a neighbour's offer of some stripes. Those that only it was
// to send fall due at once.
func (t *transfer) withdraw(c *contact, stripes stripeSet) {
	lost := c.ordered & stripes
	c.offered, c.held, c.pushed, c.ordered = c.offered&^stripes, c.held&^stripes, c.pushed&^stripes, c.ordered&^stripes
	for _, other := range t.block.contacts {
		lost &^= other.ordered
	}
	now := t.e.time.now()
	for s := range lost.all() {
		t.stripe[s].due, t.stripe[s].mark = now, t.stripe[s].run.Next()
	}
	t.alarm.set(now)
}

func (p *peer) onDecline(m stripesMsg) error {
	if b, c := p.lookUp(m.Block); c != nil && b.transfer != nil {
		b.transfer.withdraw(c, m.Stripes)
	}
	return nil
}

// send sends a Cancel, Decline or Want, unless it names no stripe.
func (c *contact) send(kind fnet.Kind, b *block, stripes stripeSet) {
	if stripes != 0 && !c.peer.gone {
		c.peer.link.Send(kind, wire.Encode(stripesMsg{Block: b.ID, Stripes: stripes}))
	}
}
