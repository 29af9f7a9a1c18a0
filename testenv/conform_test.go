package testenv_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/bilateral"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv"
	"github.com/stakemesh/stakemesh/testenv/internal/toychain"
)

func conform(t *testing.T, cfg testenv.Config) testenv.Verdict {
	t.Helper()
	verdict, err := testenv.Conform(t.Context(), cfg, 100)
	require.NoError(t, err)
	return verdict
}

// wrapped returns πsync with a fault around it.
func wrapped(wrap func(testenv.Parts, fsync.Sync) fsync.Sync) func(testenv.Parts) (fsync.Sync, error) {
	return func(p testenv.Parts) (fsync.Sync, error) {
		s, err := testenv.PiSync(p)
		return wrap(p, s), err
	}
}

// The observer and Fsync work out timeliness apart, and must agree to the slot.
func TestTightestDeltaSyncHoldsAndOneLessDoesNot(t *testing.T) {
	for seed := range uint64(4) {
		cfg := small(40)
		cfg.Seed, cfg.Environment, cfg.Hops = seed, testenv.Random{}, 4
		tightest := conform(t, cfg).Real.MaxSyncSlots
		require.Greater(t, int(tightest), 1, "seed %d", seed)

		cfg.SyncDelay = tightest
		assert.Nil(t, conform(t, cfg).Violation, "seed %d", seed)
		cfg.SyncDelay--
		v := conform(t, cfg).Violation
		require.NotNil(t, v, "seed %d", seed)
		assert.Equal(t, testenv.LateChain, v.Cause)
		assert.Equal(t, seed, v.Seed)
		assert.Equal(t, v, conform(t, cfg).Violation, "the seed does not repeat it")
	}
}

type lateRelay struct {
	fsync.Sync
	parts testenv.Parts
}

func (s lateRelay) SetChain(c chain.Chain) {
	s.parts.Clock.After(3*s.parts.Clock.SlotLength(), func() { s.Sync.SetChain(c) })
}

func TestProtocolThatRelaysLateIsCaught(t *testing.T) {
	cfg := small(30)
	cfg.Sync = wrapped(func(p testenv.Parts, s fsync.Sync) fsync.Sync { return lateRelay{s, p} })
	v := conform(t, cfg).Violation
	require.NotNil(t, v)
	assert.Equal(t, testenv.LateChain, v.Cause)
}

// masked delivers nothing but one long chain that is invalid.
type masked struct {
	fsync.Sync
	bait chain.Chain
}

func (s masked) Fetch() []chain.Chain { return []chain.Chain{s.bait} }

func TestInvalidChainDoesNotExcuseAValidOne(t *testing.T) {
	cfg := small(10)
	cfg.Environment = testenv.Random{}
	bait := chain.EndingIn(toychain.Extend(&chain.Header{Height: 1000}, 1, "nobody", toychain.BadLedger, 0).Header)
	cfg.Sync = wrapped(func(_ testenv.Parts, s fsync.Sync) fsync.Sync { return masked{s, bait} })
	v := conform(t, cfg).Violation
	require.NotNil(t, v)
	assert.Equal(t, testenv.LateChain, v.Cause)
}

// stuttering fetches each chain twice.
type stuttering struct{ fsync.Sync }

func (s stuttering) Fetch() []chain.Chain { return slices.Repeat(s.Sync.Fetch(), 2) }

func TestAnswerThatIsNoSetOfChainsEndsTheRun(t *testing.T) {
	for _, fault := range []func(testenv.Parts, fsync.Sync) fsync.Sync{
		func(_ testenv.Parts, s fsync.Sync) fsync.Sync { return stuttering{s} },
		func(_ testenv.Parts, s fsync.Sync) fsync.Sync { return masked{Sync: s} },
	} {
		cfg := small(10)
		cfg.Sync = wrapped(fault)
		_, err := testenv.Conform(t.Context(), cfg, 100)
		assert.ErrorContains(t, err, "fetches the zero Chain, or one chain twice")
	}
}

