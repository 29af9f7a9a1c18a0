package fnettest_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/fnettest"
)

func TestBrokenTransportsAreCaught(t *testing.T) {
	for fault, claim := range map[string]string{
		"takes a nil handler":     "a nil handler was accepted",
		"names the wrong peer":    "each end knows the other's key",
		"trusts the address":      "a dial reaches only the key that it names",
		"drops empty messages":    "messages arrive once, whole and in order",
		"repeats messages":        "messages arrive once, whole and in order",
		"reuses its buffer":       "messages arrive once, whole and in order",
		"ignores size limits":     "an oversized message ends the connection",
		"drops when it is full":   "a queue is bounded",
		"drains at once":          "AfterDrain called back from inside a call",
		"hides the reason":        "Close tells both ends why, and is final",
		"never releases":          "dials share a connection and last until released",
		"never redials":           "dials share a connection and last until released",
		"does not report a close": "a restarted relay is connected again",
	} {
		err := fnettest.TestNetwork(fnettest.Config{New: func() (fnettest.Network, error) {
			ideal, err := newIdealNetwork()
			return brokenNetwork{ideal.(*idealNetwork), fault}, err
		}})
		require.ErrorContains(t, err, claim, "a transport that %s", fault)
	}
}

func TestMissingNetworkIsAnError(t *testing.T) {
	require.ErrorContains(t, fnettest.TestNetwork(fnettest.Config{}), "New is nil")
	none := errors.New("no socket")
	require.ErrorIs(t, fnettest.TestNetwork(fnettest.Config{New: func() (fnettest.Network, error) { return nil, none }}), none)
}

// brokenNetwork is the ideal network with one fault.
type brokenNetwork struct {
	*idealNetwork
	fault string
}

func (n brokenNetwork) Open(relay int) (fnet.Endpoint, string, error) {
	endpoint, address, err := n.idealNetwork.Open(relay)
	return &brokenEndpoint{Endpoint: endpoint, net: n}, address, err
}

type brokenEndpoint struct {
	fnet.Endpoint
	net     brokenNetwork
	handler fnet.Handler
	buffer  []byte
}

func (e *brokenEndpoint) Serve(h fnet.Handler, specs []fnet.Spec) error {
	if h == nil && e.net.fault != "takes a nil handler" {
		return errors.New("no handler")
	}
	e.handler = h
	var changed []fnet.Spec
	for _, spec := range specs {
		if e.net.fault == "ignores size limits" {
			spec.MaxSize = fnet.MaxMessageSize
		}
		changed = append(changed, spec)
	}
	return e.Endpoint.Serve(e, changed)
}

func (e *brokenEndpoint) Dial(to stake.Relay) func() {
	for _, relay := range e.net.relays {
		if e.net.fault == "trusts the address" && relay.Address == to.Address {
			to = relay
		}
	}
	release := e.Endpoint.Dial(to)
	switch e.net.fault {
	case "never releases":
		return func() {}
	case "never redials":
		e.net.clock.After(0, release)
	}
	return release
}

func (e *brokenEndpoint) Connected(c fnet.Conn) { e.handler.Connected(brokenConn{c, e}) }

func (e *brokenEndpoint) Received(c fnet.Conn, kind fnet.Kind, payload []byte) {
	switch e.net.fault {
	case "repeats messages":
		e.handler.Received(brokenConn{c, e}, kind, payload)
	case "reuses its buffer":
		e.buffer = append(e.buffer[:0], payload...)
		payload = e.buffer
	}
	e.handler.Received(brokenConn{c, e}, kind, payload)
}

func (e *brokenEndpoint) Closed(c fnet.Conn, reason error) {
	if e.net.fault != "does not report a close" {
		e.handler.Closed(brokenConn{c, e}, reason)
	}
}

type brokenConn struct {
	fnet.Conn
	endpoint *brokenEndpoint
}

func (c brokenConn) has(fault string) bool { return c.endpoint.net.fault == fault }

func (c brokenConn) Peer() stake.RelayKey {
	if c.has("names the wrong peer") {
		return c.endpoint.Self()
	}
	return c.Conn.Peer()
}

func (c brokenConn) Send(kind fnet.Kind, payload []byte) {
	if c.has("drops empty messages") && len(payload) == 0 ||
		c.has("drops when it is full") && c.Queued(fnet.Bulk)+len(payload) > fnet.Bulk.QueueLimit() {
		return
	}
	c.Conn.Send(kind, payload)
}

func (c brokenConn) AfterDrain(lane fnet.Lane, limit int, f func()) {
	if c.has("drains at once") && c.Queued(lane) <= limit {
		f()
		return
	}
	c.Conn.AfterDrain(lane, limit, f)
}

func (c brokenConn) Close(reason error) {
	if c.has("hides the reason") {
		reason = errors.New("closed")
	}
	c.Conn.Close(reason)
}
