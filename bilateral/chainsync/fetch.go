package chainsync

import (
	"slices"
	"sort"
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/wire"
)

const (
	// firstWindow is small enough that a short catch-up is spread over several links.
	firstWindow = 32
	// requestSlack is what a request for a whole body is given for the peer's disk
	// and scheduler, beyond its round trips and its bytes.
	requestSlack = 250 * time.Millisecond
)

// requests is the whole bodies that a neighbour owes, in the order it must answer.
//
// A late request stays in the queue, and counts if it is answered after all.
// Being late only lets other links be asked too, and stops new requests here.
type requests struct {
	queue      []request
	bytes      int
	window     int    // how many may be outstanding
	partial    []byte // of the first, while its block is wanted
	got, total int    // its bytes so far, and the size that its first part announced
	lastAnswer clock.Time
	pauseUntil clock.Time // after it lacked a body
	deadline   alarm
}

type request struct {
	block      *block // pinned
	size       int    // a guess, if the header does not say
	asked, due clock.Time
	late       bool
	second     bool // another link was late with it
}

// pace is the recent speed of one link, averaged over the bodies of all links, so
// that deadlines follow a slow network or a slow node, and not one slow peer.
type pace struct{ bytes, seconds float64 }

func firstPace() pace { return pace{bytes: 64 << 10, seconds: 1.0 / 16} }

func (p pace) of(size int) time.Duration {
	return time.Duration(min(float64(size)*p.seconds/p.bytes, 3600) * float64(time.Second))
}

func (p *pace) observe(size int, took time.Duration) {
	took = min(max(took, 0), 4*p.of(size)+requestSlack/8)
	p.bytes += (float64(max(size, 1)) - p.bytes) / 8
	p.seconds += (took.Seconds() - p.seconds) / 8
}

// fetchBodies gets the bodies of the link's chain, if its checked part is
// preferred, up to a lookahead beyond the first prefix that is.
func (p *peer) fetchBodies() {
	e := p.e
	if p.arrived == p.checked || !e.preferred(p.path[p.checked-1].Header) && !p.heldForBodies() {
		return
	}
	now := e.time.now()
	if until := max(e.pauseUntil, p.requests.pauseUntil); now < until {
		e.retry.set(until)
		return
	}
	first := sort.Search(p.checked, func(i int) bool { return e.preferred(p.path[i].Header) })
	var ids []chain.ID
	for _, b := range p.path[min(p.arrived, first+bodyLookahead):min(p.checked, first+bodyLookahead)] {
		if b.body >= storing || p.waitsForStripes(b, now) {
			continue
		}
		if len(b.riders) == 0 && !p.mayRequest() || b.body == unwanted && !p.pay(b) {
			break
		}
		if len(b.riders) > 0 {
			r := b.riders[0]
			b.riders = b.riders[1:]
			e.deliver(b, &delivery{body: r.body, from: r.from})
		} else if b.timely < max(b.lates, 1) && !slices.Contains(b.askedOf, p) {
			// As many are asked as have failed, so n silent peers cost log n deadlines.
			p.request(b, now)
			ids = append(ids, b.ID)
		}
	}
	if len(ids) > 0 {
		p.link.Send(kindGetBodies, wire.Encode(getBodiesMsg{Blocks: ids}))
	}
}

// waitsForStripes reports whether b, which the neighbour has adopted, is left to its
// transfer. One who offers no stripes is asked for the whole body before long, or
// slow offers by others would keep it out.
func (p *peer) waitsForStripes(b *block, now clock.Time) bool {
	t := b.transfer
	if t == nil || !t.underWay() {
		return false
	}
	if c := p.contact(b); c != nil && t.missing&^c.offered == 0 {
		return true
	}
	until := t.began.Add(t.stretched(2 * maxWait))
	if now < until {
		p.e.retry.set(until)
	}
	return now < until
}

// heldForBodies reports whether the link's chain would be preferred, but has a
// header that the rules cannot judge although its slot has begun. They may need
// the bodies before it, as when a fork has moved stake; those are paid for as usual.
func (p *peer) heldForBodies() bool {
	if p.checked == len(p.path) || !p.e.preferred(p.head.Header) {
		return false
	}
	next := p.path[p.checked]
	return next.header == held && next.Slot <= clock.Current(p.e.cfg.Clock)
}

func (p *peer) mayRequest() bool {
	r := &p.requests
	n := len(r.queue)
	return p.e.intake.bytes < fullBacklog && (n == 0 || n < p.window() && r.bytes < maxRequestBytes && !r.queue[0].late)
}

