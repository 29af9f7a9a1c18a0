package fnet

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/backoff"
	"github.com/stakemesh/stakemesh/stake"
)

// An ideal endpoint redials after a quarter of a slot at first, and at least
// once in so many slots. A connection that lasted as long counts as a success.
const idealRedialSlots = 8

// IdealEndpoint is one relay's [Endpoint] on an [Ideal] network.
type IdealEndpoint struct {
	net     *Ideal
	host    *host
	handler Handler // nil before Serve and after Close
	specs   Specs
	conns   map[stake.RelayKey]*idealConn // until they are reported closed
	dials   map[stake.RelayKey]*idealDial
}

type idealDial struct {
	to      stake.Relay
	holders int
	retries int
	timer   clock.Timer
}

// Self implements [Endpoint].
func (e *IdealEndpoint) Self() stake.RelayKey { return e.host.relay.Key }

// Serve implements [Endpoint].
func (e *IdealEndpoint) Serve(h Handler, specs []Spec) error {
	if h == nil {
		return errors.New("the handler is nil")
	}
	if e.handler != nil || e.host.endpoint != e {
		return errors.New("the endpoint is already serving, or closed")
	}
	checked, err := NewSpecs(specs)
	if err == nil {
		e.handler, e.specs = h, checked
	}
	return err
}

// Dial implements [Endpoint].
func (e *IdealEndpoint) Dial(to stake.Relay) (release func()) {
	d := e.dials[to.Key]
	if d == nil {
		d = &idealDial{}
		e.dials[to.Key] = d
	}
	if d.timer == nil || d.to != to {
		d.to, d.retries = to, 0
		e.connectAfter(0, d)
	}
	d.holders++
	released := false
	return func() {
		if released {
			return
		}
		released = true
		if d.holders--; d.holders == 0 {
			d.timer.Stop()
			delete(e.dials, to.Key)
		}
	}
}

func (e *IdealEndpoint) connect(d *idealDial) {
	if e.handler == nil || e.conns[d.to.Key] != nil {
		return
	}
	h := e.net.hosts[d.to.Key]
	if h == nil || h == e.host || h.relay.Address != d.to.Address ||
		h.endpoint == nil || h.endpoint.handler == nil || e.net.separated(e.Self(), d.to.Key) {
		e.redial(d)
		return
	}
	far := h.endpoint
	if old := far.conns[e.Self()]; old != nil { // its end has not been noticed there yet
		old.end(ErrLost)
		old.report()
	}
	now := e.net.clock.Now()
	pair := &[2]idealConn{{owner: e, since: now}, {owner: far, since: now}}
	pair[0].other, pair[1].other = &pair[1], &pair[0]
	e.conns[d.to.Key], far.conns[e.Self()] = &pair[0], &pair[1]
	for i := range pair {
		if handler := pair[i].owner.handler; handler != nil {
			handler.Connected(&pair[i])
		}
	}
}

func (e *IdealEndpoint) redial(d *idealDial) {
	slot := e.net.clock.SlotLength()
	e.connectAfter(backoff.Delay(d.retries, slot/4+1, idealRedialSlots*slot, e.net.random), d)
	d.retries++
}

func (e *IdealEndpoint) connectAfter(wait time.Duration, d *idealDial) {
	if d.timer != nil {
		d.timer.Stop()
	}
	d.timer = e.net.clock.After(wait, func() { e.connect(d) })
}

// closed forgets a connection, tells the handler, and redials if it is wanted.
func (e *IdealEndpoint) closed(c *idealConn) {
	delete(e.conns, c.Peer())
	if e.handler == nil {
		return
	}
	if d := e.dials[c.Peer()]; d != nil {
		if e.net.clock.Now().Sub(c.since) >= idealRedialSlots*e.net.clock.SlotLength() {
			d.retries = 0
		}
		e.redial(d)
	}
	e.handler.Closed(c, c.reason)
}

// Close takes the endpoint off the network, as a crash would. Its handler hears
// nothing more, and its peers lose their connections.
func (e *IdealEndpoint) Close() {
	if e.host.endpoint != e {
		return
	}
	e.host.endpoint, e.handler = nil, nil
	for _, c := range e.sortedConns() {
		c.hangUp(ErrLost, ErrLost)
	}
}

func (e *IdealEndpoint) sortedConns() []*idealConn {
	return slices.SortedFunc(maps.Values(e.conns), func(a, b *idealConn) int {
		return bytes.Compare(a.other.owner.host.relay.Key[:], b.other.owner.host.relay.Key[:])
	})
}
