// Package hostnet is Fnet (Figure 1 of "The Generals' Scuttlebutt") on a libp2p host:
// an [fnet.Endpoint] whose links are streams of the host's own connections. With
// [Transport], packages mesh and node need no port of their own.
//
// The host stays the caller's. The endpoint adds one protocol to it, dials through it,
// and never closes it or any of its connections. See docs/libp2p.md.
package hostnet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"

	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/mesh"
	"github.com/stakemesh/stakemesh/stake"
)

const (
	// ProtocolID names the endpoint's streams, also in the resource manager's limits.
	ProtocolID protocol.ID = "/stakemesh/1.0.0"
	// ProtectionTag is the tag under which the connection manager protects a host
	// while there is a link with it, if its relay key is listed or dialled.
	ProtectionTag = "stakemesh"
)

var (
	// ErrClosed says that the endpoint is closed.
	ErrClosed = errors.New("the endpoint is closed")
	// ErrHostClosed is the cause with which a mesh stops if its host is closed first. It
	// finds that out at its next dial.
	ErrHostClosed = errors.New("the libp2p host is closed")
)

// Transport runs a mesh or a node on a host. Close them before the host.
func Transport(h host.Host) mesh.Transport {
	return func(cfg mesh.TransportConfig) (fnet.Endpoint, error) {
		e, err := Open(h, cfg)
		if err != nil {
			return nil, err
		}
		return e, nil
	}
}

// Endpoint is an [fnet.Endpoint] on a host. Serve and Dial belong to the loop's events.
// Self, PeerID and Close are safe anywhere.
type Endpoint struct {
	host     host.Host
	cfg      mesh.TransportConfig
	self     stake.RelayKey
	instance uint64
	peers    *peers

	ctx     context.Context // ends, with ErrClosed, when the endpoint does
	cancel  context.CancelCauseFunc
	running sync.WaitGroup

	mu        sync.Mutex // orders spawn and Serve against Close
	listening bool

	// Set by Serve, before any link exists.
	handler fnet.Handler
	specs   fnet.Specs

	// Owned by the loop.
	conns   map[stake.RelayKey]*conn // reported Connected and not yet Closed
	targets map[stake.RelayKey]*target
	serial  uint64 // of the last link that this end chose
}

var _ fnet.Endpoint = (*Endpoint)(nil)

// Open returns an endpoint, which accepts nothing before Serve. Of the configuration,
// only Loop and Key are required. Without Known, only dialled keys are protected.
func Open(h host.Host, cfg mesh.TransportConfig) (*Endpoint, error) {
	if h == nil || cfg.Loop == nil {
		return nil, errors.New("hostnet: the host or the loop is nil")
	}
	self, err := mesh.KeyOf(cfg.Key)
	if err != nil {
		return nil, fmt.Errorf("hostnet: %w", err)
	}
	if cfg.Known == nil {
		cfg.Known = func(stake.RelayKey) bool { return false }
	}
	if cfg.OnDialFailed == nil {
		cfg.OnDialFailed = func(stake.Relay, error) {}
	}
	if cfg.OnFailed == nil {
		cfg.OnFailed = func(error) {}
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	e := &Endpoint{
		host: h, cfg: cfg, self: self, instance: rand.Uint64(), peers: newPeers(h.ConnManager()),
		conns: map[stake.RelayKey]*conn{}, targets: map[stake.RelayKey]*target{},
	}
	e.ctx, e.cancel = context.WithCancelCause(context.Background())
	return e, nil
}

// Self implements [fnet.Endpoint].
func (e *Endpoint) Self() stake.RelayKey { return e.self }

// Serve implements [fnet.Endpoint]. A host serves one endpoint at a time.
func (e *Endpoint) Serve(h fnet.Handler, specs []fnet.Spec) error {
	declared, err := fnet.NewSpecs(specs)
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.ctx.Err() != nil:
		return ErrClosed
	case err != nil:
		return fmt.Errorf("hostnet: %w", err)
	case h == nil:
		return errors.New("hostnet: the handler is nil")
	case e.handler != nil:
		return errors.New("hostnet: Serve was called twice")
	case slices.Contains(e.host.Mux().Protocols(), ProtocolID):
		return fmt.Errorf("hostnet: the host already serves %s: close its other mesh first, or share that", ProtocolID)
	}
	e.handler, e.specs, e.listening = h, declared, !e.cfg.Hidden
	if e.listening {
		e.host.SetStreamHandler(ProtocolID, func(s network.Stream) {
			if !e.spawn(func() { e.accept(s) }) {
				_ = s.Reset()
			}
		})
	}
	return nil
}

// accept starts a link on a stream that a peer has opened, or hands it to its link.
func (e *Endpoint) accept(s network.Stream) {
	// Through circuit relays, one machine could pose as many hosts.
	if _, err := s.Conn().RemoteMultiaddr().ValueForProtocol(multiaddr.P_CIRCUIT); err == nil {
		_ = s.ResetWithError(network.StreamGated)
		return
	}
	ctx, cancel := context.WithTimeout(e.ctx, greetingTimeout)
	defer cancel()
	inTime := context.AfterFunc(ctx, func() { _ = s.Reset() })
	var (
		role  [1]byte
		nonce [nonceSize]byte
	)
	_, err := io.ReadFull(s, role[:])
	if err == nil && role[0] < roleSignals {
		_, err = io.ReadFull(s, nonce[:])
	}
	switch c := e.peers.stranger(s.Conn().RemotePeer()); {
	case !inTime():
	case err == nil && role[0] == roleSignals:
		c = e.newConn(s, nil)
		e.peers.arrive(c)
		c.run()
	case err == nil && role[0] < roleSignals && c != nil && c.ours.nonce == nonce:
		c.adopt(fnet.Lane(role[0]), s)
	default:
		_ = s.ResetWithError(network.StreamProtocolViolation)
	}
}

// spawn runs f on a goroutine that Close waits for, unless Close has begun.
func (e *Endpoint) spawn(f func()) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	open := e.ctx.Err() == nil
	if open {
		e.running.Go(f)
	}
	return open
}

// Close takes the protocol and the protections off the host, ends every link, and waits
// for the endpoint's goroutines. The host and its connections stay. It does not wait for
// the loop, on which the handler is told [ErrClosed] for each link. It may be called twice.
func (e *Endpoint) Close() error {
	e.mu.Lock()
	e.cancel(ErrClosed)
	if e.listening {
		e.listening = false
		e.host.RemoveStreamHandler(ProtocolID)
	}
	e.mu.Unlock()
	e.running.Wait()
	return nil
}
