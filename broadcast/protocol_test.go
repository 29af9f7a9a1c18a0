package broadcast_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	wire "github.com/stakemesh/stakemesh/internal/broadcastwire"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

const (
	small = 200
	large = 88 << 10
)

// roomy is a topic on which no test runs out of budget by accident.
var roomy = broadcast.TopicConfig{Rate: 1 << 30, MaxSize: broadcast.MaxPayloadSize}

func eachSize(t *testing.T, f func(t *testing.T, size int)) {
	t.Run("small", func(t *testing.T) { f(t, small) })
	t.Run("large", func(t *testing.T) { f(t, large) })
}

func (w *world) fetched() (total uint64) {
	for _, n := range w.nodes {
		total += n.Stats().Fetched
	}
	return total
}

// shortestPaths returns the least time from a node to the one that is furthest from it.
func (w *world) shortestPaths(from *node) time.Duration {
	times := slices.Repeat([]time.Duration{time.Hour}, len(w.nodes))
	times[from.number] = 0
	for range w.nodes {
		for _, n := range w.nodes {
			for to, l := range n.links {
				times[to.number] = min(times[to.number], times[n.number]+l.delay())
			}
		}
	}
	return slices.Max(times)
}

func TestSmallMessagesArePushedAlongNearlyShortestPaths(t *testing.T) {
	w := newMesh(t, 1, 40, roomy)
	var took, least time.Duration
	for _, from := range w.nodes[:5] {
		took, least = took+w.spread(from, small, w.nodes), least+w.shortestPaths(from)
	}
	assert.Less(t, took, least*5/4)
	assert.Zero(t, w.fetched())
	const envelope = small + 130
	assert.Less(t, received(w.nodes, envelopeKinds...), 5*40*envelope*5/4, "bytes of envelopes")
}

func TestParityIsAllThatALargeMessageAddsToTraffic(t *testing.T) {
	for parity, most := range map[int]float64{broadcast.NoParity: 1.06, 0: 1.6, 100: 2.15} {
		topic := roomy
		topic.Parity = parity
		w := newMesh(t, 2, 20, topic)
		w.spread(w.nodes[0], large, w.nodes)
		copies := float64(received(w.nodes, wire.KindPiece)) / large / 19
		assert.InDelta(t, (1+most)/2, copies, (most-1)/2, "parity %d", parity)
		assert.Zero(t, w.fetched(), "parity %d", parity)
	}
}

func TestPayloadsOfEverySizeArrive(t *testing.T) {
	w := newLine(t, 3, roomy)
	for _, size := range []int{0, 1, broadcast.MaxSmallSize, broadcast.MaxSmallSize + 1, 33_333, broadcast.MaxPayloadSize} {
		w.spread(w.nodes[0], size, w.nodes)
	}
	assert.Empty(t, w.bans)
}

func TestStripesArePassedOnBeforeTheMessageIsWhole(t *testing.T) {
	w := newLine(t, 3, roomy)
	sent := 0
	w.nodes[0].tamper = func(_ *node, kind fnet.Kind, payload []byte) []byte {
		if kind == wire.KindPiece {
			if sent++; sent > 5 {
				return nil
			}
		}
		return payload
	}
	w.nodes[0].publish(large)
	w.clock.RunFor(30 * time.Millisecond)
	assert.Empty(t, w.nodes[1].delivered)
	assert.Equal(t, w.nodes[1].received[wire.KindPiece], w.nodes[2].received[wire.KindPiece])
	assert.Positive(t, w.nodes[2].received[wire.KindPiece])
}

func TestDeliveryNeedsNoRoutes(t *testing.T) {
	eachSize(t, func(t *testing.T, size int) {
		w := newWorld(t, 3, equalParties(6), 6)
		for i, n := range w.nodes {
			n.tamper = dropping(wire.KindRoutes)
			if n.join(roomy); i > 0 {
				w.link(n, w.nodes[i-1], overlay.Outbound, overlay.Inbound)
			}
		}
		w.clock.RunFor(time.Second)
		w.spread(w.nodes[0], size, w.nodes)
		assert.Positive(t, w.fetched())
	})
}

func TestANewLinkIsOfferedWhatIsStillLive(t *testing.T) {
	eachSize(t, func(t *testing.T, size int) {
		w := newWorld(t, 1, equalParties(2), 2)
		a, b := w.nodes[0], w.nodes[1]
		a.join(roomy)
		b.join(roomy)
		old := a.publish(size)
		w.clock.RunFor(broadcast.Period + broadcast.Lifetime - time.Second)
		live := a.publish(size)
		w.clock.RunFor(5 * time.Second)
		w.link(a, b, overlay.Outbound, overlay.Inbound)
		w.clock.RunFor(time.Second)
		assert.True(t, b.has(live))
		assert.False(t, b.has(old))
	})
}

