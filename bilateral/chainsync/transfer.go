package chainsync

import (
	"errors"
	"fmt"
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
	source  bool      // the block entered the network here
	stalled bool      // the whole body may be requested too
	slow    int       // stripes for which a second source was no faster
	first   int       // the stripe that is planned first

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
	t.pieces, t.source = pieces, true
	t.seed(t.every())
	t.review()
}

// begin starts to fetch a block that neighbours have announced.
func (t *transfer) begin() {
	t.pieces, t.missing = make([][]byte, t.count), t.every()
	for s := range t.stripe {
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
	if t.missing != 0 {
		t.acceptPushes()
		t.plan()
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

func (p *peer) onPiece(payload []byte) error {
	f, err := readFrame(payload)
	if err != nil {
		return err
	}
	if !p.meter(len(f.data)) {
		p.leave()
		p.link.Close(errors.New("the peer pushes more than any leader would"))
		p.e.advance()
		return nil
	}
	b := p.e.tree.blocks[f.block]
	switch {
	case b != nil && b.transfer != nil:
		if len(p.relaying.stash) > 0 {
			p.unstash(b.transfer)
		}
		return b.transfer.take(p, f, payload)
	case b == nil || b.body == unwanted:
		p.stash(payload)
	default:
		p.e.stats.BytesDuplicate += uint64(len(f.data))
	}
	return nil
}

// meter counts the bytes of a piece, and reports whether the link is within what
// it was ordered to send and may push.
func (p *peer) meter(size int) bool {
	r := &p.relaying
	if r.expected > 0 {
		r.expected -= min(size, merkle.PieceSize)
		return true
	}
	now := p.e.time.now()
	slots := now.Sub(r.unaskedAt).Seconds() / min(p.e.cfg.Clock.SlotLength(), time.Second).Seconds()
	r.unasked, r.unaskedAt = int(max(float64(r.unasked)-slots*maxPush, 0))+size, now
	return r.unasked <= maxUnasked
}

func (p *peer) stash(payload []byte) {
	r := &p.relaying
	r.stash, r.stashBytes = append(r.stash, payload), r.stashBytes+merkle.PieceSize
	if r.stashBytes > maxPush {
		r.stash[0], r.stash, r.stashBytes = nil, r.stash[1:], r.stashBytes-merkle.PieceSize
	}
}

// unstash takes the pieces of t that came early.
func (p *peer) unstash(t *transfer) {
	r := &p.relaying
	stash := r.stash
	r.stash, r.stashBytes = nil, 0
	for _, payload := range stash {
		if f, _ := readFrame(payload); f.block != t.block.ID {
			p.stash(payload)
		} else if err := t.take(p, f, payload); err != nil {
			p.ban(err)
			p.e.retry.set(p.e.time.now())
			return
		}
	}
}

// take proves a piece and passes it on. Any link may supply a stripe's next piece.
func (t *transfer) take(from *peer, f frame, payload []byte) error {
	if f.number >= t.count {
		return violation("piece %d of block %s, which has %d", f.number, f.block, t.count)
	}
	s := t.stripeOf(f.number)
	st := &t.stripe[s]
	if !t.missing.has(s) || f.number != st.run.Next() {
		t.e.stats.BytesDuplicate += uint64(len(f.data))
		return nil
	}
	if !st.run.Accept(f.data) {
		return fmt.Errorf("%w: piece %d of block %s", ErrBadPiece, f.number, f.block)
	}
	t.pieces[f.number], t.progressed = payload, t.e.time.now()
	for _, c := range t.block.contacts {
		if len(c.peer.relaying.feeds) > 0 {
			c.peer.pump()
		}
	}
	if st.run.Next() == t.start(s+1) {
		t.complete(s, from)
	}
	return nil
}

func (t *transfer) complete(s int, from *peer) {
	t.missing.remove(s)
	t.learn(s, from)
	awaited := false
	for _, c := range t.block.contacts {
		if c.ordered.has(s) && c.peer != from {
			c.send(kindCancel, t.block, 1<<s)
		}
		c.ordered.remove(s)
		awaited = awaited || c.wants.has(s)
	}
	if awaited {
		t.advertise()
	}
	if t.missing == 0 && t.block.body == wanted {
		t.e.deliver(t.block, &delivery{pieces: t.pieces})
	}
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
