package quicnet

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strconv"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/backoff"
	"github.com/stakemesh/stakemesh/stake"
)

// A target is a relay to which a connection is wanted. It belongs to the loop.
type target struct {
	endpoint *Endpoint
	relay    stake.Relay
	wanted   int // dials not yet released
	retries  int
	attempt  *attempt    // under way, or nil
	timer    clock.Timer // until the next attempt, or nil
}

// An attempt lasts until its connection is reported Connected, or fails.
type attempt struct {
	target *target
	cancel context.CancelFunc
}

// Dial implements [fnet.Endpoint]. Failures go to [Config.OnDialFailed].
func (e *Endpoint) Dial(to stake.Relay) (release func()) {
	if e.handler == nil || to.Key == e.self {
		return func() {}
	}
	t := e.targets[to.Key]
	if t == nil {
		t = &target{endpoint: e}
		e.targets[to.Key] = t
	}
	if t.relay != to {
		t.stop()
		t.relay, t.retries = to, 0
	}
	t.wanted++
	t.try()
	released := false
	return func() {
		if released {
			return
		}
		released = true
		if t.wanted--; t.wanted == 0 {
			t.stop()
			delete(e.targets, to.Key)
		}
	}
}

func (t *target) stop() {
	t.stopTimer()
	if t.attempt != nil {
		t.attempt.cancel()
		t.attempt = nil
	}
}

func (t *target) stopTimer() {
	if t.timer != nil {
		t.timer.Stop()
		t.timer = nil
	}
}

// try begins an attempt, unless there is one, or a connection.
func (t *target) try() {
	t.stopTimer()
	e, relay, turn := t.endpoint, t.relay, t.retries
	if t.attempt != nil || e.conns[relay.Key] != nil {
		return
	}
	ctx, cancel := context.WithCancel(e.ctx)
	a := &attempt{target: t, cancel: cancel}
	t.attempt = a
	e.spawn(func() {
		qc, err := e.connect(ctx, relay, turn)
		cancel()
		if err != nil {
			e.loop.Post(func() { a.failed(err) })
			return
		}
		e.newConn(qc, a).run()
	})
}

func (t *target) connected(c *conn) {
	t.stopTimer()
	if t.attempt == c.attempt {
		t.attempt = nil
	}
}

func (t *target) lost(c *conn, reason error) {
	if c.isAdmitted() && time.Since(c.since) >= steadyAfter {
		t.retries = 0
	}
	t.tryLater(reason)
}

func (a *attempt) failed(reason error) {
	t, e := a.target, a.target.endpoint
	if t.attempt != a || e.ctx.Err() != nil {
		return
	}
	t.attempt = nil
	t.tryLater(reason)
	if errors.Is(reason, ErrReplaced) {
		return
	}
	e.meter.count(&e.meter.totals.DialsFailed)
	level := slog.LevelDebug // neighbours come and go, but these need an operator:
	if errors.Is(reason, ErrVersion) || errors.Is(reason, ErrNetwork) || errors.Is(reason, ErrWrongKey) {
		level = slog.LevelWarn
	}
	e.cfg.Logger.Log(e.ctx, level, "could not connect", "peer", t.relay.Key, "address", t.relay.Address, "error", reason)
	if e.cfg.OnDialFailed != nil {
		e.cfg.OnDialFailed(t.relay, reason)
	}
}

func (t *target) tryLater(reason error) {
	e := t.endpoint
	if t.attempt != nil || e.conns[t.relay.Key] != nil || e.ctx.Err() != nil {
		return
	}
	most := maxRedial
	if errors.Is(reason, ErrBusy) {
		most = maxBusyRedial
	}
	t.stopTimer()
	t.timer = e.loop.After(backoff.Delay(t.retries, firstRedial, most, e.random), t.try)
	t.retries++
}

// connect tries a relay's addresses, starting from a different one each turn.
func (e *Endpoint) connect(ctx context.Context, to stake.Relay, turn int) (*quic.Conn, error) {
	ips, port, err := e.resolve(ctx, to.Address)
	if err != nil {
		return nil, fmt.Errorf("address %q: %w", to.Address, err)
	}
	config := e.quicConfig()
	// Only the dialler keeps a connection alive: its ping and the answer do for both.
	config.KeepAlivePeriod = e.cfg.IdleTimeout * 5 / 12
	var failures []error
	for i := range min(len(ips), maxAddresses) {
		addr := netip.AddrPortFrom(ips[(turn+i)%len(ips)].Unmap(), port)
		if ip := addr.Addr(); !ip.IsValid() || ip.IsUnspecified() || ip.IsMulticast() {
			failures = append(failures, fmt.Errorf("%s is not the address of one host", ip))
			continue
		}
		qc, err := e.transport.Dial(ctx, e.udpAddr(addr), pinned(e.tls, to.Key), config)
		if err == nil {
			return qc, nil
		}
		failures = append(failures, fmt.Errorf("%s: %w", addr, explain(err)))
		if ctx.Err() != nil {
			break
		}
	}
	return nil, errors.Join(failures...)
}

func (e *Endpoint) resolve(ctx context.Context, address string) ([]netip.Addr, uint16, error) {
	host, portText, err := net.SplitHostPort(address)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if err != nil || portErr != nil || host == "" || port == 0 {
		return nil, 0, errors.New(`want "host:port", with a port from 1 to 65535`)
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{ip}, uint16(port), nil
	}
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	ips, err := e.cfg.Resolver.LookupNetIP(ctx, "ip", host)
	if err == nil && len(ips) == 0 {
		err = errors.New("the name has no address")
	}
	return ips, uint16(port), err
}

// udpAddr writes an IPv4 address in as many bytes as the socket writes its own,
// since simulated networks route by the bytes.
func (e *Endpoint) udpAddr(to netip.AddrPort) *net.UDPAddr {
	addr := net.UDPAddrFromAddrPort(to)
	if local, ok := e.Addr().(*net.UDPAddr); ok && len(local.IP) == net.IPv6len {
		addr.IP = addr.IP.To16()
	}
	return addr
}
