// Package fnettest checks that a transport behaves as Fnet does (Figure 1 of
// "The Generals' Scuttlebutt"), and keeps the promises of [fnet.Endpoint] on
// which the overlay relies. It plays honest relays only.
package fnettest

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/internal/claims"
)

// Network is the transport under test: up to three relays, whose endpoints
// report on one clock. A round trip takes at most 200 ms.
type Network interface {
	// Open returns a new endpoint for relay 0, 1 or 2, and the address to dial.
	// If the relay had one, that ends as in a crash; the key and address stay.
	Open(relay int) (endpoint fnet.Endpoint, address string, err error)
	// Do runs f as an event of the clock, and returns when it has run.
	Do(f func())
	// Wait lets the clock run for d.
	Wait(d time.Duration)
	// Close frees all that the network holds.
	Close()
}

// Config says how to reach the transport under test.
type Config struct {
	// New returns a network with no endpoints, once for each claim.
	New func() (Network, error)
}

// TestNetwork runs the contract. It returns nil, or an error with a line for
// each claim that failed. It waits about 20 s in all, so run a real transport on
// a simulated network if you can.
//
//	if err := fnettest.TestNetwork(fnettest.Config{New: newMyNetwork}); err != nil {
//		t.Fatal(err)
//	}
func TestNetwork(cfg Config) error {
	if cfg.New == nil {
		return errors.New("fnettest: Config.New is nil")
	}
	open := func() *world {
		network, err := cfg.New()
		claims.Must("New", err)
		return &world{Network: network}
	}
	return claims.RunAll(contract, open, func(w *world) {
		defer w.Close()
		w.do(func() { claims.Must("the handler saw", w.breach) })
	})
}

const (
	step     = 10 * time.Millisecond
	quiet    = time.Second     // in which what was going to happen has happened
	patience = 2 * time.Minute // for a lost connection to be noticed and replaced
)

const (
	kindControl = fnet.FirstUserKind + iota
	kindBulk
	kindBackground
	kindExtra // which not every relay declares

	maxControl = 4 << 10
)

var (
	laneKinds = [...]fnet.Kind{fnet.Control: kindControl, fnet.Bulk: kindBulk, fnet.Background: kindBackground}
	specs     = []fnet.Spec{
		{Kind: kindControl, Lane: fnet.Control, MaxSize: maxControl},
		{Kind: kindBulk, Lane: fnet.Bulk, MaxSize: fnet.MaxMessageSize},
		{Kind: kindBackground, Lane: fnet.Background, MaxSize: maxControl},
	}
)

// A world is a network with the record of what its handlers were told. That
// record is read and written only in events.
type world struct {
	Network
	inCall bool  // a check is calling the transport
	breach error // the first promise to handlers that was broken
}

// do runs part of a check as an event.
func (w *world) do(f func()) {
	var err error
	w.Do(func() {
		w.inCall = true
		err = claims.Catch(f)
		w.inCall = false
	})
	claims.That(err == nil, "%w", err)
}

func (w *world) await(what string, holds func() bool) {
	var done bool
	for waited, next := time.Duration(0), step; waited < patience; waited, next = waited+next, min(2*next, quiet/4) {
		if w.do(func() { done = holds() }); done {
			return
		}
		w.Wait(next)
	}
	claims.That(false, "waited %v until %s", patience, what)
}

func (w *world) expect(ok bool, format string, args ...any) {
	if !ok && w.breach == nil {
		w.breach = fmt.Errorf(format, args...)
	}
}

// A relay is an endpoint and its handler.
type relay struct {
	fnet.Endpoint
	world     *world
	place     stake.Relay
	cautious  bool // it does not admit on its own
	conns     map[stake.RelayKey]fnet.Conn
	connected int
	reasons   []error
	received  []message
}

type message struct {
	from    stake.RelayKey
	kind    fnet.Kind
	payload []byte
}

func (w *world) open(number int) *relay {
	endpoint, address, err := w.Open(number)
	claims.Must("Open", err)
	r := &relay{Endpoint: endpoint, world: w, conns: map[stake.RelayKey]fnet.Conn{}}
	w.do(func() { r.place = stake.Relay{Key: endpoint.Self(), Address: address} })
	return r
}

func (w *world) serve(number int, specs []fnet.Spec) *relay {
	r := w.open(number)
	w.do(func() { claims.Must("Serve", r.Serve(r, slices.Clone(specs))) })
	return r
}

// connect has a dial b, and waits until both know.
func (w *world) connect(a, b *relay) (release func()) {
	w.do(func() { release = a.Dial(b.place) })
	w.await("both ends are connected", func() bool { return a.to(b) != nil && b.to(a) != nil })
	return release
}

// pair returns two connected relays that no longer dial.
func (w *world) pair() (a, b *relay) {
	a, b = w.serve(0, specs), w.serve(1, specs)
	w.do(w.connect(a, b))
	return a, b
}

// talk checks that a message passes each way between two relays.
func (w *world) talk(a, b *relay) {
	for _, pair := range [][2]*relay{{a, b}, {b, a}} {
		from, to := pair[0], pair[1]
		w.do(func() {
			claims.That(from.to(to) != nil, "there is no connection")
			to.received = nil
			from.to(to).Send(kindControl, []byte("hello"))
		})
		w.await("a message arrives", func() bool { return len(to.received) > 0 })
		w.do(func() { claims.That(to.received[0].from == from.place.Key, "a message came from the wrong key") })
	}
}

// ends waits for a relay's first connection to end, checks the reason, and
// returns its text.
func (w *world) ends(r *relay, want error) string {
	var got error
	w.await("the connection ends", func() bool { return len(r.reasons) > 0 })
	w.do(func() { got = r.reasons[0] })
	claims.That(errors.Is(got, want), "Closed was told %q, want %q", got, want)
	return got.Error()
}

func (r *relay) to(peer *relay) fnet.Conn { return r.conns[peer.place.Key] }

func (r *relay) Connected(c fnet.Conn) {
	r.world.expect(!r.world.inCall, "Connected came from inside a call")
	r.world.expect(r.conns[c.Peer()] == nil, "Connected came before the peer's last connection was Closed")
	r.conns[c.Peer()] = c
	r.connected++
	if !r.cautious {
		c.Admit()
	}
}

func (r *relay) Received(c fnet.Conn, kind fnet.Kind, payload []byte) {
	r.world.expect(!r.world.inCall, "Received came from inside a call")
	r.world.expect(r.conns[c.Peer()] == c, "Received came on a connection that is not open")
	r.received = append(r.received, message{c.Peer(), kind, payload})
}

func (r *relay) Closed(c fnet.Conn, reason error) {
	r.world.expect(!r.world.inCall, "Closed came from inside a call")
	r.world.expect(r.conns[c.Peer()] == c, "Closed came on a connection that is not open")
	r.world.expect(reason != nil, "Closed came without a reason")
	delete(r.conns, c.Peer())
	r.reasons = append(r.reasons, reason)
}
