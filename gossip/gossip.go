// Package gossip spreads an embedder's own messages, such as transactions,
// over the links of an overlay. It is a second two-party protocol beside
// chain sync, on the overlay of section 3.4 of "The Generals' Scuttlebutt".
//
// A node offers the ID of each message that it has validated, and a neighbour
// that lacks it asks, so a message crosses to each node about once. Gossip uses
// the background lane and keeps to a fixed rate, which it shares fairly among
// links: a flood delays other messages, but not blocks. Delivery is best effort,
// in no set order. The messages are described in docs/wire-gossip.md.
//
// A [Gossip] from [New] carries one kind of message, and [Topics] any number of named kinds.
//
// Everything here is called from the events of one clock.
package gossip

import (
	"bytes"
	"cmp"
	"container/list"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
)

var (
	// ErrInvalid is how [Config.Validate] says that no honest node could have
	// accepted a message. The neighbour that sent it is banned.
	ErrInvalid = errors.New("the message is invalid")
	// ErrNotYet is how [Config.Validate] says that a message may pass later, as
	// when it depends on a block that has not arrived or there is no room for it.
	// As far as memory allows, it is held and validated again, at growing intervals
	// and for about two minutes. Its sender is not blamed.
	ErrNotYet = errors.New("the message cannot be accepted yet")
	// ErrTooLarge says that a message exceeds [Config.MaxMessageSize].
	ErrTooLarge = errors.New("the message is too large")
	// ErrFull says that messages are published faster than neighbours take them.
	ErrFull = errors.New("too many published messages wait for a neighbour: try again later")
	// ErrProtocol is why a neighbour that breaks the rules of gossip is banned.
	ErrProtocol = errors.New("the rules of gossip were broken")
)

// ID names a message: it is the SHA-256 of its bytes.
type ID [32]byte

// IDOf returns the ID of a message.
func IDOf(msg []byte) ID { return sha256.Sum256(msg) }

// String returns the ID in hex.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Config describes a node's gossip. Only Validate is required.
type Config struct {
	// Validate decides whether a neighbour's message is delivered and passed on.
	// It runs off the loop, on bytes that anyone may have made up, and must not
	// change them. An error drops the message, which is then not fetched again unless
	// someone publishes it again. Wrap [ErrInvalid] to ban its sender too, or
	// [ErrNotYet] to be asked again. Calls come one at a time, except that the next
	// does not wait for one that has taken five seconds.
	Validate func(msg []byte) error
	// Deliver, if set, is given each neighbour's message that passed, on the loop.
	// It may keep the bytes but not change them. A message comes a second time
	// only after it has left the node's pool, if it is published again or the node
	// no longer remembers it.
	Deliver func(msg []byte)
	// Wanted, if set, is asked about each message whose Lifetime has ended, off the
	// loop. If it is still of use, as one in a mempool is, it is spread again.
	Wanted func(msg []byte) bool

	// MaxMessageSize is in bytes, and at most [fnet.MaxMessageSize]. Larger
	// messages are neither published nor fetched. Zero means a default, now 64 KiB.
	MaxMessageSize int
	// PoolSize bounds the memory of the messages on offer, in bytes. The oldest
	// make way. Zero means a default, now 16 MiB.
	PoolSize int
	// Lifetime is how long a message stays on offer. Zero means a default, now 10 minutes.
	Lifetime time.Duration
	// Rate bounds the bytes a second that are sent, and likewise those that are
	// asked for, on all links together. Zero means a default, now 512 KiB.
	Rate int
}

// Stats is what a node's gossip holds now, and has done since it began.
type Stats struct {
	Messages int // on offer
	Bytes    int // that they count against Config.PoolSize
	Wanted   int // offered by neighbours, and not yet fetched or accepted

	Published uint64
	Delivered uint64
	Rejected  uint64 // by Config.Validate
	Duplicate uint64 // fetched from a second neighbour, as the first was late
	Evicted   uint64 // from a full pool, before their time

	Renewed   uint64        // offered to all neighbours again
	Abandoned uint64        // of those Rejected, after ErrNotYet, for want of time or room
	Stuck     int           // validations that have taken more than five seconds, and go on
	StuckFor  time.Duration // how long the oldest of them has
}

// Gossip is one node's side of gossip on all its links. It is an [overlay.Protocol].
type Gossip struct {
	clock    clock.Clock
	app      TopicConfig // with its defaults filled in
	lifetime time.Duration
	closed   bool // its topic has been left
	pool     pool
	seen     seen
	wants    map[ID]*want

	sessions []*session // in the order of their opening
	opened   uint32     // numbers them

	giving, taking budget
	pending        bool // a round is scheduled
	aging          bool // a step of age is scheduled

	unchecked []*arrival
	running   []*arrival // oldest first
	backlog   int        // what both cost, less those that are stuck
	stuck     int
	watching  bool      // a look at the running ones is scheduled
	waiting   list.List // of *arrival: those to be validated again
	held      int       // what they cost

	renewals ration
	asking   bool // Wanted has yet to answer

	counts Stats
}

var _ overlay.Protocol = (*Gossip)(nil)