func TestRoutesMendWhenLinksGo(t *testing.T) {
	w := newMesh(t, 4, 20, roomy)
	for _, gone := range w.nodes[16:] {
		for _, n := range w.nodes {
			if l := gone.links[n]; l != nil {
				l.Close(nil)
			}
		}
	}
	w.clock.RunFor(2 * broadcast.Period)
	for _, n := range w.nodes[:16] {
		assert.Equal(t, 16, n.Stats().Routes, "node %d", n.number)
	}
	w.spread(w.nodes[0], small, w.nodes[:16])
	assert.Zero(t, w.fetched())
}

func TestSettledRoutesCostNothing(t *testing.T) {
	w := newMesh(t, 5, 30, roomy)
	w.clock.RunFor(5 * time.Minute)
	require.Positive(t, received(w.nodes, wire.KindRoutes))
	w.clock.RunFor(10 * time.Minute)
	assert.Zero(t, received(w.nodes, wire.KindRoutes))
}

func TestRoutesFollowTheIndex(t *testing.T) {
	w := newLine(t, 3, roomy)
	late := w.add()
	late.join(roomy)
	w.link(late, w.nodes[2], overlay.Outbound, overlay.Inbound)
	next := must(stake.NewIndex(equalParties(4), stake.Seed{1}))
	for _, n := range slices.Backward(w.nodes) {
		require.NoError(t, n.SetIndex(clock.Current(w.clock), next))
		w.clock.RunFor(2 * time.Second)
	}
	w.spread(late, small, w.nodes)
	assert.Zero(t, w.fetched())
}

func TestAMessageWaitsForTheIndexThatListsItsPublisher(t *testing.T) {
	eachSize(t, func(t *testing.T, size int) {
		w := newLine(t, 2, roomy)
		late := w.add()
		late.join(roomy)
		w.link(late, w.nodes[1], overlay.Following, overlay.Follower)
		w.clock.RunFor(time.Second)
		next := must(stake.NewIndex(equalParties(3), stake.Seed{1}))
		require.NoError(t, late.SetIndex(clock.Current(w.clock), next))
		payload := late.publish(size)
		for _, n := range slices.Backward(w.nodes[:2]) {
			w.clock.RunFor(2 * time.Second)
			require.False(t, n.has(payload))
			require.NoError(t, n.SetIndex(clock.Current(w.clock), next))
			w.clock.RunFor(500 * time.Millisecond)
			require.True(t, n.has(payload))
		}
		assert.Empty(t, w.bans)
	})
}

func TestANeighbourOfAnEarlierReleaseIsSentOnlyTheTopics(t *testing.T) {
	w := newLine(t, 2, roomy)
	old := w.add()
	old.tamper = func(*node, fnet.Kind, []byte) []byte { return nil }
	w.link(old, w.nodes[0], overlay.Outbound, overlay.Inbound)
	w.spread(w.nodes[0], small, w.nodes[:2])
	w.spread(w.nodes[0], large, w.nodes[:2])
	assert.Equal(t, map[fnet.Kind]int{wire.KindTopics: 8}, old.received)
	assert.False(t, w.nodes[0].Reaches(topicName, relayKey(old.key)))
	assert.True(t, w.nodes[0].Reaches(topicName, relayKey(w.nodes[1].key)))
}

func TestFollowersAreServedLaterAndWithinTheirRation(t *testing.T) {
	const size, followers = 1 << 20, 8
	w := newLine(t, 2, roomy)
	for range followers {
		f := w.add()
		f.x, f.y = 0, 0
		f.join(roomy)
		w.link(f, w.nodes[0], overlay.Following, overlay.Follower)
	}
	w.clock.RunFor(time.Second)
	start := w.clock.Now()
	took := w.spread(w.nodes[0], size, w.nodes)
	assert.Less(t, w.nodes[1].last.Sub(start), 20*time.Millisecond)
	assert.InDelta(t, 2.2, took.Seconds(), 0.3, "8 MiB at 4 MiB a second")
	w.spread(w.nodes[1], small, w.nodes)

	var err error
	w.nodes[2].Publish(topicName, nil, nil, func(e error) { err = e })
	w.clock.RunFor(time.Second)
	assert.ErrorIs(t, err, broadcast.ErrNotPublisher)
}