// window returns how many requests the link may have, which leaves other links
// their share of the lookahead.
func (p *peer) window() int {
	return min(p.requests.window, max(bodyLookahead/max(p.e.busy, 1), firstWindow))
}

func (p *peer) request(b *block, now clock.Time) {
	r, size := &p.requests, b.BodySize
	if !rooted(b.Header) {
		size = int(p.e.pace.bytes)
	}
	r.bytes += size
	due := now.Add(2*p.rtt() + requestSlack + 4*p.e.pace.of(r.bytes))
	r.queue = append(r.queue, request{block: p.e.tree.pin(b), size: size, asked: now, due: due, second: len(b.askedOf) > 0})
	r.deadline.set(due)
	b.askedOf = append(b.askedOf, p)
	b.timely++
}

func (p *peer) checkDeadline() {
	r, now := &p.requests, p.e.time.now()
	if !slices.ContainsFunc(r.queue, func(q request) bool { return !q.late && q.due <= now }) {
		for _, q := range r.queue {
			if !q.late {
				r.deadline.set(q.due)
			}
		}
		return
	}
	p.e.stats.LateRequests++
	r.window = max(r.window/2, 1)
	for i := range r.queue {
		if q := &r.queue[i]; !q.late {
			q.late = true
			q.block.timely--
			q.block.lates++
		}
	}
	p.e.advance()
}

// answered removes the first request.
func (p *peer) answered() {
	r := &p.requests
	q := r.queue[0]
	r.queue[0], r.queue = request{}, r.queue[1:]
	r.bytes, r.partial, r.got = r.bytes-q.size, nil, 0
	if !q.late {
		q.block.timely--
	}
	q.block.askedOf = slices.DeleteFunc(q.block.askedOf, func(o *peer) bool { return o == p })
	p.e.tree.unpin(q.block)
}

func (p *peer) dropRequests() {
	for len(p.requests.queue) > 0 {
		p.answered()
	}
	p.requests.deadline.stop()
}

func (p *peer) owes(id chain.ID) bool {
	return len(p.requests.queue) > 0 && p.requests.queue[0].block.ID == id
}

func (p *peer) onBodyPart(payload []byte) error {
	f, err := readFrame(payload)
	if err != nil {
		return err
	}
	r := &p.requests
	if !p.owes(f.block) {
		return violation("a body that was not next: block %s", f.block)
	}
	if r.got == 0 {
		r.total = f.number
	}
	b := r.queue[0].block
	if f.number != r.total || rooted(b.Header) && r.total != b.BodySize || len(f.data) != min(r.total-r.got, maxPart) {
		return violation("a part of the wrong size for block %s", f.block)
	}
	switch {
	case b.body == stored:
	case r.total <= maxPart:
		r.partial = f.data
	case r.got == 0:
		r.partial = append(make([]byte, 0, r.total), f.data...)
	default:
		r.partial = append(r.partial, f.data...)
	}
	if r.got += len(f.data); r.got == r.total {
		p.onBody()
	}
	return nil
}

func (p *peer) onBody() {
	e, r := p.e, &p.requests
	q, now := r.queue[0], e.time.now()
	took := now.Sub(max(q.asked.Add(p.rtt()), r.lastAnswer))
	if !p.showsSlowness(q) {
		took = min(took, e.pace.of(r.total))
	}
	e.pace.observe(r.total, took)
	r.lastAnswer = now
	if !q.late {
		r.window = min(r.window+1, maxRequests)
	}
	if q.block.body == wanted && e.intake.bytes < maxBacklog {
		e.deliver(q.block, &delivery{body: r.partial, from: p})
	} else {
		e.stats.BytesDuplicate += uint64(r.total)
	}
	p.answered()
	if len(r.queue) <= p.window()/2 && r.bytes <= maxRequestBytes/2 {
		p.advance()
	}
}

// showsSlowness reports whether a slow answer may lengthen the deadlines. A peer can
// be slow on purpose, so it must be the only source, or a second that the node picked.
func (p *peer) showsSlowness(q request) bool {
	if q.second && p.picked() {
		return true
	}
	rival := func(o *peer) bool { return o != p && o.index(q.block) >= 0 }
	return q.block.body == wanted && !slices.ContainsFunc(p.e.peers, rival)
}

func (p *peer) onNoBody(m noBodyMsg) error {
	if !p.owes(m.Block) || p.requests.got > 0 {
		return violation("a refusal of a body that was not next: block %s", m.Block)
	}
	p.requests.queue[0].block.lates++
	p.answered()
	p.requests.window = max(p.requests.window/2, 1)
	p.requests.pauseUntil = p.e.time.now().Add(retryPause + 2*p.rtt())
	p.e.advance()
	return nil
}