// New returns gossip with nothing on offer. Give it to an overlay to run.
func New(c clock.Clock, cfg Config) (*Gossip, error) {
	t := TopicConfig{MaxMessageSize: cfg.MaxMessageSize, PoolSize: cfg.PoolSize, Rate: cfg.Rate}
	if cfg.Validate != nil {
		t.Validate = func(m Message, answer func(error)) {
			var verdict error
			c.Offload(func() { verdict = cfg.Validate(m.Data) }, func() { answer(verdict) })
		}
	}
	if cfg.Deliver != nil {
		t.Deliver = func(m Message) { cfg.Deliver(m.Data) }
	}
	if cfg.Wanted != nil {
		t.Wanted = func(msgs [][]byte, answer func([][]byte)) {
			unwanted := func(msg []byte) bool { return !cfg.Wanted(msg) }
			c.Offload(func() { msgs = slices.DeleteFunc(msgs, unwanted) }, func() { answer(msgs) })
		}
	}
	return start(c, t, cmp.Or(cfg.Lifetime, defaultLifetime))
}

func start(c clock.Clock, t TopicConfig, lifetime time.Duration) (*Gossip, error) {
	t.MaxMessageSize = cmp.Or(t.MaxMessageSize, defaultMaxMessageSize)
	t.PoolSize = cmp.Or(t.PoolSize, defaultPoolSize)
	t.Rate = cmp.Or(t.Rate, defaultRate)
	t.Workers = cmp.Or(t.Workers, 1)
	switch least := unofferedShare * (t.MaxMessageSize + entryOverhead); {
	case c == nil:
		return nil, errors.New("gossip: the clock is nil")
	case t.Validate == nil:
		return nil, errors.New("gossip: Validate is nil, and the node would pass on anything")
	case t.MaxMessageSize < 0 || t.MaxMessageSize > fnet.MaxMessageSize:
		return nil, fmt.Errorf("gossip: MaxMessageSize is %d: want 1 to %d", t.MaxMessageSize, fnet.MaxMessageSize)
	case t.PoolSize < least:
		return nil, fmt.Errorf("gossip: PoolSize is %d: want at least %d for messages of %d bytes", t.PoolSize, least, t.MaxMessageSize)
	case lifetime < ageSteps*tick:
		return nil, fmt.Errorf("gossip: Lifetime is %v: want at least %v", lifetime, ageSteps*tick)
	case t.Rate < minRate:
		return nil, fmt.Errorf("gossip: Rate is %d bytes a second: want at least %d", t.Rate, minRate)
	}
	return &Gossip{
		clock:    c,
		app:      t,
		lifetime: lifetime,
		pool:     pool{byID: map[ID]*entry{}},
		wants:    map[ID]*want{},
		giving:   newBudget(t.Rate),
		taking:   newBudget(t.Rate),
	}, nil
}

// Publish offers a copy of the node's own message to the network. The caller has
// checked it: neither Validate nor Deliver is called. It stays on offer until a
// neighbour has taken note of it, however long that takes.
//
// To publish a message again spreads it again, to nodes that have refused or dropped
// it too. That does nothing within ten seconds of the last time. It fails with
// [ErrTooLarge] or [ErrFull].
func (g *Gossip) Publish(msg []byte) error {
	if len(msg) > g.app.MaxMessageSize {
		return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, len(msg), g.app.MaxMessageSize)
	}
	id := IDOf(msg)
	if e := g.pool.byID[id]; e != nil {
		if g.since(e.offeredAt) >= renewAfter {
			e.born, e.unheard = g.pool.age, true
			g.renew(e)
		}
		return nil
	}
	if g.pool.unoffered+cost(msg) > g.app.PoolSize/unofferedShare {
		return ErrFull
	}
	g.counts.Published++
	_, again := g.seen.get(id)
	g.accept(&entry{id: id, msg: bytes.Clone(msg), unoffered: true, unheard: true}, again)
	return nil
}

// Offers reports whether a message is on offer.
func (g *Gossip) Offers(id ID) bool { return g.pool.byID[id] != nil }

// Forget says that a message is of no more use, as when a block has taken it.
// For a lifetime or so, it is neither offered nor fetched.
func (g *Gossip) Forget(id ID) {
	if e := g.pool.byID[id]; e != nil {
		g.pool.remove(e)
	}
	g.settle(id)
	g.remember(id, true)
}

// Neighbours counts the neighbours that take part.
func (g *Gossip) Neighbours() (count int) {
	for _, s := range g.sessions {
		if s.heard {
			count++
		}
	}
	return count
}

// Stats returns the present figures.
func (g *Gossip) Stats() Stats {
	s := g.counts
	s.Messages, s.Bytes, s.Wanted = len(g.pool.byID), g.pool.bytes, len(g.wants)
	for _, a := range g.running {
		if a.watched > stuckAfter {
			s.Stuck, s.StuckFor = s.Stuck+1, max(s.StuckFor, a.watched-watchStep)
		}
	}
	return s
}

// Specs implements [overlay.Protocol].
func (g *Gossip) Specs() []fnet.Spec { return specs(g.app.MaxMessageSize) }

// Open implements [overlay.Protocol].
func (g *Gossip) Open(link overlay.Link) overlay.Session { return g.open(link, &usage{}) }

func (g *Gossip) open(link overlay.Link, used *usage) *session {
	g.opened++
	s := &session{gossip: g, link: link, peer: link.Peer(), number: g.opened, usage: used}
	s.given, s.taken = g.giving.top, g.taking.top
	g.sessions = append(g.sessions, s)
	link.Send(kindReady, nil)
	return s
}

// close lets go of everything, and calls the application no more.
func (g *Gossip) close() {
	g.closed = true
	for len(g.sessions) > 0 {
		g.sessions[0].Close()
	}
	g.Retry()
	g.unchecked, g.running = nil, nil
	g.pool, g.seen = pool{byID: map[ID]*entry{}}, seen{}
}
