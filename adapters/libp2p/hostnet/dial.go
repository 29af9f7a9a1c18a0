package hostnet

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/stake"
)

// A target is a relay to which a link is wanted. It belongs to the loop.
type target struct {
	endpoint *Endpoint
	relay    stake.Relay
	wanted   int           // dials not yet released
	pause    time.Duration // the longest wait before the next attempt
	attempt  *attempt      // under way, or nil
	timer    clock.Timer   // of the latest wait, or nil
}

// An attempt lasts until its link is reported Connected, or fails.
type attempt struct {
	target *target
	relay  stake.Relay
	cancel context.CancelFunc
}

// Dial implements [fnet.Endpoint]. It uses a connection that the host has, or makes one.
func (e *Endpoint) Dial(to stake.Relay) (release func()) {
	if e.handler == nil || to.Key == e.self {
		return func() {}
	}
	if e.targets[to.Key] == nil {
		e.targets[to.Key] = &target{endpoint: e, relay: to, pause: firstRedial}
	}
	t := e.targets[to.Key]
	if t.wanted++; t.relay != to {
		t.abandon()
		t.relay, t.pause = to, firstRedial
	}
	if c := e.conns[to.Key]; c != nil {
		e.recognise(c)
	}
	t.try()
	return sync.OnceFunc(func() {
		if t.wanted--; t.wanted == 0 {
			t.abandon()
			delete(e.targets, to.Key)
		}
	})
}

func (t *target) abandon() {
	if t.attempt != nil {
		t.attempt.cancel()
		t.attempt = nil
	}
}

// idle reports whether a link is still wanted, and there is neither one nor an attempt.
func (t *target) idle() bool {
	e := t.endpoint
	return t.wanted > 0 && t.attempt == nil && e.conns[t.relay.Key] == nil && e.ctx.Err() == nil
}

func (t *target) try() {
	if !t.idle() {
		return
	}
	e := t.endpoint
	ctx, cancel := context.WithCancel(e.ctx)
	a := &attempt{t, t.relay, cancel}
	t.attempt = a
	e.spawn(func() {
		signals, err := e.connect(ctx, a.relay)
		if cancel(); err != nil {
			e.cfg.Loop.Post(func() { a.failed(err) })
			return
		}
		e.newConn(signals, a).run()
	})
}

// tryLater waits for half of the pause to all of it, so that those who failed together
// do not retry together.
func (t *target) tryLater() {
	if !t.idle() {
		return
	}
	if t.timer != nil {
		t.timer.Stop()
	}
	t.timer = t.endpoint.cfg.Loop.After(t.pause-rand.N(t.pause/2), t.try)
	t.pause = min(2*t.pause, maxRedial)
}

func (t *target) connected(c *conn) {
	if t.attempt == c.attempt {
		t.attempt = nil
	}
}

func (t *target) lost(c *conn) {
	if c.Admitted() && time.Since(c.since) >= steadyAfter {
		t.pause = firstRedial
	}
	t.tryLater()
}

func (a *attempt) failed(reason error) {
	t, e := a.target, a.target.endpoint
	if t.attempt != a || e.ctx.Err() != nil {
		return
	}
	t.attempt = nil
	t.tryLater()
	level := slog.LevelDebug
	switch {
	case errors.Is(reason, fnet.ErrReplaced):
		return
	case errors.Is(reason, swarm.ErrSwarmClosed):
		e.cfg.OnFailed(ErrHostClosed)
	case errors.Is(reason, fnet.ErrNetwork), errors.Is(reason, fnet.ErrWrongKey):
		level = slog.LevelWarn // these need an operator
	}
	e.cfg.Logger.Log(e.ctx, level, "could not connect", "peer", a.relay.Key, "address", a.relay.Address, "error", reason)
	e.cfg.OnDialFailed(a.relay, reason)
}

// connect returns the signal stream of a new link.
func (e *Endpoint) connect(ctx context.Context, to stake.Relay) (network.Stream, error) {
	info, err := AddrInfo(to)
	if err != nil {
		return nil, err
	}
	// This also skips the host's own back-off, which would keep a restarted relay
	// waiting for up to five minutes.
	if err := e.host.Connect(network.WithForceDirectDial(ctx, "stakemesh"), info); err != nil {
		return nil, lost(err)
	}
	signals, err := e.newStream(ctx, info.ID)
	if err != nil {
		return nil, lost(err)
	}
	return signals, nil
}

func (e *Endpoint) newStream(ctx context.Context, id peer.ID) (network.Stream, error) {
	ctx, cancel := context.WithTimeout(network.WithNoDial(ctx, "connected"), greetingTimeout)
	defer cancel()
	return e.host.NewStream(ctx, id, ProtocolID)
}
