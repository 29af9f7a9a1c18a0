// Package lanes carries the messages of an [fnet.Conn] on three byte streams, one
// for each lane. It has the frames, the bounded queues and the limits on reading
// that every real transport needs. The transport dials, authenticates the peer and
// supplies the streams. The bytes are described in docs/wire-transport.md.
package lanes

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
)

// Count is how many lanes a connection has.
const Count = 3

// errNoReason stands in where Close was given no reason.
var errNoReason = errors.New("closed")

// Config joins a [Conn] to its transport. Only Reserve may be left out.
type Config struct {
	Loop  *clock.Loop
	Specs fnet.Specs
	// Go runs f on a goroutine, unless the transport is closing. Such goroutines
	// return once the connection has ended and its streams are closed.
	Go func(f func())
	// Received is given each message, on the loop.
	Received func(kind fnet.Kind, payload []byte)
	// Broken is told, on any goroutine, that a stream has failed or ended. It must
	// see to it that [Conn.End] is called.
	Broken func(err error)
	// Reserve is called before a payload is allocated, and may wait for memory until
	// the connection ends. Release is called when the payload is handed over or lost.
	Reserve func(size int) (release func())
}

// Conn has the methods of an [fnet.Conn] but Peer, Host and RTT. Like those, its
// methods belong to the loop's events unless they say otherwise.
type Conn struct {
	cfg      Config
	ctx      context.Context
	end      context.CancelCauseFunc
	admitted chan struct{} // closed by Admit
	streams  [Count]io.ReadWriter
	outboxes [Count]outbox
	closed   bool // nothing more is sent or delivered
}

// New returns a connection that ends with ctx at the latest. It may be called anywhere.
// It panics if cfg lacks its Loop or a callback, as the first message otherwise would.
func New(ctx context.Context, cfg Config) *Conn {
	if cfg.Loop == nil || cfg.Go == nil || cfg.Received == nil || cfg.Broken == nil {
		panic("lanes: a Config needs Loop, Go, Received and Broken")
	}
	c := &Conn{cfg: cfg, admitted: make(chan struct{})}
	c.ctx, c.end = context.WithCancelCause(ctx)
	for lane := range c.outboxes {
		c.outboxes[lane] = outbox{conn: c, lane: fnet.Lane(lane), wakeAt: -1}
	}
	return c
}

// Attach gives a lane its stream. It may be called anywhere, but every lane needs
// one before Start.
func (c *Conn) Attach(lane fnet.Lane, stream io.ReadWriter) { c.streams[lane] = stream }

// Start begins to read the control lane, and writes preface on it ahead of any
// message. Call it in the event that reports the connection to the handler.
func (c *Conn) Start(preface []byte) {
	if len(preface) > 0 {
		c.outboxes[fnet.Control].prefix(preface)
	}
	c.cfg.Go(func() { c.receive(fnet.Control) })
}

// Admit begins to read the other lanes, and control messages of any size.
func (c *Conn) Admit() {
	if c.closed || c.Admitted() {
		return
	}
	close(c.admitted)
	c.cfg.Go(func() { c.receive(fnet.Bulk) })
	c.cfg.Go(func() { c.receive(fnet.Background) })
}

// Admitted reports whether Admit has been called. It may be called anywhere.
func (c *Conn) Admitted() bool {
	select {
	case <-c.admitted:
		return true
	default:
		return false
	}
}

// Context is done when the connection has ended, and its cause says why. The
// transport must then close the streams, and call Close. It may be called anywhere.
func (c *Conn) Context() context.Context { return c.ctx }

// End ends the connection, from any goroutine. The first reason stands. What has
// been read is still delivered, until Close.
func (c *Conn) End(reason error) { c.end(reason) }

// Close ends the connection, and drops what it has not sent or delivered.
func (c *Conn) Close(reason error) {
	if reason == nil {
		reason = errNoReason
	}
	c.closed = true
	c.end(reason)
	for lane := range c.outboxes {
		c.outboxes[lane].discard()
	}
}

// Send implements [fnet.Sender].
func (c *Conn) Send(kind fnet.Kind, payload []byte) {
	if c.closed {
		return
	}
	switch spec, declared := c.cfg.Specs.Lookup(kind); {
	case !declared:
		c.Close(fmt.Errorf("%w: kind %d is not declared", fnet.ErrTooLarge, kind))
	case len(payload) > spec.MaxSize:
		c.Close(tooLarge(spec, len(payload)))
	case !c.outboxes[spec.Lane].push(message{kind, payload}):
		c.Close(fnet.ErrQueueFull)
	}
}

func tooLarge(spec fnet.Spec, size int) error {
	return fmt.Errorf("%w: kind %d has %d bytes, and its limit is %d", fnet.ErrTooLarge, spec.Kind, size, spec.MaxSize)
}

// Queued implements [fnet.Sender].
func (c *Conn) Queued(lane fnet.Lane) int {
	if c.closed || lane >= Count {
		return 0
	}
	return c.outboxes[lane].size()
}

// AfterDrain implements [fnet.Sender].
func (c *Conn) AfterDrain(lane fnet.Lane, limit int, f func()) {
	if !c.closed && lane < Count {
		c.outboxes[lane].afterDrain(limit, f)
	}
}

// signal leaves a token in a channel of capacity one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
