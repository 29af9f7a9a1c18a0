package broadcast

import (
	"cmp"
	"maps"
	"slices"

	wire "github.com/stakemesh/stakemesh/internal/broadcastwire"
	"github.com/stakemesh/stakemesh/stake"
)

// topic is a topic that the node has joined.
type topic struct {
	TopicConfig
	tag     wire.Tag
	ledgers []*ledger // at most one for each period that is kept
	later   []func()  // each judges a message again
}

// A ledger holds all that is known of one topic in one period, and is dropped whole when
// the period expires. A message of that period is refused from then on, so none is ever
// delivered or charged twice.
type ledger struct {
	budgets
	period   period
	messages map[*message]uint64 // each with its number in the order of arrival
	arrivals uint64

	exceeded map[stake.PartyID]bool    // parties that this node has seen exceed their budgets
	declined map[stake.PartyID]peerSet // the neighbours that have seen so
	rated    map[rating]bool           // see [routing.rate]
}

type stage uint8

const (
	screening stage = iota // its signature is good
	screened               // its budget has paid, and it is being received or validated
	delivered              // the application has it
	dropped                // it is not to be delivered, and is remembered so as not to be judged again
	gone                   // it is no longer in its ledger
)

// message is what a node holds of a message. Once it is gone, every other field is zero:
// whatever keeps a pointer across events must look at the stage first.
type message struct {
	Message
	topic  *topic
	ledger *ledger
	party  publisher
	stage  stage

	signed   *wire.Envelope
	envelope []byte      // signed, as it travels
	source   *peer       // the neighbour that sent the envelope; nil if the message is local
	deposit  deposit     // on the source's account, until it is screened
	hasty    bool        // the publisher waits, so it is not put off
	done     func(error) // the publisher's, until it has been called

	spreading bool      // it is offered to neighbours
	known     peerSet   // who need not be offered it: they have it, or have been
	served    peerSet   // who has asked for the envelope
	transfer  *transfer // of a large message, once it is spreading
}

func (m *message) name() wire.Name { return wire.NameOf(m.ID) }

// ledger returns the topic's ledger for a period that is kept.
func (p *Protocol) ledger(t *topic, at period) *ledger {
	if i := slices.IndexFunc(t.ledgers, func(l *ledger) bool { return l.period == at }); i >= 0 {
		return t.ledgers[i]
	}
	l := &ledger{
		period: at, messages: map[*message]uint64{},
		exceeded: map[stake.PartyID]bool{}, declined: map[stake.PartyID]peerSet{}, rated: map[rating]bool{},
	}
	t.ledgers = append(t.ledgers, l)
	p.sweepLater()
	return l
}

// list returns the messages in the order in which they came.
func (l *ledger) list() []*message {
	return slices.SortedFunc(maps.Keys(l.messages), func(a, b *message) int { return cmp.Compare(l.messages[a], l.messages[b]) })
}

// forgetPeer leaves nothing under the number of a link that has closed.
func (l *ledger) forgetPeer(n *peer) {
	for m := range l.messages {
		m.known.remove(n)
		m.served.remove(n)
		if m.transfer != nil {
			m.transfer.forgetPeer(n)
		}
	}
	for _, set := range l.declined {
		set.remove(n)
	}
}

// record enters a message whose name is not taken.
func (p *Protocol) record(t *topic, e *wire.Envelope, id ID, party publisher) *message {
	m := &message{
		Message: Message{ID: id, Topic: t.Name, Publisher: party.id, Preface: e.Preface, Size: e.Size},
		topic:   t, ledger: p.ledger(t, period(e.Period)), party: party, signed: e,
	}
	m.ledger.arrivals++
	p.messages[m.name()], m.ledger.messages[m] = m, m.ledger.arrivals
	return m
}

// forget removes a message. If it is local and not yet on its way, the publisher is told why.
func (p *Protocol) forget(m *message, reason error) {
	m.deposit.release()
	p.tellPublisher(m, reason)
	if m.Local && m.stage != delivered {
		p.loseCopies(m)
	}
	delete(p.messages, m.name())
	delete(m.ledger.messages, m)
	*m = message{stage: gone} // queues may still point to it
}

// loseCopies is for a message that is forgotten unjudged. Neighbours' copies have been
// passed over for it.
func (p *Protocol) loseCopies(m *message) {
	for n := range p.peers.all() {
		if m.known.has(n) {
			n.lose()
		}
	}
}

func (p *Protocol) tellPublisher(m *message, err error) {
	if done := m.done; done != nil {
		m.done = nil
		p.cfg.Clock.After(0, func() { done(err) })
	}
}

// sweepLater makes sure of a sweep. A node that holds nothing has no timer for it.
func (p *Protocol) sweepLater() {
	if !p.sweeping {
		p.sweeping = true
		p.after(retryEvery, p.sweep)
	}
}

// sweep drops what has expired, and tries again what was put off.
func (p *Protocol) sweep() {
	p.sweeping = false
	now := p.cfg.Clock.Now()
	for _, t := range p.sortedTopics() {
		for _, l := range slices.Clone(t.ledgers) {
			if !l.period.kept(now) {
				t.ledgers = slices.DeleteFunc(t.ledgers, func(other *ledger) bool { return other == l })
				p.expire(l)
			}
		}
		p.retry(t)
		if len(t.ledgers) > 0 {
			p.sweepLater()
		}
	}
	p.unpark()
	p.log.sweep()
	p.wanted.sweep()
	p.accounts.sweep()
}

func (p *Protocol) expire(l *ledger) {
	for _, m := range l.list() {
		t, view, stage := m.topic, m.Message, m.stage
		p.forget(m, ErrExpired)
		if stage == screening || stage == screened {
			p.stats.Expired++
		}
		if stage == screened && !view.Local {
			p.abandon(t, view, ErrExpired)
		}
	}
}
