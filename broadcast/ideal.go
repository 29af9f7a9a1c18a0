package broadcast

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// IdealConfig holds the bound of the ideal broadcast, and the choices that it leaves
// to the adversary.
type IdealConfig struct {
	// MaxDelay is the longest time from the first honest node's acceptance of a
	// message until every other has been shown it.
	MaxDelay time.Duration
	// Delay, if set, says how long a message takes to reach a node: at most MaxDelay. It
	// is shown the topic and the bytes.
	// Without it, every message takes MaxDelay.
	Delay func(m Message, to stake.RelayKey) time.Duration
}

// Ideal is the broadcast as an ideal functionality, in simulated time. It has no
// links. When a node accepts a message, every other node is shown it within the
// bound, and judges it as a node of the real protocol would.
type Ideal struct {
	clock *clock.Virtual
	cfg   IdealConfig
	nodes []*IdealNode
	live  []*idealMessage // accepted by some node, and not expired
}

type idealMessage struct {
	Message
	signer stake.RelayKey
	period period
}

// IdealNode is one node's access to an [Ideal].
type IdealNode struct {
	ideal     *Ideal
	self      stake.RelayKey
	directory *directory
	topics    map[string]*idealTopic
}

type idealTopic struct {
	TopicConfig
	periods map[period]*idealPeriod
	later   []func()
}

type idealPeriod struct {
	budgets
	seen map[ID]bool
}

var _ Broadcaster = (*IdealNode)(nil)

var errNoIndex = errors.New("the broadcast needs a master index")

// NewIdeal returns a functionality with no nodes.
func NewIdeal(v *clock.Virtual, cfg IdealConfig) *Ideal { return &Ideal{clock: v, cfg: cfg} }

// Attach adds the node that has a relay key, in place of any that had it.
func (f *Ideal) Attach(self stake.RelayKey, index *stake.Index) (*IdealNode, error) {
	if index == nil {
		return nil, errNoIndex
	}
	n := &IdealNode{ideal: f, self: self, directory: newDirectory(f.clock, index), topics: map[string]*idealTopic{}}
	f.nodes = append(slices.DeleteFunc(f.nodes, func(old *IdealNode) bool { return old.self == self }), n)
	return n, nil
}

// Inject is the adversary's power: a corrupt party's relay shows a message to nodes
// of its choice, with no regard to its budget.
func (f *Ideal) Inject(signer stake.RelayKey, topic string, preface, payload []byte, to ...stake.RelayKey) {
	m := f.newMessage(signer, topic, preface, payload)
	for _, n := range f.nodes {
		if slices.Contains(to, n.self) {
			f.clock.After(0, func() { n.show(m, signer, nil) })
		}
	}
}

func (f *Ideal) newMessage(signer stake.RelayKey, topic string, preface, payload []byte) *idealMessage {
	m := Message{Topic: topic, Preface: preface, Size: len(payload), Payload: payload}
	return &idealMessage{m, signer, periodAt(f.clock.Now())}
}

// spread is the promise.
func (f *Ideal) spread(m *idealMessage) {
	if slices.Contains(f.live, m) {
		return
	}
	f.live = append(slices.DeleteFunc(f.live, func(old *idealMessage) bool { return !old.period.kept(f.clock.Now()) }), m)
	for _, n := range f.nodes {
		f.send(m, n)
	}
}

func (f *Ideal) send(m *idealMessage, to *IdealNode) {
	delay := f.cfg.MaxDelay
	if f.cfg.Delay != nil {
		delay = min(delay, f.cfg.Delay(m.Message, to.self))
	}
	f.clock.After(max(delay, 0), func() { to.show(m, m.signer, nil) })
}

// Join implements [Broadcaster].
func (n *IdealNode) Join(t TopicConfig) error {
	t, err := t.complete()
	if err != nil {
		return err
	}
	if err := checkRoom(t, n.topics[t.Name] != nil, len(n.topics)); err != nil {
		return err
	}
	n.topics[t.Name] = &idealTopic{TopicConfig: t, periods: map[period]*idealPeriod{}}
	for _, m := range n.ideal.live {
		if m.Topic == t.Name {
			n.ideal.send(m, n)
		}
	}
	return nil
}

// Leave implements [Broadcaster].
func (n *IdealNode) Leave(topic string) { delete(n.topics, topic) }

// Publish implements [Broadcaster].
func (n *IdealNode) Publish(topic string, preface, payload []byte, done func(error)) {
	if done == nil {
		done = func(error) {}
	}
	m := n.ideal.newMessage(n.self, topic, preface, payload)
	n.ideal.clock.After(0, func() { n.show(m, n.self, done) })
}

