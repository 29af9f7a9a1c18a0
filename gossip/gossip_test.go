package gossip

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
)

func TestEveryNodeGetsEachMessageOnceWhileLinksComeAndGo(t *testing.T) {
	const size, messages = 8, 600
	for seed := range uint64(8) {
		w, random := newWorld(t), rand.New(rand.NewPCG(seed, 0))
		nodes, ring := make([]*node, size), make([]*end, size)
		for i := range nodes {
			nodes[i] = w.node(Config{})
			nodes[i].local.SetWorkTime(func() time.Duration { return time.Duration(random.IntN(30)) * time.Millisecond })
		}
		var ends []*end
		relink := func(i int) {
			a, b := w.link(nodes[i], nodes[(i+1)%size])
			c, d := w.link(nodes[i], nodes[(i+2+random.IntN(size-2))%size])
			ring[i], ends = a, append(ends, a, b, c, d)
		}
		for i := range nodes {
			relink(i)
		}
		for m := range messages {
			require.NoError(t, nodes[random.IntN(size)].Publish(numbered(m, 8+random.IntN(2000)*random.IntN(2))))
			w.RunFor(time.Duration(random.IntN(5)) * time.Millisecond)
			if i := random.IntN(50 * size); i < size {
				ring[i].Close(nil)
				relink(i)
			}
		}
		w.RunFor(time.Minute)
		for _, n := range nodes {
			status := n.Stats()
			require.EqualValues(t, []int{messages, messages}, []int{len(n.delivered) + int(status.Published), status.Messages}, "seed %d", seed)
			require.EqualValues(t, len(n.delivered), status.Delivered, "seed %d", seed)
			require.Less(t, int(status.Duplicate), messages/10, "seed %d", seed)
			n.requireIdle(t, "seed %d", seed)
		}
		for _, e := range ends {
			require.NoError(t, e.banned, "seed %d", seed)
		}
	}
}

func TestMessageCrossesAnIdleLinkInThreeTripsAndIsNotOfferedBack(t *testing.T) {
	w := newWorld(t)
	a, b := w.node(Config{}), w.node(Config{})
	atA, _ := w.link(a, b)
	w.RunFor(time.Second)
	msg := []byte("hello")
	require.NoError(t, a.Publish(msg))
	require.NoError(t, a.Publish(msg))
	msg[0] = 'j'
	w.RunFor(3*oneWay + tick)
	require.Equal(t, map[string]int{"hello": 1}, b.delivered)
	w.RunFor(time.Second)
	require.Empty(t, atA.got[kindOffers])
	require.Empty(t, a.delivered)
}

func TestRejectedMessageIsNotPassedOnOrFetchedAgainAndOnlyAnInvalidOneBans(t *testing.T) {
	for msg, ban := range map[string]error{"stale": nil, "invalid": ErrInvalid} {
		w := newWorld(t)
		sender, n := w.node(Config{}), w.node(Config{})
		_, toSender := w.link(sender, n)
		next := w.puppet(n)
		require.NoError(t, sender.Publish([]byte(msg)))
		w.RunFor(time.Second)
		next.offer([]byte(msg))
		w.RunFor(time.Second)
		require.ErrorIs(t, toSender.banned, ban)
		require.Empty(t, n.delivered)
		require.Empty(t, append(next.got[kindOffers], next.got[kindRequest]...))
		require.EqualValues(t, 1, n.Stats().Rejected)
		n.requireIdle(t)
	}
}

func TestForgottenMessageIsNeitherSentNorFetched(t *testing.T) {
	w := newWorld(t)
	a, b, c := w.node(Config{}), w.node(Config{}), w.node(Config{})
	msg := []byte("in a block")
	require.NoError(t, a.Publish(msg))
	_, atB := w.link(a, b)
	w.RunFor(2*oneWay + time.Millisecond) // it is being asked for
	a.Forget(IDOf(msg))
	w.RunFor(time.Second)
	require.Len(t, atB.got[kindGone], 1)
	require.NoError(t, atB.banned)

	require.NoError(t, c.Publish(msg))
	w.link(a, c)
	w.RunFor(time.Second)
	require.Zero(t, len(a.delivered)+len(b.delivered)+a.Stats().Bytes)
	b.requireIdle(t)
}

