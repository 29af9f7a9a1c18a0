// Package node is the network layer that a blockchain embeds: πsync, Figure 5
// of "The Generals' Scuttlebutt", on QUIC and the wall clock, safe for
// concurrent use.
//
// The chain's formats, validity and fork choice stay with the embedder, who
// describes them in a [chain.Rules]. A [Node] hands over better chains as they
// arrive and spreads the one that it is given. A [Host] is the same network
// layer for consensus code that is itself event-driven.
package node

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync/atomic"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/stake"
)

// ErrOtherGenesis says that a store holds the chain of another network.
var ErrOtherGenesis = errors.New("the store holds a chain with another genesis")

// Node is a running member of a network, for consensus code that is written
// with goroutines. It is safe for concurrent use.
type Node struct {
	*Host
	rules   chain.Rules
	prefer  chain.Order
	tip     atomic.Pointer[chain.Header]
	setting chan struct{} // held while the store's chain changes
	news    chan struct{} // holds a token when Fetch may have something new

	handed map[chain.ID]bool // chains still on offer that Chains has given out; owned by the loop
}

// Open starts a node on the chain that its store holds, or else on the genesis.
// The context bounds the start alone: the node runs until it is closed.
func Open(ctx context.Context, cfg Config) (*Node, error) {
	if cfg.Rules == nil {
		return nil, fmt.Errorf("%w: it has no Rules", ErrConfig)
	}
	n := &Node{rules: cfg.Rules, prefer: cfg.Rules.Prefer, setting: make(chan struct{}, 1), news: make(chan struct{}, 1)}
	cfg.Rules = nil
	host, err := OpenHost(ctx, cfg, func(_ clock.Clock, store chain.Store) (Consensus, error) {
		tip, err := resume(store, cfg.Network.Genesis)
		n.tip.Store(tip)
		return bridge{n, cfg.Network.Index}, err
	})
	if err != nil {
		return nil, err
	}
	n.Host = host
	return n, nil
}

// bridge is the [Consensus] that stands in on the loop for a node's callers.
type bridge struct {
	node  *Node
	index *stake.Index
}

func (b bridge) Rules() chain.Rules { return b.node.rules }
func (b bridge) Close()             {}

func (b bridge) Start(sync fsync.Sync) error { return sync.Setup(b.index, b.node.Chain(), b.node.wake) }

// resume returns the tip of a store's chain, which an empty store starts at genesis.
func resume(store chain.Store, genesis chain.Block) (*chain.Header, error) {
	root, tip, err := store.Ends()
	switch {
	case errors.Is(err, chain.ErrNotFound):
		tip, err = genesis.Header, store.SetRoot(genesis)
	case err == nil && root.Height <= genesis.Header.Height && root.ID != genesis.Header.ID:
		return nil, fmt.Errorf("%w: %s, not %s", ErrOtherGenesis, root.ID, genesis.Header.ID)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrStore, err)
	}
	return tip, nil
}

func (n *Node) wake() {
	select {
	case n.news <- struct{}{}:
	default:
	}
}

// Chains yields neighbours' chains that are preferred to the node's own, the
// best first, until the context ends or the node stops. Their blocks have passed
// the Rules and are in the store. Check each chain against your state, and call
// [Node.SetChain] at once if it is valid: chains spread only from there.
//
// A chain is yielded once while it stays on offer, to one of the loops that
// range over Chains. Nothing piles up behind a slow loop.
func (n *Node) Chains(ctx context.Context) iter.Seq[chain.Chain] {
	return func(yield func(chain.Chain) bool) {
		for {
			var next chain.Chain
			if n.Do(ctx, func() { next = n.next() }) != nil {
				return
			}
			if !next.IsZero() {
				if !yield(next) {
					return
				}
				continue
			}
			select {
			case <-n.news:
			case <-ctx.Done():
			case <-n.Done():
			}
		}
	}
}

// next returns the best chain on offer that has not been handed out.
func (n *Node) next() chain.Chain {
	own, best, waiting := n.Chain(), chain.Chain{}, 0
	handed := map[chain.ID]bool{}
	for _, c := range n.sync.Fetch() {
		if n.handed[c.ID()] {
			handed[c.ID()] = true
		} else if n.prefer(c, own) {
			if waiting++; n.prefer.Better(c, best) {
				best = c
			}
		}
	}
	if waiting > 0 {
		handed[best.ID()] = true
	}
	if waiting > 1 {
		n.wake() // for another loop, should this one leave
	}
	n.handed = handed
	return best
}

// Chain returns the node's own chain.
func (n *Node) Chain() chain.Chain { return chain.EndingIn(n.tip.Load()) }

