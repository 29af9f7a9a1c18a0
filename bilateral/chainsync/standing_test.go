package chainsync

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/overlay"
)

func TestStandingOrdersSaveTheRoundTripOverAnOcean(t *testing.T) {
	const ocean = 120 * time.Millisecond
	w := newWorld(t, 1)
	leader, remote := w.node(), w.node()
	for range 6 {
		relay := w.node()
		for _, near := range w.nodes {
			if near != remote && near != relay {
				w.join(near, relay)
			}
		}
		l := w.join(relay, remote)
		l.kind, l.delay, l.other.delay = overlay.Follower, ocean, ocean // so that it is no one's seed
	}
	w.RunFor(time.Second)
	delay := func() time.Duration {
		start, tip := w.Now(), leader.grow(1, recipe{size: full})
		w.RunFor(5 * time.Second)
		w.requireAllHave(tip, remote)
		return remote.arrivals[tip.ID].Sub(start)
	}
	require.Greater(t, delay(), 3*ocean)
	require.Less(t, delay(), 2*ocean)
	require.Zero(t, remote.Stats().BytesDuplicate)

	// Once blocks come from close by, the orders are taken back.
	leader = w.node()
	w.join(leader, remote)
	w.RunFor(time.Second)
	for range 4 {
		delay()
	}
	for _, p := range remote.peers {
		require.Zero(t, p.standing.given)
	}
}

func TestSourceSendsAboutTwoCopiesHoweverManyNeighboursItHas(t *testing.T) {
	for _, hidden := range []bool{false, true} {
		w := newWorld(t, 1)
		nodes := w.mesh(30, 10)
		source, leader := nodes[0], nodes[0]
		if hidden {
			leader = w.node()
			l := w.join(leader, source)
			l.kind, l.other.kind = overlay.Private, overlay.Private
			w.RunFor(time.Second)
		}
		tip := leader.grow(1, recipe{size: full})
		w.RunFor(time.Second)
		w.requireAllHave(tip, nodes...)
		bytes := 0
		for _, l := range source.links {
			bytes += l.bytes
		}
		require.Greater(t, len(source.links), 12)
		require.Less(t, bytes, 4*full, "behind a relay: %v", hidden)
	}
}
