package broadcast_test

import (
	"crypto/ed25519"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	wire "github.com/stakemesh/stakemesh/internal/broadcastwire"
	"github.com/stakemesh/stakemesh/overlay"
)

func TestAQueueThatFillsDuringAnAnnouncementOnlyDelaysIt(t *testing.T) {
	w := newWorld(t, 1, equalParties(1), 2)
	a, follower := w.nodes[0], w.nodes[1]
	a.join(roomy)
	follower.join(roomy)
	w.link(a, follower, overlay.Follower, overlay.Following)
	a.publish(10)
	a.publish(10)
	w.clock.RunFor(40 * time.Second) // two entries leave the log
	l := a.links[follower]
	l.stuck, l.queued[fnet.Control] = true, 512<<10-1
	a.publish(8 << 10)
	a.publish(8 << 10)
	w.clock.RunFor(time.Second)
	l.unstick()
	w.clock.RunFor(time.Second)
	require.Len(t, follower.delivered, 4)
}

// triangle returns a corrupt party between two honest ones that are linked too.
func triangle(t *testing.T, topic broadcast.TopicConfig, tamper func(*node, fnet.Kind, []byte) []byte) (w *world, bad, a, b *node) {
	w = newWorld(t, 1, equalParties(3), 3)
	bad, a, b = w.nodes[0], w.nodes[1], w.nodes[2]
	bad.x, bad.y, a.x, a.y, b.x, b.y, bad.tamper = 0, 0, -20, 0, 20, 0, tamper
	for i, n := range w.nodes {
		n.join(topic)
		w.link(n, w.nodes[(i+1)%3], overlay.Outbound, overlay.Inbound)
	}
	w.clock.RunFor(2 * broadcast.Period)
	return w, bad, a, b
}

func TestARouteThatPromisesAMinuteDoesNotStopTheRepair(t *testing.T) {
	for _, promised := range []uint16{4, 60000} {
		w, bad, a, b := triangle(t, roomy, func(to *node, kind fnet.Kind, payload []byte) []byte {
			if kind != wire.KindRoutes {
				return withhold(to, kind, payload)
			}
			news := must(wire.DecodeRoutes(payload))
			for i := range news.Routes {
				news.Routes[i].Time = promised
			}
			return news.Encode()
		})
		f := bad.forge(16<<10, 0, nil)
		f.Route = 0
		f.Signature = ed25519.Sign(bad.key, f.Signed(network))
		bad.links[a].show(f)
		w.clock.RunFor(40 * time.Second)
		require.True(t, a.has(f.payload))
		require.True(t, b.has(f.payload), "promised %d ms: abandoned %v", promised, b.abandoned)
	}
}

func TestANameThatWasOfferedLongAgoIsStillFetched(t *testing.T) {
	lost := 0
	for at := 3500 * time.Millisecond; at < 4200*time.Millisecond; at += 50 * time.Millisecond {
		w, bad, a, b := triangle(t, roomy, withhold)
		f := bad.forge(100, 0, nil)
		name := wire.NameOf(f.id)
		bad.links[b].inject(wire.KindHave, name[:])
		w.clock.RunFor(at)
		bad.links[a].show(f)
		w.clock.RunFor(110 * time.Millisecond)
		// A second claim, as from an accomplice, so that a round is under way when the honest one comes.
		other := w.add()
		other.x, other.y, other.tamper = 60, 0, withhold
		w.link(b, other, overlay.Follower, overlay.Following)
		other.links[b].inject(wire.KindHave, name[:])
		w.clock.RunFor(30 * time.Second)
		require.True(t, a.has(f.payload))
		if !b.has(f.payload) {
			lost++
			t.Log("lost if released after", at)
		}
	}
	require.Zero(t, lost)
}

func TestEnvelopesThatOverflowAnAccountAreFetchedAgain(t *testing.T) {
	w := newWorld(t, 1, equalParties(2), 2)
	a, b := w.nodes[0], w.nodes[1]
	a.join(broadcast.TopicConfig{})
	b.join(broadcast.TopicConfig{Screen: func(_ broadcast.Message, answer func(broadcast.Verdict)) {
		w.clock.After(50*time.Millisecond, func() { answer(broadcast.Accept) })
	}})
	for range 300 {
		a.Publish(topicName, w.payload(16<<10), nil, func(err error) { require.NoError(t, err) })
	}
	w.clock.RunFor(time.Second)
	w.link(a, b, overlay.Outbound, overlay.Inbound)
	w.clock.RunFor(40 * time.Second)
	require.Equal(t, 300, len(b.delivered))
}