// withHiddenProducer returns a world in which nodes 0 and 3 are the relays of party 0, and
// node 4 its producer.
func withHiddenProducer(t *testing.T) (w *world, producer *node) {
	parties := equalParties(4)
	parties[0].Relays = append(parties[0].Relays, parties[3].Relays...)
	w = newWorld(t, 6, parties[:3], 5)
	for i, n := range w.nodes {
		if n.join(roomy); i > 0 && i < 4 {
			w.link(n, w.nodes[i-1], overlay.Outbound, overlay.Inbound)
		}
	}
	producer = w.nodes[4]
	w.link(producer, w.nodes[0], overlay.Private, overlay.Private)
	w.link(producer, w.nodes[3], overlay.Private, overlay.Private)
	w.clock.RunFor(broadcast.Period)
	return w, producer
}

func TestAHiddenProducersRelaysPublishOneMessageForIt(t *testing.T) {
	eachSize(t, func(t *testing.T, size int) {
		w, producer := withHiddenProducer(t)
		w.spread(producer, size, w.nodes)
		for _, n := range w.nodes {
			require.Len(t, n.delivered, 1)
			assert.Equal(t, partyID(0), n.delivered[0].Publisher)
			assert.Equal(t, producer.delivered[0].ID, n.delivered[0].ID)
		}
	})
}

func TestEitherRelayOfAHiddenProducerIsEnough(t *testing.T) {
	for _, deaf := range []int{0, 3} {
		w, producer := withHiddenProducer(t)
		producer.links[w.nodes[deaf]].stuck = true
		w.spread(producer, 3<<20, w.nodes)
	}
}

func TestARelaySignsOnlyForAPrivatePeerThatIsNoOtherPartys(t *testing.T) {
	submit := wire.Submit{Topic: wire.TagOf(topicName), Content: wire.Content{Period: 1, Size: 1, Payload: []byte{1}}}
	for _, c := range []struct {
		from  int
		kind  overlay.LinkKind
		signs bool
	}{{2, overlay.Private, true}, {2, overlay.Follower, false}, {1, overlay.Private, false}} {
		w := newWorld(t, 1, equalParties(2), 3)
		relay, from := w.nodes[0], w.nodes[c.from]
		relay.join(roomy)
		w.link(relay, from, c.kind, overlay.Private)
		w.clock.RunFor(broadcast.Period)
		from.links[relay].inject(wire.KindSubmit, submit.Encode())
		w.clock.RunFor(time.Second)
		assert.Equal(t, c.signs, len(relay.delivered) == 1, "%+v", c)
	}
}

func TestARelaySignsForNobodyUnlessItIsTold(t *testing.T) {
	w := newWorld(t, 1, equalParties(2), 3)
	relay, producer := w.nodes[0], w.nodes[2]
	relay.Protocol = must(broadcast.New(broadcast.Config{Clock: relay.local, Network: network, Self: relayKey(relay.key), Signer: relay.key}, w.index))
	relay.join(roomy)
	w.link(relay, producer, overlay.Private, overlay.Private)
	w.clock.RunFor(broadcast.Period)
	submit := wire.Submit{Topic: wire.TagOf(topicName), Content: wire.Content{Period: 1, Size: 1, Payload: []byte{1}}}
	producer.links[relay].inject(wire.KindSubmit, submit.Encode())
	w.clock.RunFor(time.Second)
	assert.Empty(t, relay.delivered)
}

func TestAPeerThatStopsReadingCostsABoundedQueueAndLosesNothing(t *testing.T) {
	w := newLine(t, 3, roomy)
	slow := w.nodes[1].links[w.nodes[2]]
	slow.stuck = true
	for range 100 {
		w.nodes[1].publish(broadcast.MaxSmallSize)
	}
	w.nodes[1].publish(2 << 20)
	w.clock.RunFor(2 * time.Second)
	assert.Len(t, w.nodes[0].delivered, 101)
	assert.Less(t, slow.Queued(fnet.Control), 300<<10)
	assert.Less(t, slow.Queued(fnet.Bulk), 100<<10)
	slow.unstick()
	w.clock.RunFor(2 * time.Second)
	assert.Len(t, w.nodes[2].delivered, 101)
}

func TestASeedRepeatsARun(t *testing.T) {
	run := func() (trace string) {
		w := newMesh(t, 7, 12, roomy)
		w.nodes[5].tamper = dropping(wire.KindPiece)
		w.spread(w.nodes[0], large, w.nodes)
		for _, n := range w.nodes {
			trace += fmt.Sprintln(n.last, n.received, n.Stats())
		}
		return trace
	}
	assert.Equal(t, run(), run())
}

func TestNewRefusesASignerThatIsNotSelf(t *testing.T) {
	w := newWorld(t, 1, equalParties(1), 0)
	_, err := broadcast.New(broadcast.Config{Clock: w.clock, Self: relayKey(keyOf(0)), Signer: keyOf(1)}, w.index)
	assert.ErrorContains(t, err, "Signer")
}
