// Package gossip spreads an embedder's own messages, such as transactions and
// votes, over the links of an overlay. It is a second two-party protocol beside
// chain sync, on the overlay of section 3.4 of "The Generals' Scuttlebutt".
//
// A node offers the ID of each message that it has validated, and a neighbour
// that lacks it asks, so a message crosses to each node about once. Gossip uses
// the background lane and keeps to a fixed rate, which it shares fairly among
// links: a flood delays other messages, but not blocks. Delivery is best effort,
// in no set order. The messages are described in docs/wire-gossip.md.
//
// Everything here is called from the events of one clock.
package gossip

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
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
	// change them. An error drops the message, which is then not fetched again.
	// Wrap [ErrInvalid] to ban its sender too, or [ErrNotYet] to be asked again.
	Validate func(msg []byte) error
	// Deliver, if set, is given each neighbour's message that passed, on the loop.
	// It may keep the bytes but not change them. A message comes a second time
	// only if it is offered again after the node has forgotten it.
	Deliver func(msg []byte)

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
}

// Gossip is one node's side of gossip on all its links. It is an [overlay.Protocol].
type Gossip struct {
	clock clock.Clock
	cfg   Config
	pool  pool
	seen  seen
	wants map[ID]*want

	sessions []*session // in the order of their opening
	opened   uint32     // numbers them

	giving, taking budget
	pending        bool // a round is scheduled
	aging          bool // a step of age is scheduled

	unchecked []arrival
	backlog   int  // what they cost, with those being validated
	checking  bool // a job is validating
	held      int  // what the messages cost that wait to be validated again

	counts Stats
}

var _ overlay.Protocol = (*Gossip)(nil)

// New returns gossip with nothing on offer. Give it to an overlay to run.
func New(c clock.Clock, cfg Config) (*Gossip, error) {
	cfg.MaxMessageSize = cmp.Or(cfg.MaxMessageSize, defaultMaxMessageSize)
	cfg.PoolSize = cmp.Or(cfg.PoolSize, defaultPoolSize)
	cfg.Lifetime = cmp.Or(cfg.Lifetime, defaultLifetime)
	cfg.Rate = cmp.Or(cfg.Rate, defaultRate)
	switch least := unofferedShare * (cfg.MaxMessageSize + entryOverhead); {
	case c == nil:
		return nil, errors.New("gossip: the clock is nil")
	case cfg.Validate == nil:
		return nil, errors.New("gossip: Validate is nil, and the node would pass on anything")
	case cfg.MaxMessageSize < 0 || cfg.MaxMessageSize > fnet.MaxMessageSize:
		return nil, fmt.Errorf("gossip: MaxMessageSize is %d: want 1 to %d", cfg.MaxMessageSize, fnet.MaxMessageSize)
	case cfg.PoolSize < least:
		return nil, fmt.Errorf("gossip: PoolSize is %d: want at least %d for messages of %d bytes", cfg.PoolSize, least, cfg.MaxMessageSize)
	case cfg.Lifetime < ageSteps*tick:
		return nil, fmt.Errorf("gossip: Lifetime is %v: want at least %v", cfg.Lifetime, ageSteps*tick)
	case cfg.Rate < minRate:
		return nil, fmt.Errorf("gossip: Rate is %d bytes a second: want at least %d", cfg.Rate, minRate)
	}
	return &Gossip{
		clock:  c,
		cfg:    cfg,
		pool:   pool{byID: map[ID]*entry{}},
		wants:  map[ID]*want{},
		giving: newBudget(cfg.Rate),
		taking: newBudget(cfg.Rate),
	}, nil
}

// Publish offers a copy of the node's own message to the network. The caller has
// checked it: neither Validate nor Deliver is called. To publish a message that
// is on offer does nothing. It fails with [ErrTooLarge] or [ErrFull].
func (g *Gossip) Publish(msg []byte) error {
	if len(msg) > g.cfg.MaxMessageSize {
		return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrTooLarge, len(msg), g.cfg.MaxMessageSize)
	}
	id := IDOf(msg)
	if g.pool.byID[id] != nil {
		return nil
	}
	if g.pool.unoffered+cost(msg) > g.cfg.PoolSize/unofferedShare {
		return ErrFull
	}
	g.counts.Published++
	g.accept(&entry{id: id, msg: bytes.Clone(msg), unoffered: true})
	return nil
}

// Forget says that a message is of no more use, as when a block has taken it.
// For a lifetime or so, it is neither offered nor fetched.
func (g *Gossip) Forget(id ID) {
	if e := g.pool.byID[id]; e != nil {
		g.pool.remove(e)
	}
	g.settle(id)
	g.remember(id)
}

// Stats returns the present figures.
func (g *Gossip) Stats() Stats {
	s := g.counts
	s.Messages, s.Bytes, s.Wanted = len(g.pool.byID), g.pool.bytes, len(g.wants)
	return s
}

// Specs implements [overlay.Protocol].
func (g *Gossip) Specs() []fnet.Spec { return specs(g.cfg.MaxMessageSize) }

// Open implements [overlay.Protocol].
func (g *Gossip) Open(link overlay.Link) overlay.Session {
	g.opened++
	s := &session{gossip: g, link: link, number: g.opened}
	g.sessions = append(g.sessions, s)
	link.Send(kindReady, nil)
	return s
}
