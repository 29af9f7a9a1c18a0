package gossip

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestMessageRefusedForNowIsDeliveredAndPassedOnOnceItPasses(t *testing.T) {
	w := newWorld(t)
	sender, n, next := w.node(Config{}), w.node(Config{}), w.node(Config{})
	next.ripe = true
	_, toSender := w.link(sender, n)
	w.link(n, next)
	require.NoError(t, sender.Publish([]byte("early")))
	w.RunFor(10 * time.Second)
	other := w.puppet(n)
	other.offer([]byte("early"))
	w.RunFor(10 * time.Second)
	require.Empty(t, next.delivered)
	require.Empty(t, other.got[kindRequest], "it was fetched while it was held")

	n.ripe = true
	w.RunFor(20 * time.Second)
	require.Equal(t, map[string]int{"early": 1}, n.delivered)
	require.Equal(t, n.delivered, next.delivered)
	require.Len(t, toSender.got[kindMessage], 1)
	require.NoError(t, toSender.banned)
	n.requireIdle(t)
}

func TestMessageThatNeverPassesIsDroppedButCanBeFetchedAgain(t *testing.T) {
	w := newWorld(t)
	sender, n := w.node(Config{}), w.node(Config{})
	w.link(sender, n)
	require.NoError(t, sender.Publish([]byte("early")))
	w.RunFor(3 * time.Minute)
	require.Equal(t, 1+maxRetries, n.early)
	require.EqualValues(t, 1, n.Stats().Rejected)
	n.requireIdle(t)

	n.ripe = true
	w.link(sender, n)
	w.RunFor(time.Second)
	require.Len(t, n.delivered, 1)
}

func TestHeldMessageThatIsForgottenOrPublishedIsNotValidatedAgain(t *testing.T) {
	w := newWorld(t)
	sender, n := w.node(Config{}), w.node(Config{})
	w.link(sender, n)
	require.NoError(t, sender.Publish([]byte("early, and in a block")))
	require.NoError(t, sender.Publish([]byte("early, and our own")))
	w.RunFor(firstRetry / 2)
	n.Forget(IDOf([]byte("early, and in a block")))
	require.NoError(t, n.Publish([]byte("early, and our own")))
	w.RunFor(time.Minute)
	require.Equal(t, 2, n.early)
	require.Equal(t, 1, n.Stats().Messages)
	n.requireIdle(t)
}

func TestHeldMessagesAreBoundedAndStopNoLink(t *testing.T) {
	w := newWorld(t)
	n := w.node(Config{Rate: 64 << 20})
	early := func(i, size int) []byte { return append([]byte("early"), numbered(i, size)...) }
	flooder := w.node(Config{})
	w.link(flooder, n)
	for i := range 2 * window {
		require.NoError(t, flooder.Publish(early(i, 1000)))
	}
	require.NoError(t, flooder.Publish([]byte("behind them")))
	w.RunFor(5 * time.Second)
	require.Len(t, n.delivered, 1)
	require.InDelta(t, maxHeldOfLink-1000, n.held, 1000)

	for i := range 2 * maxHeld / 60_000 { // each on a new link, which has a new allowance
		source := w.node(Config{})
		require.NoError(t, source.Publish(early(i, 60_000)))
		w.link(source, n)
	}
	w.RunFor(20 * time.Second)
	require.InDelta(t, maxHeld-40_000, n.held, 40_000)
}
