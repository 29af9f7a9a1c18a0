// Package mesh is the network layer of a proof-of-stake chain, with no chain in it.
// It takes a stake table, a seed and keys. It picks neighbours by stake, as in "The
// Generals' Scuttlebutt", and carries the application's messages on those links:
//
//   - A [Topic] spreads votes, proposals or transactions to every node.
//   - A [Service] puts a request to one neighbour, such as for an old block.
//   - [Mesh.Advance] tells the mesh of each final block, and so of changes to the validators.
//
// Everything is safe for concurrent use. Callbacks run on goroutines of their own, so
// they may block, and may call any method. Package meshtest runs a whole network in
// virtual time, and package meshprom exports metrics.
package mesh

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/stake"
)

// ErrClosed says that the node has stopped, or that a topic, subscription or service has
// been closed. If the node failed, the error wraps the cause too.
var ErrClosed = errors.New("the node is closed")

// closedError is ErrClosed for a part of the node.
type closedError string

func (e closedError) Error() string        { return string(e) }
func (e closedError) Is(target error) bool { return target == ErrClosed }

// Mesh is one running node of a network. [Open] makes it.
type Mesh struct {
	cfg        Config
	self       stake.RelayKey
	loop       *clock.Loop   // runs all protocol code, and never the application's
	endpoint   fnet.Endpoint // nil if the start failed early
	validators *validators
	stack      // owned by the loop

	ctx    context.Context // ends when the node stops, with the error for callers as its cause
	cancel context.CancelCauseFunc
	close  func() error

	mu      sync.Mutex
	failure error
}

// Open starts a node. The context bounds the start alone: the node runs until it is closed.
func Open(ctx context.Context, cfg Config) (*Mesh, error) { return OpenWithLayer(ctx, cfg, nil) }

// OpenWithLayer is [Open], for a node that also runs the [Layer] that open makes. Open
// may block, but must not schedule events or use the mesh before the layer starts.
func OpenWithLayer(ctx context.Context, cfg Config, open func(Core) (Layer, error)) (*Mesh, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	cfg, self, validators, err := cfg.complete()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrConfig, err)
	}
	m := &Mesh{cfg: cfg, self: self, validators: validators, loop: clock.NewLoop(cfg.Network.Start, cfg.Network.SlotLength)}
	m.ctx, m.cancel = context.WithCancelCause(context.Background())
	m.close = sync.OnceValue(m.shutDown)
	if err := m.start(ctx, open); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	cfg.Logger.Info("the network layer is up", "key", self, "address", fmt.Sprint(m.Addr()))
	return m, nil
}

func (m *Mesh) start(ctx context.Context, open func(Core) (Layer, error)) error {
	// The socket comes first, so that a port in use leaves the layer's files untouched.
	if err := m.openEndpoint(); err != nil {
		return err
	}
	if open != nil {
		layer, err := open(Core{m})
		if err != nil {
			return err
		}
		m.loop.Post(func() {
			if m.layer = layer; m.dismantled { // the transport failed meanwhile
				layer.Close()
			}
		})
	}
	return m.try(ctx, m.assemble)
}

// try runs f as an event of the loop, unless the context or the node ends first.
func (m *Mesh) try(ctx context.Context, f func() error) (result error) {
	err := m.loop.Do(ctx, func() {
		if result = context.Cause(m.ctx); result == nil {
			result = f()
		}
	})
	if errors.Is(err, clock.ErrClosed) {
		return context.Cause(m.ctx)
	} else if err != nil {
		return err
	}
	return result
}

// post runs f as an event of the loop, unless the node stops first. It does not wait.
func (m *Mesh) post(f func()) {
	m.loop.Post(func() {
		if m.ctx.Err() == nil {
			f()
		}
	})
}

// Key returns the key by which other nodes know this one.
func (m *Mesh) Key() stake.RelayKey { return m.self }

// Addr returns the address of the node's socket, or nil if its [Transport] does not say.
func (m *Mesh) Addr() net.Addr {
	if e, ok := m.endpoint.(interface{ Addr() net.Addr }); ok {
		return e.Addr()
	}
	return nil
}

// Stop takes the node off the network without waiting. The cause of the first
// call, which may be nil, is what Err returns. Close must still be called.
func (m *Mesh) Stop(cause error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ctx.Err() != nil {
		return
	}
	closed := ErrClosed
	if m.failure = cause; cause != nil {
		m.cfg.Logger.Error("the network layer stops", "cause", cause)
		closed = fmt.Errorf("%w: %w", ErrClosed, cause)
	}
	m.cancel(closed)
	m.loop.Post(m.dismantle)
}

// Done is closed once the node has stopped or begun to close.
func (m *Mesh) Done() <-chan struct{} { return m.ctx.Done() }

// Err returns why the node failed, or nil if it has not.
func (m *Mesh) Err() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.failure
}

// Close stops the node, frees its socket and waits for its own goroutines. It ends the
// contexts of the callbacks that are running, but does not wait for them: one of them
// may be its caller. It may be called twice.
func (m *Mesh) Close() error { return m.close() }

func (m *Mesh) shutDown() (err error) {
	m.Stop(nil)
	if e, ok := m.endpoint.(io.Closer); ok {
		err = e.Close()
	}
	m.loop.Close()
	return err
}