// A publisher that exceeds its budget can leave an honest neighbour with such claims.
func TestClaimsThatAreNeverAnsweredDoNotShutOutAnHonestNeighbour(t *testing.T) {
	w, bad, a, b := triangle(t, broadcast.TopicConfig{}, withhold)
	for range 16 {
		a.links[b].inject(wire.KindHave, w.payload(16<<10))
	}
	f := bad.forge(100, 0, nil)
	bad.links[a].show(f)
	w.clock.RunFor(time.Second)
	require.False(t, b.has(f.payload))
	w.clock.RunFor(6 * time.Second)
	require.True(t, b.has(f.payload))
}

func TestAnIgnoredMessageDoesNotKeepOutASmallPartysExpectedOne(t *testing.T) {
	w := newWorld(t, 1, equalParties(2), 2)
	a, b := w.nodes[0], w.nodes[1]
	a.join(broadcast.TopicConfig{Rate: 100, Screen: func(_ broadcast.Message, answer func(broadcast.Verdict)) { answer(broadcast.Expected) }})
	b.join(broadcast.TopicConfig{Rate: 100, Screen: func(m broadcast.Message, answer func(broadcast.Verdict)) {
		answer(map[int]broadcast.Verdict{1: broadcast.Ignore, 2: broadcast.Expected}[m.Size])
	}})
	w.link(a, b, overlay.Outbound, overlay.Inbound)
	w.clock.RunFor(time.Second)
	a.publish(1)
	w.clock.RunFor(time.Second)
	second := a.publish(2)
	w.clock.RunFor(40 * time.Second)
	require.True(t, b.has(second))
}

func TestARelayThatIsBehindItsHiddenProducerPublishesLater(t *testing.T) {
	w := newWorld(t, 1, equalParties(1), 2)
	relay, producer := w.nodes[0], w.nodes[1]
	relay.join(broadcast.TopicConfig{Screen: func(_ broadcast.Message, answer func(broadcast.Verdict)) {
		answer(map[bool]broadcast.Verdict{true: broadcast.Later, false: broadcast.Accept}[w.clock.Now() < clock.Time(2*time.Second)])
	}})
	producer.join(broadcast.TopicConfig{})
	w.link(relay, producer, overlay.Private, overlay.Private)
	w.clock.RunFor(time.Second)
	payload := producer.publish(100)
	w.clock.RunFor(40 * time.Second)
	require.True(t, producer.has(payload))
	require.True(t, relay.has(payload))
}

func TestEarlyEnvelopesThatOverflowAnAccountAreFetchedAgain(t *testing.T) {
	w := newWorld(t, 1, equalParties(2), 2)
	a, b := w.nodes[0], w.nodes[1]
	a.join(broadcast.TopicConfig{})
	b.join(broadcast.TopicConfig{})
	b.local.Step(-7 * time.Second)
	w.link(a, b, overlay.Outbound, overlay.Inbound)
	w.clock.RunFor(broadcast.Period)
	for range 300 {
		a.Publish(topicName, w.payload(16<<10), nil, func(err error) { require.NoError(t, err) })
	}
	w.clock.RunFor(40 * time.Second)
	require.Equal(t, 300, len(b.delivered))
}

func TestAFarClaimantDoesNotHoldUpANearOne(t *testing.T) {
	w := newWorld(t, 1, equalParties(2), 4)
	bad, a, b, far := w.nodes[0], w.nodes[1], w.nodes[2], w.nodes[3]
	bad.x, bad.y, a.x, a.y, b.x, b.y, far.x, far.y = 0, 0, 10, 0, 20, 0, 2500, 0 // a round trip of 5 s
	for _, n := range w.nodes[:3] {
		n.join(roomy)
		n.tamper = dropping(wire.KindRoutes)
	}
	w.link(bad, a, overlay.Outbound, overlay.Inbound)
	w.link(a, b, overlay.Outbound, overlay.Inbound)
	w.link(b, far, overlay.Follower, overlay.Following)
	f := bad.forge(100, 0, nil)
	far.links[b].inject(wire.KindHave, f.id[:len(wire.Name{})])
	w.clock.RunFor(2600 * time.Millisecond)
	bad.links[a].show(f)
	w.clock.RunFor(20 * time.Second)
	require.True(t, b.has(f.payload))
	require.Less(t, b.last.Sub(a.last), time.Second)
}