// Branch returns the headers of c that the node's own chain lacks, oldest first.
// The parent of the first is where the two chains meet.
func (n *Node) Branch(c chain.Chain) ([]*chain.Header, error) {
	var branch []*chain.Header
	for h := c.Tip(); h != nil; {
		own, err := n.Store().AtHeight(h.Height)
		if err == nil && own.ID == h.ID {
			break
		}
		if err != nil && !errors.Is(err, chain.ErrNotFound) {
			return nil, err
		}
		branch = append(branch, h)
		parent, err := n.Store().Header(h.Parent)
		if errors.Is(err, chain.ErrNotFound) || err == nil && parent.Height >= h.Height {
			err = fmt.Errorf("chain %v: %w", c, chain.ErrDetached)
		}
		if err != nil {
			return nil, err
		}
		h = parent
	}
	slices.Reverse(branch)
	return branch, nil
}

// SetChain durably makes c the node's chain, and offers it to the neighbours.
// It does nothing unless c is preferred to the present chain. If the store fails,
// the node stops.
func (n *Node) SetChain(ctx context.Context, c chain.Chain) error { return n.set(ctx, c, nil) }

// Publish stores a block of the embedder's own making, and calls
// [Node.SetChain] with the chain that ends in it.
func (n *Node) Publish(ctx context.Context, b chain.Block) error {
	switch {
	case b.Header == nil || len(b.Header.Raw) == 0:
		return errors.New("the block's header has no Raw encoding to send")
	case len(b.Header.Raw) > chain.MaxHeaderSize || len(b.Body) > chain.MaxBodySize:
		return fmt.Errorf("a header of %d bytes and a body of %d: the limits are %d and %d",
			len(b.Header.Raw), len(b.Body), chain.MaxHeaderSize, chain.MaxBodySize)
	case b.Header.BodyRoot != chain.ID{} && (len(b.Body) != b.Header.BodySize || chain.BodyRoot(b.Body) != b.Header.BodyRoot):
		return errors.New("the body is not the one that the header commits to, and neighbours would ban its sender")
	}
	if err := checkEncoding(n.rules, b.Header); err != nil {
		return fmt.Errorf("the block's header: %w", err)
	}
	return n.set(ctx, chain.EndingIn(b.Header), []chain.Block{b})
}

// checkEncoding makes sure that neighbours, who are sent only h.Raw, read h from it.
func checkEncoding(rules chain.Rules, h *chain.Header) error {
	read, err := rules.ReadHeader(h.Raw)
	if err != nil {
		return fmt.Errorf("the Rules cannot read its Raw, and neighbours would ban its sender: %w", err)
	}
	if read.ID != h.ID || read.Parent != h.Parent || read.Height != h.Height || read.Slot != h.Slot ||
		read.Issuer != h.Issuer || read.BodyRoot != h.BodyRoot || read.BodySize != h.BodySize {
		return errors.New("the Rules read other fields from its Raw: make it with ReadHeader")
	}
	return nil
}

func (n *Node) set(ctx context.Context, c chain.Chain, blocks []chain.Block) error {
	if !n.enter() {
		return n.stopped()
	}
	defer n.callers.Done()
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case n.setting <- struct{}{}:
		defer func() { <-n.setting }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if len(blocks) > 0 {
		if err := n.Store().Put(blocks...); err != nil {
			return n.storeFailed(err)
		}
	}
	if !n.prefer.Better(c, n.Chain()) {
		return nil
	}
	if err := n.Store().SetTip(c.ID()); errors.Is(err, chain.ErrNotFound) || errors.Is(err, chain.ErrDetached) {
		return err
	} else if err != nil {
		return n.storeFailed(err)
	}
	n.tip.Store(c.Tip())
	// Whatever becomes of ctx, the neighbours must hear what the store now says.
	return n.Do(context.WithoutCancel(ctx), func() { n.sync.SetChain(c) })
}

// SetIndex gives the master index that is in force from a slot on, and takes
// back any given for that slot or a later one. Call it as soon as the index is
// settled, and again after a restart.
func (n *Node) SetIndex(ctx context.Context, from clock.Slot, index *stake.Index) error {
	if index == nil {
		return errors.New("the index is nil")
	}
	return n.try(ctx, func() error { return n.sync.SetIndex(from, index) })
}

// Slots yields the number of each slot as it begins, until the context ends or
// the node stops. Slots that pass while the loop's body runs are skipped, and
// none is yielded twice, even if the clock goes back.
func (n *Node) Slots(ctx context.Context) iter.Seq[clock.Slot] {
	return func(yield func(clock.Slot) bool) {
		for next := max(n.Slot()+1, 0); n.await(ctx, next); {
			slot := max(n.Slot(), next)
			if !yield(slot) {
				return
			}
			next = max(slot, n.Slot()) + 1
		}
	}
}

// await reports whether a slot began before the context or the node ended.
func (n *Node) await(ctx context.Context, slot clock.Slot) bool {
	begun := make(chan struct{})
	var timer clock.Timer
	if n.Do(ctx, func() { timer = n.loop.At(clock.Start(n.loop, slot), func() { close(begun) }) }) != nil {
		return false
	}
	select {
	case <-begun:
		return true
	case <-ctx.Done():
	case <-n.Done():
	}
	n.loop.Post(timer.Stop)
	return false
}
