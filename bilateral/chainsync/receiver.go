package chainsync

import (
	"errors"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// receiver judges the broadcast's messages, and takes the blocks that it delivers.
//
//	Screen ──▶ screening ──header passes──▶ arrival ──Validate, Deliver──▶ intake ──▶ handed on
//
// Anyone with stake can wrap garbage in an honest header. So a message counts against a
// header only if its publisher may publish that header, and a wrong payload says nothing
// about the block. A verdict that rests on the node's own state is never Reject.
type receiver struct {
	env       *env
	tree      *tree
	checker   *checker
	intake    *intake
	ration    *ration
	onInvalid func(b *block, cause error)
	handOn    func(b *block, from stake.RelayKey) bool

	screenings []*screening // oldest first
	checking   bool         // some of their headers are in a check
	arrivals   []*arrival   // oldest first
	envelopes  recent[opportunity, envelopes]
	delays     delays
}

// envelopes is the messages that have been accepted for one opportunity.
type envelopes struct {
	ids   []broadcast.ID
	first clock.Time // when the wait for all of them began
}

// screening is a message that waits for its header to attach and to be checked.
type screening struct {
	message broadcast.Message
	header  *chain.Header
	block   *block // once it has attached; pinned
	answer  func(broadcast.Verdict)
	expiry  clock.Time
}

// arrival is a message whose header has passed.
type arrival struct {
	id        broadcast.ID
	block     *block // pinned
	from      stake.RelayKey
	size      int // as far as it is believed
	since     clock.Time
	awaited   clock.Time // from when its body is waited for
	check     *bodyCheck // held from when its payload is here until it is delivered
	delivered bool
	handedOn  bool
}

func (a *arrival) releaseCheck() {
	if a.check != nil {
		a.block.releaseCheck(a.check)
		a.check = nil
	}
}

// delays holds the sizes of the latest large bodies, and the part of their broadcastTime that
// they took. Leaders can be slow on purpose, so only the median part counts.
type delays struct {
	parts [15]float64
	sizes [15]int
	next  int
}

func (d *delays) add(size int, part float64) {
	d.sizes[d.next], d.parts[d.next] = size, part
	d.next = (d.next + 1) % len(d.parts)
}

func (d *delays) largest() int { return slices.Max(d.sizes[:]) }

func (d *delays) median() float64 {
	sorted := d.parts
	slices.Sort(sorted[:])
	return sorted[len(sorted)/2]
}

func (r *receiver) topic() broadcast.TopicConfig {
	return broadcast.TopicConfig{
		Name: topicName, MaxSize: chain.MaxBodySize, Rate: topicRate,
		Screen: r.screen, Validate: r.validate, Deliver: r.deliver, Abandon: r.abandon,
	}
}

func (r *receiver) screen(m broadcast.Message, answer func(broadcast.Verdict)) {
	headers, err := readHeaders(r.env.Rules, m.Preface)
	switch {
	case err != nil || rooted(headers[0]) && headers[0].BodySize != m.Size:
		answer(broadcast.Reject)
	case !r.env.MayPublish(headers[0], m.Publisher):
		answer(broadcast.Ignore)
	case r.isOwn(m):
		answer(broadcast.Expected)
	default:
		if len(r.screenings) == maxScreenings {
			r.finish(r.screenings[0], broadcast.Later)
		}
		r.screenings = append(r.screenings, &screening{message: m, header: headers[0], answer: answer, expiry: r.env.now().Add(arrivalLife)})
		r.advance()
	}
}

// isOwn reports whether the endpoint's publisher has sent m. A relay's broadcast also
// publishes what a hidden producer hands it, which is judged like any other block.
func (r *receiver) isOwn(m broadcast.Message) bool {
	if !m.Local {
		return false
	}
	h, err := r.env.Rules.ParseHeader(m.Preface)
	return err == nil && r.tree.blocks[h.ID] != nil && r.tree.blocks[h.ID].spread == publishing
}

// advance answers the screenings that can be answered, and hands on what has arrived.
func (r *receiver) advance() {
	if len(r.screenings)+len(r.arrivals) == 0 {
		return
	}
	var batch []*block
	for _, s := range slices.Clone(r.screenings) {
		verdict := r.judge(s)
		switch b := s.block; {
		case verdict != broadcast.Later:
			r.finish(s, verdict)
		case b == nil || !nearOwn(b):
		case r.checker.isDue(b) && !slices.Contains(batch, b):
			batch = append(batch, b)
		default:
			r.checker.watch(b)
		}
	}
	if len(batch) > 0 && !r.checking {
		r.checking = true
		r.checker.check(batch, func() { r.checking = false })
	}
	r.reviewArrivals()
	if len(r.screenings) > 0 {
		r.env.advanceAt(r.screenings[0].expiry)
	}
}

// judge attaches a screening's header if it can, and returns its verdict, or Later for none yet.
func (r *receiver) judge(s *screening) broadcast.Verdict {
	accepted, _ := r.envelopes.get(opportunityOf(s.header))
	if len(accepted.ids) >= maxEnvelopes && !slices.Contains(accepted.ids, s.message.ID) || r.env.now() >= s.expiry {
		return broadcast.Ignore
	}
	if s.block == nil {
		var err error
		if s.block, err = r.tree.attach(s.header); err != nil {
			return broadcast.Reject
		}
	}
	switch b := s.block; {
	case b == nil:
		return broadcast.Later
	case b.header == invalid && errors.Is(b.fault, ErrBadHeader):
		return broadcast.Reject
	case b.header == invalid || r.stale(b):
		return broadcast.Ignore
	case b.header == checked && nearOwn(b):
		return broadcast.Expected
	default:
		return broadcast.Later
	}
}

// stale reports whether b is no fresh block. A leader has no end of old slots to use.
func (r *receiver) stale(b *block) bool {
	return b.parent != nil && b.Slot < b.parent.Slot || b.Height+maxFreshDepth < r.tree.tip().Height && !r.tree.preferred(b.Header)
}

func (r *receiver) finish(s *screening, verdict broadcast.Verdict) {
	r.screenings = slices.DeleteFunc(r.screenings, func(o *screening) bool { return o == s })
	if verdict == broadcast.Expected {
		r.expect(s.message, s.block)
	}
	r.tree.unpin(s.block)
	s.answer(verdict)
}

func (r *receiver) expect(m broadcast.Message, b *block) {
	accepted, known := r.envelopes.get(opportunityOf(b.Header))
	if !known {
		accepted.first = r.env.now()
	}
	if !slices.Contains(accepted.ids, m.ID) {
		accepted.ids = append(accepted.ids, m.ID)
		r.envelopes.put(opportunityOf(b.Header), accepted)
	}
	if r.find(m.ID) != nil {
		return
	}
	size := m.Size
	if !rooted(b.Header) {
		size = believedSize(size, r.delays.largest())
	}
	r.arrivals = append(r.arrivals, &arrival{id: m.ID, block: r.tree.pin(b), from: m.From, size: size, since: r.env.now(), awaited: accepted.first})
	if len(r.arrivals) > maxArrivals {
		r.drop(r.arrivals[0])
	}
	r.ration.makeWay(m.Size)
}

func (r *receiver) find(id broadcast.ID) *arrival {
	if i := slices.IndexFunc(r.arrivals, func(a *arrival) bool { return a.id == id }); i >= 0 {
		return r.arrivals[i]
	}
	return nil
}

func (r *receiver) drop(a *arrival) {
	r.arrivals = slices.DeleteFunc(r.arrivals, func(o *arrival) bool { return o == a })
	a.releaseCheck()
	r.tree.unpin(a.block)
}

// reviewArrivals keeps a rival of the own chain until it expires, as neighbours that
// adopt it leave its header out of their tips.
func (r *receiver) reviewArrivals() {
	now := r.env.now()
	for _, a := range slices.Clone(r.arrivals) {
		switch b := a.block; {
		case a.delivered && b.own || now >= a.since.Add(arrivalLife):
			r.drop(a)
		case a.delivered && !a.handedOn && arrived(b) && r.tree.preferred(b.Header):
			a.handedOn = r.handOn(b, a.from)
		}
	}
	if len(r.arrivals) > 0 {
		r.env.advanceAt(r.arrivals[0].since.Add(arrivalLife))
	}
}

// validate waits for neither the store nor the consensus, so a small block is passed
// on as soon as any small message would be.
func (r *receiver) validate(m broadcast.Message, answer func(broadcast.Verdict)) {
	if r.isOwn(m) {
		answer(broadcast.Accept)
		return
	}
	check := r.checkOf(m)
	var v verdict
	r.env.offload(func() { v = check() }, func() {
		if v.wrong == nil && v.invalid == nil {
			answer(broadcast.Accept)
			return
		}
		r.env.stats.BodiesFetched++
		r.env.stats.BytesFetched += uint64(m.Size)
		if a := r.find(m.ID); a != nil && v.invalid != nil && a.block.header == checked && a.block.body != stored {
			r.onInvalid(a.block, v.invalid)
		}
		answer(broadcast.Reject)
		r.abandon(m, broadcast.ErrNotAccepted)
	})
}

// checkOf returns the work that judges a payload, without repeating what was done for another copy.
func (r *receiver) checkOf(m broadcast.Message) func() verdict {
	rules, store, a := r.env.Rules, r.env.Store, r.find(m.ID)
	switch {
	case a == nil || a.block.body == stored:
		return func() verdict {
			h, err := rules.ParseHeader(m.Preface)
			if err != nil {
				return verdict{wrong: err}
			}
			return checkUnlessStored(rules, store, h, m.Payload)
		}
	case a.block.header == invalid: // its body is, so no payload can be valid
		v := verdict{invalid: a.block.fault}
		return func() verdict { return v }
	default:
		a.releaseCheck()
		a.check = a.block.holdCheck(rules, m.Payload)
		return a.check.run
	}
}

func (r *receiver) deliver(m broadcast.Message) {
	a := r.find(m.ID)
	if a == nil || a.delivered {
		return
	}
	defer a.releaseCheck()
	b, now := a.block, r.env.now()
	if a.delivered = true; b.spread != publishing {
		b.spread = published
	}
	if m.Size > broadcast.MaxSmallSize {
		r.delays.add(m.Size, float64(now.Sub(a.since))/float64(broadcastTime(m.Size, r.env.Clock.SlotLength())))
	}
	// A copy that is in the intake already may turn out to be wrong, and this one cannot.
	if b.body != stored && b.header == checked && !r.intake.overflowing() {
		r.intake.add(b, m.Payload, nil)
		return
	}
	r.env.stats.BytesDuplicate += uint64(m.Size)
	r.env.advanceAt(now)
}

func (r *receiver) abandon(m broadcast.Message, _ error) {
	if a := r.find(m.ID); a != nil {
		r.drop(a)
		r.env.advanceAt(r.env.now())
	}
}

// awaitedUntil returns until when the body of b is left to the broadcast, on a link with
// that round trip. That is long past if the broadcast is not bringing it.
func (r *receiver) awaitedUntil(b *block, rtt time.Duration) clock.Time {
	for _, a := range r.arrivals {
		switch {
		case a.block != b || a.delivered:
		case a.check != nil: // a fetched copy would take as long to check
			return a.since.Add(arrivalLife)
		default:
			return a.awaited.Add(bodyPatience(a.size, rtt, r.env.Clock.SlotLength(), r.delays.median()))
		}
	}
	return 0
}