// Retry implements [Broadcaster].
func (n *IdealNode) Retry(topic string) {
	if t := n.topics[topic]; t != nil {
		for _, again := range t.later {
			n.ideal.clock.After(0, again)
		}
		t.later = nil
	}
}

// SetIndex implements [Broadcaster].
func (n *IdealNode) SetIndex(from clock.Slot, index *stake.Index) error {
	if index == nil {
		return errNoIndex
	}
	n.directory.set(from, index)
	return nil
}

// Reaches implements [Broadcaster]. Every node counts as a neighbour.
func (n *IdealNode) Reaches(topic string, neighbour stake.RelayKey) bool {
	return slices.ContainsFunc(n.ideal.nodes, func(other *IdealNode) bool {
		return other.self == neighbour && other.topics[topic] != nil
	})
}

// show has the node judge a message. Done is set if the node publishes it.
func (n *IdealNode) show(sent *idealMessage, from stake.RelayKey, done func(error)) {
	m, t := sent.Message, n.topics[sent.Topic]
	if m.From, m.Local = from, done != nil; !m.Local {
		done = func(error) {}
	}
	if t == nil {
		done(fmt.Errorf("%w: %.80q", ErrUnknownTopic, m.Topic))
		return
	}
	if err := t.checkSize(len(m.Preface), m.Size); err != nil {
		done(err)
		return
	}
	party, listed := n.directory.find(sent.signer, sent.period)
	switch {
	case !listed && m.Local:
		done(ErrNotPublisher)
		return
	case !sent.period.kept(n.ideal.clock.Now()):
		done(ErrExpired)
		return
	case !listed:
		n.putOff(t, func() { n.show(sent, from, nil) })
		return
	}
	m.Publisher, m.Payload = party.id, nil
	m.ID = sha256.Sum256(fmt.Appendf(nil, "%q %q %d %x %x", m.Topic, party.id, sent.period, m.Preface, sha256.Sum256(sent.Payload)))
	p := t.period(sent.period, n.ideal.clock.Now())
	if p.seen[m.ID] {
		done(nil)
		return
	}
	p.seen[m.ID] = true
	fail := func(reason error, screened bool) {
		if m.Local {
			delete(p.seen, m.ID)
			done(reason)
		} else if screened {
			t.Abandon(m, reason)
		}
	}
	n.judge(t, t.Screen, m, sent.period, done, func(v Verdict) {
		switch paid := p.charge(t.TopicConfig, party, m, v); {
		case !v.accepts():
			fail(n.whyNot(sent), false)
		case !paid:
			fail(ErrOverBudget, true)
		default:
			m.Payload = sent.Payload
			n.judge(t, t.Validate, m, sent.period, done, func(v Verdict) {
				if !v.accepts() {
					fail(n.whyNot(sent), true)
					return
				}
				n.ideal.spread(sent)
				t.Deliver(m)
				done(nil)
			})
		}
	})
}

// whyNot returns why a message has not been accepted.
func (n *IdealNode) whyNot(m *idealMessage) error {
	if !m.period.kept(n.ideal.clock.Now()) {
		return ErrExpired
	}
	return ErrNotAccepted
}

// judge asks the application until it says something other than Later, or the
// message expires. A node's own message is asked about once.
func (n *IdealNode) judge(t *idealTopic, ask func(Message, func(Verdict)), m Message, p period, done func(error), then func(Verdict)) {
	if n.topics[t.Name] != t {
		done(ErrUnknownTopic)
		return
	}
	ask(m, once(func(v Verdict) {
		n.ideal.clock.After(0, func() {
			switch {
			case n.topics[t.Name] != t:
				done(ErrUnknownTopic)
			case !p.kept(n.ideal.clock.Now()):
				then(Ignore)
			case v == Later && !m.Local:
				n.putOff(t, func() { n.judge(t, ask, m, p, done, then) })
			default:
				then(v)
			}
		})
	}))
}

func (n *IdealNode) putOff(t *idealTopic, again func()) {
	if t.later = append(t.later, again); len(t.later) == 1 {
		n.ideal.clock.After(retryEvery, func() { n.Retry(t.Name) })
	}
}

func (t *idealTopic) period(p period, now clock.Time) *idealPeriod {
	for old := range t.periods {
		if !old.kept(now) {
			delete(t.periods, old)
		}
	}
	if t.periods[p] == nil {
		t.periods[p] = &idealPeriod{seen: map[ID]bool{}}
	}
	return t.periods[p]
}