func TestMessagesAgeAndLeaveNothingBehind(t *testing.T) {
	w := newWorld(t)
	cfg := Config{Lifetime: time.Minute}
	a, b, c := w.node(cfg), w.node(cfg), w.node(cfg)
	require.NoError(t, a.Publish([]byte("old")))
	w.RunFor(time.Minute - time.Second)
	w.link(a, b)
	w.RunFor(30 * time.Second)
	require.Len(t, b.delivered, 1, "a new neighbour gets what is on offer")
	w.link(a, c)
	w.link(a, b)
	w.RunFor(4 * time.Minute)
	require.Empty(t, c.delivered)
	require.Empty(t, a.delivered, "the message has come back")
	require.Zero(t, a.Stats().Bytes+len(a.seen.young)+len(a.seen.old))
	require.False(t, a.aging)
}

func TestFloodKeepsToTheRateAndThePool(t *testing.T) {
	const rate, seconds = 64 << 10, 20
	w := newWorld(t)
	n := w.node(Config{Rate: rate, PoolSize: 300 << 10})
	var sinks []*node
	for i := range 3 {
		source, sink := w.node(Config{}), w.node(Config{})
		w.link(source, n)
		w.link(n, sink)
		sinks = append(sinks, sink)
		for m := range 3000 {
			require.NoError(t, source.Publish(numbered(3*m+i, 1000)))
		}
	}
	for range seconds {
		w.RunFor(time.Second)
		require.LessOrEqual(t, n.Stats().Bytes, 300<<10)
	}
	require.InEpsilon(t, rate*seconds, len(n.delivered)*(1000+offerSize), 0.05)
	require.InEpsilon(t, rate*seconds, n.sent, 0.05)
	require.NotZero(t, n.Stats().Evicted)
	require.InEpsilon(t, len(sinks[0].delivered), len(sinks[2].delivered), 0.2)
}

func TestQuietLinkDoesNotWaitBehindFloodingOnes(t *testing.T) {
	w := newWorld(t)
	n, quiet := w.node(Config{}), w.node(Config{})
	for i := range 20 {
		flooder := w.node(Config{})
		w.link(flooder, n)
		for m := range 20 {
			require.NoError(t, flooder.Publish(append([]byte("stale"), numbered(100*m+i, 60_000)...)))
		}
	}
	w.link(quiet, n)
	w.RunFor(3 * time.Second)
	for i := range 5 {
		require.NoError(t, quiet.Publish(numbered(i, 200)))
		w.RunFor(time.Second) // a turn for every flooder would take 2.3 s
		require.Len(t, n.delivered, i+1)
	}
	require.NotZero(t, n.Stats().Wanted)
}

func TestSlowValidationSlowsTheAsking(t *testing.T) {
	w := newWorld(t)
	n := w.node(Config{})
	n.local.SetWorkTime(func() time.Duration { return time.Hour })
	for i := range 100 { // each on a new link, which has a new allowance
		source := w.node(Config{})
		require.NoError(t, source.Publish(numbered(i, 60_000)))
		link, _ := w.link(source, n)
		w.RunFor(time.Second)
		link.Close(nil)
	}
	require.InDelta(t, maxBacklog, n.backlog, 60_000+entryOverhead)
}

func TestPublishRefusesWhatItCannotTake(t *testing.T) {
	w := newWorld(t)
	n := w.node(Config{MaxMessageSize: 100, PoolSize: 40 * (100 + entryOverhead)})
	require.ErrorIs(t, n.Publish(make([]byte, 101)), ErrTooLarge)
	for i := range 10 {
		require.NoError(t, n.Publish(numbered(i, 100)))
	}
	require.ErrorIs(t, n.Publish(numbered(10, 100)), ErrFull)

	other := w.node(Config{})
	require.NoError(t, other.Publish(make([]byte, 101)))
	_, atOther := w.link(n, other)
	w.RunFor(time.Second)
	require.NoError(t, n.Publish(numbered(10, 100)))
	require.Len(t, other.delivered, 10)
	require.Empty(t, n.delivered, "it fetched a message above its limit")
	require.NoError(t, atOther.other.banned)
}

func TestBadConfigurationIsRefusedByName(t *testing.T) {
	v, accept := clock.NewVirtual(clock.VirtualConfig{}), func([]byte) error { return nil }
	for want, cfg := range map[string]Config{
		"Validate is nil":                             {},
		"MaxMessageSize is -1":                        {Validate: accept, MaxMessageSize: -1},
		fmt.Sprint("want 1 to ", fnet.MaxMessageSize): {Validate: accept, MaxMessageSize: fnet.MaxMessageSize + 1},
		"PoolSize is 1000":                            {Validate: accept, PoolSize: 1000},
		"Lifetime is -1s":                             {Validate: accept, Lifetime: -time.Second},
		"Rate is 5":                                   {Validate: accept, Rate: 5},
	} {
		_, err := New(v, cfg)
		require.ErrorContains(t, err, want)
	}
}
