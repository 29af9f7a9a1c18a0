package gossip

import (
	"encoding/hex"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/internal/wire"
)

func TestNeighbourThatBreaksTheRulesIsBanned(t *testing.T) {
	answer := func(msg string) func(*end) {
		return func(p *end) {
			p.offer([]byte("right"))
			p.world.RunFor(time.Second)
			p.Send(kindMessage, []byte(msg))
		}
	}
	ask := func(r request) func(*end) { return func(p *end) { p.Send(kindRequest, wire.Encode(r)) } }
	for name, act := range map[string]func(*end){
		"malformed offers":       func(p *end) { p.Send(kindOffers, []byte{0xff}) },
		"a malformed request":    func(p *end) { p.Send(kindRequest, nil) },
		"too many offers":        func(p *end) { p.offer(make([][]byte, window)...); p.offer(nil) },
		"a message unasked":      func(p *end) { p.Send(kindMessage, []byte("hello")) },
		"gone, unasked":          func(p *end) { p.Send(kindGone, nil) },
		"other bytes":            answer("wrong"),
		"more bytes":             answer("right and more"),
		"no offers":              func(p *end) { p.offer() },
		"an empty request":       ask(request{}),
		"asking twice":           ask(request{Ask: []uint16{0, 0}}),
		"asking beyond the end":  ask(request{Ask: []uint16{1}}),
		"closing beyond the end": ask(request{Close: 2}),
	} {
		w := newWorld(t)
		n := w.node(Config{})
		require.NoError(t, n.Publish([]byte("on offer")))
		puppet := w.puppet(n)
		w.RunFor(time.Second)
		act(puppet)
		w.RunFor(time.Second)
		require.ErrorIs(t, puppet.other.banned, ErrProtocol, name)
		require.Empty(t, n.delivered, name)
		n.requireIdle(t, name)
	}
}

func TestNeighboursThatWithholdAMessageDelayItOnlyLogarithmically(t *testing.T) {
	w := newWorld(t)
	n, honest, msg := w.node(Config{}), w.node(Config{}), []byte("censored")
	for range 63 {
		w.puppet(n).offer(msg, msg)
	}
	w.RunFor(time.Second)
	require.NoError(t, honest.Publish(msg))
	w.link(honest, n)
	w.RunFor(6 * (patience + patienceRTTs*2*oneWay + tick))
	require.Len(t, n.delivered, 1)
}

func TestNeighbourThatLooksFarAwayGetsNoLongDeadline(t *testing.T) {
	w := newWorld(t)
	n, honest, msg := w.node(Config{}), w.node(Config{}), []byte("censored")
	puppet := w.puppet(n)
	puppet.other.ackDelay = 30 * time.Second
	puppet.offer(msg)
	w.RunFor(time.Second)
	require.NoError(t, honest.Publish(msg))
	w.link(honest, n)
	w.RunFor(6 * time.Second)
	require.Len(t, n.delivered, 1)
}

func TestLateNeighbourIsNotBannedButAskedNoMore(t *testing.T) {
	w := newWorld(t)
	n := w.node(Config{})
	slow := w.puppet(n)
	slow.offer([]byte("first"))
	w.RunFor(time.Minute)
	slow.offer([]byte("second"))
	w.RunFor(time.Minute)
	require.Len(t, slow.got[kindRequest], 1)
	slow.Send(kindMessage, []byte("first"))
	w.RunFor(time.Second)
	require.Len(t, n.delivered, 1)
	require.Len(t, slow.got[kindRequest], 2)
	require.NoError(t, slow.other.banned)
}

func TestNeighbourThatStopsReadingIsSentLittleAndSlowsNoOne(t *testing.T) {
	w := newWorld(t)
	n, healthy := w.node(Config{}), w.node(Config{})
	w.link(n, healthy)
	stuck := w.puppet(n)
	var all request
	for i := range window {
		require.NoError(t, n.Publish(numbered(i, 4000)))
		all.Ask = append(all.Ask, uint16(i))
	}
	w.RunFor(time.Second)
	stuck.other.clogged = true
	stuck.Send(kindRequest, wire.Encode(all))
	w.RunFor(10 * time.Second)
	require.InDelta(t, maxQueued, stuck.other.queued, 2*turnSize)
	require.Len(t, healthy.delivered, window)
}

func TestRememberedIDsAreBounded(t *testing.T) {
	n := newWorld(t).node(Config{})
	for i := range 3 * maxSeen {
		n.Forget(IDOf(numbered(i, 8)))
	}
	require.Equal(t, 2*maxSeen, len(n.seen.young)+len(n.seen.old))
}

func TestWireOfVersion1IsSpoken(t *testing.T) {
	sample := func(name string) []byte {
		text, err := os.ReadFile("testdata/v1/" + name + ".hex")
		require.NoError(t, err)
		data, err := hex.DecodeString(strings.TrimSpace(string(text)))
		require.NoError(t, err)
		return data
	}
	w := newWorld(t)
	giver, taker := w.node(Config{}), w.node(Config{})
	require.NoError(t, giver.Publish([]byte("a")))
	require.NoError(t, giver.Publish([]byte("bc")))
	taker.Forget(IDOf([]byte("a")))
	atGiver, atTaker := w.link(giver, taker)
	w.RunFor(time.Second)
	require.Equal(t, map[fnet.Kind][][]byte{48: {nil}, 49: {sample("offers")}, 51: {[]byte("bc")}}, atTaker.got)
	require.Equal(t, map[fnet.Kind][][]byte{48: {nil}, 50: {sample("request")}}, atGiver.got)
}

// The input is a row of messages, each a kind, a length and a payload.
func FuzzSession(f *testing.F) {
	frame := func(kind fnet.Kind, payload []byte) []byte {
		return append([]byte{byte(kind - kindReady), byte(len(payload))}, payload...)
	}
	offers := frame(kindOffers, wire.Encode([]offer{{ID: IDOf([]byte("x")), Size: 1}}))
	f.Add(append(offers, frame(kindMessage, []byte("x"))...))
	f.Add(append(frame(kindRequest, wire.Encode(request{Ask: []uint16{0}, Close: 1})), offers...))
	f.Add(append(frame(kindOffers, offers[2:]), frame(kindGone, nil)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		w := newWorld(t)
		n := w.node(Config{})
		require.NoError(t, n.Publish([]byte("on offer")))
		puppet := w.puppet(n)
		for len(data) >= 2 {
			w.RunFor(time.Duration(data[0]/8+1) * 4 * tick)
			size := min(int(data[1]), len(data)-2)
			puppet.Send(kindReady+fnet.Kind(data[0]%8), data[2:2+size])
			data = data[2+size:]
		}
		w.RunFor(time.Second)
		puppet.Close(nil)
		w.RunFor(time.Minute)
		n.requireIdle(t)
	})
}
