package chainsync

import (
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
)

// requests is the bodies that a neighbour owes, in the order in which it must answer.
//
// A late request stays in the queue, and counts if it is answered after all.
// Being late only lets other links be asked too, and stops new requests here.
type requests struct {
	env  *env
	tree *tree
	pace *pace

	queue      []request
	bytes      int
	window     int    // how many may be outstanding
	partial    []byte // of the first, while its block is wanted
	got, total int    // its bytes so far, and the size that its first part announced
	lastAnswer clock.Time
	pauseUntil clock.Time // after it lacked a body
	refusals   int        // of the next body that the node needs, since it last gave any
	deadline   alarm
}

type request struct {
	block      *block // pinned
	size       int    // a guess, if the header does not say
	asked, due clock.Time
	late       bool
	second     bool // another link was late with it
}

// demand is the requests for one block, over all links.
type demand struct {
	askedOf  []*requests
	timely   int // of those, how many are not late
	failures int // how many were late, refused, abandoned or answered wrongly, ever
}

// wants reports whether to ask r too. As many are asked as have failed, so n silent
// peers cost log n deadlines.
func (d *demand) wants(r *requests) bool {
	return d.timely < max(d.failures, 1) && !slices.Contains(d.askedOf, r)
}

// dropParts lets go of the unfinished copies of a block that is in the store.
func (d *demand) dropParts(b *block) {
	for _, r := range d.askedOf {
		if r.owes(b.ID) {
			r.partial = nil
		}
	}
}

// pace is the recent speed of one link, averaged over the bodies of all links, so
// that deadlines follow a slow network or a slow node, and not one slow peer.
type pace struct{ bytes, seconds float64 }

// paceMemory is about how many bodies the pace is averaged over.
const paceMemory = 8

func firstPace() pace { return pace{bytes: 64 << 10, seconds: 1.0 / 16} }

func (p *pace) of(size int) time.Duration { return sendTime(size, p.bytes/max(p.seconds, 1e-9)) }

func (p *pace) observe(size int, took time.Duration) {
	took = believedTransfer(took, p.of(size))
	p.bytes += (float64(max(size, 1)) - p.bytes) / paceMemory
	p.seconds += (took.Seconds() - p.seconds) / paceMemory
}

// hasRoom reports whether another request may be made, if the link may have at most share.
func (r *requests) hasRoom(share int) bool {
	n := len(r.queue)
	return n == 0 || n < min(r.window, share) && r.bytes < maxRequestBytes && !r.queue[0].late
}

// halfEmpty reports whether enough has been answered for a new batch of requests.
func (r *requests) halfEmpty(share int) bool {
	return len(r.queue) <= min(r.window, share)/2 && r.bytes <= maxRequestBytes/2
}

func (r *requests) owes(id chain.ID) bool { return len(r.queue) > 0 && r.queue[0].block.ID == id }

// add notes a request, which the caller sends.
func (r *requests) add(b *block, rtt time.Duration) {
	size, now := b.BodySize, r.env.now()
	if !rooted(b.Header) {
		size = int(r.pace.bytes)
	}
	r.bytes += size
	due := now.Add(requestTimeout(rtt, r.pace.of(r.bytes)))
	r.queue = append(r.queue, request{block: r.tree.pin(b), size: size, asked: now, due: due, second: len(b.demand.askedOf) > 0})
	r.deadline.set(due)
	b.demand.askedOf = append(b.demand.askedOf, r)
	b.demand.timely++
}

func (r *requests) checkDeadline() {
	now := r.env.now()
	if !slices.ContainsFunc(r.queue, func(q request) bool { return !q.late && q.due <= now }) {
		for _, q := range r.queue {
			if !q.late {
				r.deadline.set(q.due)
			}
		}
		return
	}
	r.env.stats.LateRequests++
	r.window = max(r.window/2, 1)
	for i := range r.queue {
		if q := &r.queue[i]; !q.late {
			q.late = true
			q.block.demand.timely--
			q.block.demand.failures++
		}
	}
	r.env.advance()
}

// addPart takes a BodyPart, and reports whether it completes the first request.
func (r *requests) addPart(f frame) (complete bool, err error) {
	if !r.owes(f.block) {
		return false, violation("a body that was not next: block %s", f.block)
	}
	if r.got == 0 {
		r.total = f.number
	}
	b := r.queue[0].block
	if f.number != r.total || rooted(b.Header) && r.total != b.BodySize || len(f.data) != min(r.total-r.got, maxPart) {
		return false, violation("a part of the wrong size for block %s", f.block)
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
	r.got += len(f.data)
	return r.got == r.total, nil
}

// answered learns from the first request, which is complete, and removes it. Unless
// trusted, a slow answer lengthens no deadline.
func (r *requests) answered(rtt time.Duration, trusted bool) {
	q, now := r.queue[0], r.env.now()
	took := now.Sub(max(q.asked.Add(rtt), r.lastAnswer))
	if !trusted {
		took = min(took, r.pace.of(r.total))
	}
	r.pace.observe(r.total, took)
	r.lastAnswer, r.refusals = now, 0
	if !q.late {
		r.window = min(r.window+1, maxRequests)
	}
	r.pop()
}

// refused takes a NoBody. Next is the first block of the neighbour's chain that the node lacks.
func (r *requests) refused(id chain.ID, next *block, rtt time.Duration) error {
	if !r.owes(id) || r.got > 0 {
		return violation("a refusal of a body that was not next: block %s", id)
	}
	b := r.queue[0].block
	if b.demand.failures++; b == next {
		r.refusals++
	}
	r.pop()
	r.window = max(r.window/2, 1)
	r.pauseUntil = r.env.now().Add(refusalPause(rtt))
	return nil
}

// resume ends the pause after a refusal: the neighbour has another tip.
func (r *requests) resume() { r.pauseUntil = 0 }

func (r *requests) pop() {
	q := r.queue[0]
	r.queue[0], r.queue = request{}, r.queue[1:]
	r.bytes, r.partial, r.got = r.bytes-q.size, nil, 0
	d := &q.block.demand
	if !q.late {
		d.timely--
	}
	d.askedOf = slices.DeleteFunc(d.askedOf, func(o *requests) bool { return o == r })
	r.tree.unpin(q.block)
}

// close counts what was owed as failed, or neighbours could take turns at leaving just in time.
func (r *requests) close() {
	for len(r.queue) > 0 {
		if q := r.queue[0]; !q.late {
			q.block.demand.failures++
		}
		r.pop()
	}
	r.deadline.stop()
}
