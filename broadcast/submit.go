package broadcast

import (
	"cmp"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/fnet"
	wire "github.com/stakemesh/stakemesh/internal/broadcastwire"
	"github.com/stakemesh/stakemesh/internal/stripes"
	"github.com/stakemesh/stakemesh/overlay"
)

// A hidden producer has no key in the index. It submits each message to all of its relays,
// over its private links, and they sign for the party. They all make the same message of it.

// submission is what is being submitted on one link, in either direction.
type submission struct {
	outgoing []outgoing // the first is being sent
	draining bool

	incoming *wire.Submit // its payload is arriving
	payload  []byte
	waiting  int // bytes of what has arrived and is not yet published
}

type outgoing struct {
	head []byte // nil once it has been sent
	rest []byte
	m    *message
}

// ownRelays returns the relays of one party to which the node has private links, the
// nearest first, and that party.
func (p *Protocol) ownRelays(t *topic, at period) (relays []*peer, party publisher) {
	for n := range p.peers.all() {
		if n.link.Kind() != overlay.Private || !n.topics[t.tag] {
			continue
		}
		if owner, listed := p.directory.find(n.link.Peer(), at); listed && (relays == nil || owner.id == party.id) {
			relays, party = append(relays, n), owner
		}
	}
	slices.SortStableFunc(relays, func(a, b *peer) int { return cmp.Compare(a.link.RTT(), b.link.RTT()) })
	return relays, party
}

func (p *Protocol) hiddenParty(d draft) (publisher, bool) {
	relays, party := p.ownRelays(d.topic, period(d.content.Period))
	return party, len(relays) > 0 && p.sameParty(p.cfg.Self, party, period(d.content.Period))
}

// sameParty reports whether a key may be that of a party's producer: it is no other party's relay.
func (p *Protocol) sameParty(key [32]byte, party publisher, at period) bool {
	owner, listed := p.directory.find(key, at)
	return !listed || owner.id == party.id
}

func (p *Protocol) submit(m *message, _ *stripes.Set) {
	relays, party := p.ownRelays(m.topic, m.ledger.period)
	if party.id != m.Publisher {
		p.forget(m, ErrNotPublisher)
		return
	}
	for rank, n := range relays {
		o := outgoing{m: m}
		head := wire.Submit{Topic: m.topic.tag, Content: m.signed.Content}
		if !head.Small() {
			head.Rank, o.rest = uint8(rank), m.Payload
		}
		o.head = head.Encode()
		n.submission.outgoing = append(slices.DeleteFunc(n.submission.outgoing, outgoing.expired), o)
		n.sendSubmissions()
	}
	p.wanted.take(m.name())
	p.deliver(m)
}

func (o outgoing) expired() bool { return o.head != nil && o.m.stage == gone }

func (n *peer) sendSubmissions() {
	s := &n.submission
	for len(s.outgoing) > 0 && !s.draining {
		switch o := &s.outgoing[0]; {
		case o.head == nil && len(o.rest) == 0:
			s.outgoing[0], s.outgoing = outgoing{}, s.outgoing[1:]
		case n.link.Queued(fnet.Bulk) > submitQueue:
			s.draining = true
			n.link.AfterDrain(fnet.Bulk, submitQueue/2, func() {
				s.draining = false
				n.sendSubmissions()
			})
		case o.head != nil:
			n.link.Send(wire.KindSubmit, o.head)
			o.head = nil
		default:
			size := min(len(o.rest), bulkQueue)
			n.link.Send(wire.KindSubmitted, o.rest[:size])
			o.rest = o.rest[size:]
		}
	}
}

func (p *Protocol) onSubmit(from *peer, head wire.Submit) {
	s := &from.submission
	s.incoming, s.payload = nil, nil
	switch {
	case from.link.Kind() != overlay.Private || !wellFormed(&head.Content):
	case p.cfg.SignsFor == nil || !p.cfg.SignsFor(from.link.Peer()):
	case head.Small():
		p.publishFor(from, head, head.Payload)
	default:
		s.incoming = &head
	}
}

func (p *Protocol) onSubmitted(from *peer, part []byte) error {
	s := &from.submission
	head := s.incoming
	switch {
	case head == nil:
		return nil
	case len(s.payload)+len(part) > head.Size:
		return wire.ErrMalformed
	}
	if s.payload = append(s.payload, part...); len(s.payload) == head.Size {
		p.publishFor(from, *head, s.payload)
		s.incoming, s.payload = nil, nil
	}
	return nil
}

// publishFor publishes a hidden producer's message. The relays take turns with a large one:
// if the first has done its job, the next knows the message by then, and does nothing.
func (p *Protocol) publishFor(from *peer, head wire.Submit, payload []byte) {
	s, size := &from.submission, len(head.Preface)+len(payload)+heldOverhead
	if s.waiting+size > maxSubmitted {
		p.stats.Overflowed++
		return
	}
	s.waiting += size
	d := draft{topic: p.topics[head.Topic], content: head.Content, payload: payload, done: func(error) { s.waiting -= size }, submitted: true}
	p.after(submitTurn*time.Duration(head.Rank), func() {
		party, ok := p.ownParty(d)
		if !ok || d.topic == nil || head.Size > d.topic.MaxSize || !p.sameParty(from.link.Peer(), party, period(head.Period)) {
			d.done(ErrNotPublisher)
			return
		}
		p.prepare(d, party, p.sign)
	})
}