type forgetful struct{ chain.Store }

func (forgetful) Put(...chain.Block) error { return nil }

func TestChainWithoutItsBlocksIsTheProtocolsFault(t *testing.T) {
	cfg := small(10)
	cfg.Environment = testenv.Random{}
	cfg.Bilateral = func(p testenv.Parts) (bilateral.Endpoint, error) {
		p.Store = forgetful{p.Store}
		return testenv.ChainSync(p)
	}
	v := conform(t, cfg).Violation
	require.NotNil(t, v)
	assert.Equal(t, testenv.MissingBlocks, v.Cause)
}

type moody struct {
	fsync.Sync
	sulks bool
}

func (s *moody) Fetch() []chain.Chain {
	chains := s.Sync.Fetch()
	if s.sulks && len(chains) > 0 {
		s.sulks = false
		return nil
	}
	return chains
}

func TestProtocolThatDoesNotRepeatItselfIsNamedSo(t *testing.T) {
	cfg, built := small(10), 0
	cfg.SyncDelay = 8
	cfg.Sync = wrapped(func(_ testenv.Parts, s fsync.Sync) fsync.Sync {
		built++
		return &moody{s, built > 10} // in the second world alone
	})
	v := conform(t, cfg).Violation
	require.NotNil(t, v)
	assert.Equal(t, testenv.Unrepeatable, v.Cause)
}

// stubborn is an environment in which party 0 never looks at what it fetches.
type stubborn struct{ testenv.Environment }

type deafNode struct{ testenv.Consensus }

type deafSync struct{ fsync.Sync }

func (e stubborn) Begin(stage testenv.Stage) (testenv.Execution, error) {
	c, err := e.Environment.Begin(stage)
	open := c.Open
	c.Open = func(party int, store chain.Store) (testenv.Consensus, error) {
		node, err := open(party, store)
		if party == 0 {
			node = deafNode{node}
		}
		return node, err
	}
	return c, err
}

func (n deafNode) Start(s fsync.Sync) error { return n.Consensus.Start(deafSync{s}) }
func (deafSync) Fetch() []chain.Chain       { return nil }

func TestEnvironmentThatIsNotImprovingIsBlamedAndTheProtocolIsNot(t *testing.T) {
	cfg := small(10)
	cfg.Environment = stubborn{testenv.Random{}}
	verdict, err := testenv.Conform(t.Context(), cfg, 100)
	require.ErrorIs(t, err, testenv.ErrNotImproving)
	assert.ErrorContains(t, err, `party "pool0"`)
	assert.Nil(t, verdict.Violation)
}

type oneEpoch struct{ fsync.Sync }

func (oneEpoch) SetIndex(clock.Slot, *stake.Index) error { return nil }

func TestProtocolThatKeepsItsFirstIndexLosesItsLinksAndIsCaught(t *testing.T) {
	cfg := small(20)
	cfg.Environment, cfg.EpochLength, cfg.Overlay.Degree, cfg.Overlay.Refresh = testenv.Random{}, 30, 3, 12
	cfg.Hops, cfg.EclipseBudget = 3, stake.Fraction(1, 5)
	require.Nil(t, conform(t, cfg).Violation)

	cfg.Sync = wrapped(func(p testenv.Parts, s fsync.Sync) fsync.Sync {
		if p.Party == "pool00" {
			return oneEpoch{s}
		}
		return s
	})
	v := conform(t, cfg).Violation
	require.NotNil(t, v)
	assert.Greater(t, v.Round, cfg.EpochLength)
}

func TestRefreshTooShortForTheSimulatorIsRefused(t *testing.T) {
	cfg := small(10)
	cfg.SyncDelay = 19
	_, err := testenv.Conform(t.Context(), cfg, 100)
	assert.ErrorIs(t, err, testenv.ErrConfig)
	assert.ErrorContains(t, err, "at least 22 slots")
}
