package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet/quicnet"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/gossip"
	"github.com/stakemesh/stakemesh/stake"
)

var (
	// ErrClosed says that the node has stopped. If it failed, the error wraps the cause too.
	ErrClosed = errors.New("the node is closed")
	// ErrStore is wrapped by the error with which a node stops when its store fails.
	ErrStore = errors.New("the block store failed")
	// ErrNoGossip says that the node was opened without a Gossip.Validate.
	ErrNoGossip = errors.New("gossip is off: set Config.Gossip.Validate")
)

// Consensus is event-driven protocol code, such as a Praos node. A [Host] runs
// it as a simulation does: its methods are called from the events of its clock.
type Consensus interface {
	// Rules is asked once, before Start.
	Rules() chain.Rules
	// Start hands over the network layer. It calls Setup on it, with the chain
	// that the store names.
	Start(sync fsync.Sync) error
	// Close is the last call, and comes even if Start failed or never ran.
	Close()
}

// Host runs a [Consensus] and the network layer below it on one event loop. It
// is safe for concurrent use, but only Stop, Forget and the methods without a
// context or an error may be called from that loop.
type Host struct {
	cfg      Config
	loop     *clock.Loop
	endpoint *quicnet.Endpoint // nil if the start failed early
	layers                     // owned by the loop

	mu      sync.Mutex
	done    chan struct{}
	failure error
	callers sync.WaitGroup // those who use the store from outside the loop
	close   func() error
}

// OpenHost starts the consensus code that open makes, in place of Config.Rules.
// Open may block and use the store, but must not schedule events before Start.
// The context bounds the start alone: the host runs until it is closed.
func OpenHost(ctx context.Context, cfg Config, open func(clock.Clock, chain.Store) (Consensus, error)) (*Host, error) {
	cfg, err := cfg.complete()
	switch {
	case err != nil:
		return nil, err
	case cfg.Rules != nil || open == nil:
		return nil, fmt.Errorf("%w: a host takes its Rules from its Consensus", ErrConfig)
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	h := &Host{cfg: cfg, loop: clock.NewLoop(cfg.Network.Start, cfg.Network.SlotLength), done: make(chan struct{})}
	h.close = sync.OnceValue(h.shutDown)
	if err := h.start(ctx, open); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	cfg.Logger.Info("the network layer is up", "key", h.Key(), "address", h.Addr().String())
	return h, nil
}

func (h *Host) start(ctx context.Context, open func(clock.Clock, chain.Store) (Consensus, error)) (err error) {
	// The socket comes first, so that a port in use leaves the store untouched.
	h.endpoint, err = quicnet.Open(h.loop, quicnet.Config{
		Key: h.cfg.Key, Network: h.cfg.Network.Overlay.Network,
		Listen: h.cfg.Listen, Socket: h.cfg.Socket, DialOnly: h.cfg.Hidden,
		Known: h.knows, Logger: h.cfg.Logger,
	})
	if err != nil {
		return err
	}
	consensus, err := open(h.loop, h.cfg.Store)
	if err != nil {
		return err
	}
	h.loop.Post(func() { h.consensus = consensus })
	return h.try(ctx, h.assemble)
}

// Do runs f as an event of the loop, and waits for it. There f may call the
// [Consensus]. If Do returns an error, f has not run and never will.
func (h *Host) Do(ctx context.Context, f func()) error {
	return h.try(ctx, func() error { f(); return nil })
}

func (h *Host) try(ctx context.Context, f func() error) (result error) {
	err := h.loop.Do(ctx, func() {
		if result = h.stopped(); result == nil {
			result = f()
		}
	})
	if errors.Is(err, clock.ErrClosed) {
		return h.stopped()
	} else if err != nil {
		return err
	}
	return result
}

// Gossip offers a message, which the caller has checked, to the network. It
// fails as [gossip.Gossip.Publish] does, or with [ErrNoGossip].
func (h *Host) Gossip(ctx context.Context, message []byte) error {
	return h.try(ctx, func() error {
		if h.gossip == nil {
			return ErrNoGossip
		}
		return h.gossip.Publish(message)
	})
}

// Forget stops the gossip of messages that are of no more use, as when a block
// has taken them. It does not wait.
func (h *Host) Forget(ids ...gossip.ID) {
	ids = append([]gossip.ID(nil), ids...)
	h.loop.Post(func() {
		if h.gossip != nil {
			for _, id := range ids {
				h.gossip.Forget(id)
			}
		}
	})
}

// Key returns the key as which the node authenticates.
func (h *Host) Key() stake.RelayKey { return h.endpoint.Self() }

// Addr returns the address of the node's socket.
func (h *Host) Addr() net.Addr { return h.endpoint.Addr() }

// Slot returns the slot in which the node's clock stands.
func (h *Host) Slot() clock.Slot { return clock.Current(h.loop) }

// Store returns the store of the node's blocks.
func (h *Host) Store() chain.Store { return h.cfg.Store }

// Stop takes the node off the network without waiting. The cause of the first
// call, which may be nil, is what Err returns. Close must still be called.
func (h *Host) Stop(cause error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	select {
	case <-h.done:
	default:
		if h.failure = cause; cause != nil {
			h.cfg.Logger.Error("the network layer stops", "cause", cause)
		}
		close(h.done)
		h.loop.Post(h.dismantle)
	}
}

// Done is closed once the node has stopped or begun to close.
func (h *Host) Done() <-chan struct{} { return h.done }

// Err returns why the node failed, or nil if it has not.
func (h *Host) Err() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.failure
}

// Close stops the node and waits until nothing of it runs: no goroutine, no
// check of the Rules and no use of the store. It may be called twice.
func (h *Host) Close() error { return h.close() }

func (h *Host) shutDown() (err error) {
	h.Stop(nil)
	h.callers.Wait()
	if h.endpoint != nil {
		err = h.endpoint.Close()
	}
	h.loop.Close()
	return err
}

// stopped returns nil while the node runs.
func (h *Host) stopped() error {
	select {
	case <-h.done:
	default:
		return nil
	}
	if cause := h.Err(); cause != nil {
		return fmt.Errorf("%w: %w", ErrClosed, cause)
	}
	return ErrClosed
}

// enter reports whether the node runs, and if so makes Close wait for h.callers.Done.
func (h *Host) enter() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	select {
	case <-h.done:
		return false
	default:
		h.callers.Add(1)
		return true
	}
}

// storeFailed stops the node: one that cannot keep blocks can neither follow the
// chain nor serve it.
func (h *Host) storeFailed(err error) error {
	err = fmt.Errorf("%w: %w", ErrStore, err)
	h.Stop(err)
	return err
}
