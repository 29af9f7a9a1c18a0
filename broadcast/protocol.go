package broadcast

import (
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	wire "github.com/stakemesh/stakemesh/internal/broadcastwire"
	"github.com/stakemesh/stakemesh/internal/stripes"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// Config describes one node's broadcast.
type Config struct {
	Clock clock.Clock
	// Network tells networks apart. It is signed with every message.
	Network [32]byte
	// Self is the key with which the node authenticates its links.
	Self stake.RelayKey
	// Signer is the Ed25519 key whose public half is Self. It is called from offloaded
	// work, perhaps several times at once. Without it the node signs nothing: it passes
	// messages on, and can publish only through relays to which it has private links.
	Signer crypto.Signer
	// SignsFor reports whether a private peer may have this node publish in its party's name,
	// as a hidden producer does. If it is nil, none may. Another party's relay never may.
	SignsFor func(peer stake.RelayKey) bool
}

// Protocol is the broadcast on the links of an overlay: give it to
// [overlay.Config.Protocols]. docs/broadcast.md explains the design.
//
// A message passes through these stages at a node:
//
//	heard of ── Want ──▶ signed ──▶ screened ──▶ [stripes arrive] ──▶ validated ──▶ delivered
//	wanted.go            intake.go  judge.go     transfer.go          judge.go
//
// Invariants:
//   - No byte of a message is sent on before Screen has accepted it and a budget has paid
//     for it. A small one must have passed Validate too.
//   - All that is held for a message is paid for: by the account of the neighbour that sent
//     it until it is screened, and from then on by its publisher's budget.
//   - Every neighbour that has joined a topic is offered each message that is sent on, and
//     whatever is offered and does not come by itself is asked for. That alone keeps the
//     promise. Routes only save the asking.
type Protocol struct {
	cfg       Config
	directory *directory
	topics    map[wire.Tag]*topic
	peers     peers
	accounts  accounts
	messages  map[wire.Name]*message
	log       announcements
	wanted    wanted
	parked    []parcel // envelopes that cannot be judged yet
	routing   routing
	followers ration

	sweeping bool // a sweep is scheduled
	closed   bool
	stats    Stats
}

// Stats counts what a [Protocol] has done since it started.
type Stats struct {
	Published uint64 // messages that this node published
	Delivered uint64 // messages that were delivered, those included
	// Fetched counts the messages that their routes failed to bring, so that all or part
	// had to be asked for. That costs time. A follower has no routes, and fetches all.
	Fetched    uint64
	Refused    uint64 // messages that the application did not accept, or that were coded badly
	OverBudget uint64 // messages that were dropped because their publishers had no budget left
	Expired    uint64 // messages that were not whole and judged in time
	// Overflowed counts what was dropped because a neighbour had sent too much that was
	// not yet judged. It is asked for again.
	Overflowed uint64
	// Routes is the number of relays from which this node has a route at present, and
	// RouteBytes what it has sent to keep them.
	Routes     int
	RouteBytes uint64
}

var (
	_ Broadcaster      = (*Protocol)(nil)
	_ overlay.Protocol = (*Protocol)(nil)
)

// New returns a broadcast with no topics. The index holds until [Protocol.SetIndex] gives another.
func New(cfg Config, index *stake.Index) (*Protocol, error) {
	switch {
	case cfg.Clock == nil:
		return nil, errors.New("the broadcast needs a Clock")
	case index == nil:
		return nil, errNoIndex
	case cfg.Signer != nil && !ed25519.PublicKey(cfg.Self[:]).Equal(cfg.Signer.Public()):
		return nil, errors.New("the broadcast's Signer is not the Ed25519 key of Self")
	}
	p := &Protocol{cfg: cfg, directory: newDirectory(cfg.Clock, index), topics: map[wire.Tag]*topic{}, messages: map[wire.Name]*message{}}
	p.routing = newRouting(p)
	p.wanted = wanted{p: p, rumours: map[wire.Name]*rumour{}}
	p.log.p, p.followers.p = p, p
	return p, nil
}

// Specs implements [overlay.Protocol].
func (p *Protocol) Specs() []fnet.Spec {
	const small = 256
	return []fnet.Spec{
		{Kind: wire.KindTopics, MaxSize: MaxTopics * len(wire.Tag{})},
		{Kind: wire.KindRoutes, MaxSize: maxRoutesSize},
		{Kind: wire.KindEnvelopes, MaxSize: batchSize + maxEnvelopeSize},
		{Kind: wire.KindEnvelope, Lane: fnet.Bulk, MaxSize: maxEnvelopeSize},
		{Kind: wire.KindHave, MaxSize: maxNames * len(wire.Name{})},
		{Kind: wire.KindWant, MaxSize: maxNames * len(wire.Name{})},
		{Kind: wire.KindStatus, MaxSize: small},
		{Kind: wire.KindAsk, MaxSize: small},
		{Kind: wire.KindPiece, Lane: fnet.Bulk, MaxSize: stripes.MaxPieceSize},
		{Kind: wire.KindSpent, MaxSize: small},
		{Kind: wire.KindSubmit, Lane: fnet.Bulk, MaxSize: maxEnvelopeSize},
		{Kind: wire.KindAgain},
		{Kind: wire.KindSubmitted, Lane: fnet.Bulk, MaxSize: bulkQueue},
	}
}

// Join implements [Broadcaster].
func (p *Protocol) Join(t TopicConfig) error {
	t, err := t.complete()
	if err != nil {
		return err
	}
	if p.closed {
		return fmt.Errorf("%w: %q: the broadcast is closed", ErrInvalidTopic, t.Name)
	}
	tag := wire.TagOf(t.Name)
	if err := checkRoom(t, p.topics[tag] != nil, len(p.topics)); err != nil {
		return err
	}
	p.topics[tag] = &topic{TopicConfig: t, tag: tag}
	p.tellTopics()
	return nil
}

// Leave implements [Broadcaster].
func (p *Protocol) Leave(name string) {
	t := p.topics[wire.TagOf(name)]
	if t == nil {
		return
	}
	delete(p.topics, t.tag)
	for _, l := range t.ledgers {
		for _, m := range l.list() {
			p.forget(m, ErrUnknownTopic)
		}
	}
	p.tellTopics()
}

// Retry implements [Broadcaster].
func (p *Protocol) Retry(name string) {
	if t := p.topics[wire.TagOf(name)]; t != nil {
		p.retry(t)
	}
}

// SetIndex implements [Broadcaster].
func (p *Protocol) SetIndex(from clock.Slot, index *stake.Index) error {
	if index == nil {
		return errNoIndex
	}
	p.directory.set(from, index)
	p.routing.wake()
	p.after(0, p.unpark)
	return nil
}

// Reaches implements [Broadcaster].
func (p *Protocol) Reaches(topic string, neighbour stake.RelayKey) bool {
	n := p.peers.byKey[neighbour]
	return n != nil && n.topics[wire.TagOf(topic)]
}

// Stats returns the counts so far.
func (p *Protocol) Stats() Stats {
	s := p.stats
	s.Routes = p.routing.Len()
	return s
}

// Close leaves every topic and stops all work. It leaves the links alone.
func (p *Protocol) Close() {
	for _, t := range p.sortedTopics() {
		p.Leave(t.Name)
	}
	p.closed = true
}

// after is the clock's After, except that f does not run once the protocol is closed.
func (p *Protocol) after(d time.Duration, f func()) clock.Timer {
	return p.cfg.Clock.After(d, func() {
		if !p.closed {
			f()
		}
	})
}

// sortedTopics returns the topics in an order that every run repeats.
func (p *Protocol) sortedTopics() []*topic {
	return slices.SortedFunc(maps.Values(p.topics), func(a, b *topic) int { return slices.Compare(a.tag[:], b.tag[:]) })
}
