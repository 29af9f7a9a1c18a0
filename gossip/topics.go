package gossip

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// Message is a neighbour's message. Its bytes may be kept, but not changed.
type Message struct {
	Data []byte
	From stake.RelayKey // the neighbour that sent it
}

// TopicConfig describes one named kind of message, which has a pool, a rate and a validator
// to itself. Name and Validate are required. Its callbacks run as events and must be
// quick. Those that are given an answer call it once, then or in a later event.
type TopicConfig struct {
	Name string
	// Validate is [Config.Validate], which also sees the sender.
	Validate func(m Message, answer func(error))
	// Workers is how many answers of Validate may be outstanding. Zero means 1.
	Workers int
	// Deliver is [Config.Deliver].
	Deliver func(m Message)
	// Wanted is [Config.Wanted], for many messages at once.
	Wanted func(expired [][]byte, answer func(wanted [][]byte))

	// MaxMessageSize is at most [MaxTopicMessageSize]. These three are otherwise as in [Config].
	MaxMessageSize, PoolSize, Rate int
}

// Topics runs gossip on any number of named topics, between those neighbours that
// have joined the same. It is an [overlay.Protocol], and can run beside a [Gossip] from
// [New], whose messages belong to no topic.
type Topics struct {
	clock  clock.Clock
	joined []*joinedTopic
	joins  uint32 // numbers them, so that a topic which is joined again is a new one on every link
	links  []*topicLink
}

type joinedTopic struct {
	*Gossip
	number uint32
}

var _ overlay.Protocol = (*Topics)(nil)

// NewTopics returns gossip that has joined no topic. Give it to an overlay to run.
func NewTopics(c clock.Clock) *Topics { return &Topics{clock: c} }

// Join starts to receive and pass on a topic. Publish on the result, and do not give
// it to an overlay.
func (ts *Topics) Join(t TopicConfig) (*Gossip, error) {
	switch {
	case t.Name == "" || len(t.Name) > maxNameSize:
		return nil, fmt.Errorf("gossip: the topic's name has %d bytes: want 1 to %d", len(t.Name), maxNameSize)
	case ts.find(t.Name) >= 0:
		return nil, fmt.Errorf("gossip: topic %q has been joined already", t.Name)
	case len(ts.joined) == MaxTopics:
		return nil, fmt.Errorf("gossip: a node joins at most %d topics", MaxTopics)
	case t.MaxMessageSize < 0 || t.MaxMessageSize > MaxTopicMessageSize:
		return nil, fmt.Errorf("gossip: MaxMessageSize is %d: want 1 to %d", t.MaxMessageSize, MaxTopicMessageSize)
	case t.Workers < 0:
		return nil, errors.New("gossip: Workers cannot be negative")
	}
	g, err := start(ts.clock, t, defaultLifetime)
	if err != nil {
		return nil, err
	}
	ts.joins++
	ts.joined = append(ts.joined, &joinedTopic{g, ts.joins})
	ts.announce()
	return g, nil
}

// Leave ends a topic. None of its callbacks is called afterwards.
func (ts *Topics) Leave(name string) {
	if i := ts.find(name); i >= 0 {
		ts.joined[i].close()
		ts.joined = slices.Delete(ts.joined, i, i+1)
		ts.announce()
	}
}

func (ts *Topics) find(name string) int {
	return slices.IndexFunc(ts.joined, func(t *joinedTopic) bool { return t.app.Name == name })
}

func (ts *Topics) announce() {
	for _, l := range ts.links {
		l.announce()
	}
}

// Specs implements [overlay.Protocol].
func (ts *Topics) Specs() []fnet.Spec { return topicSpecs() }

// Open implements [overlay.Protocol].
func (ts *Topics) Open(link overlay.Link) overlay.Session {
	l := &topicLink{topics: ts, link: link, channels: map[uint32]*channel{}}
	ts.links = append(ts.links, l)
	link.Send(kindTopicsReady, nil)
	return l
}
