package testenv_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/praos/kes"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv"
	"github.com/stakemesh/stakemesh/testenv/internal/toychain"
)

// small returns a world with a block every few slots and a refresh every twenty.
func small(parties int) testenv.Config {
	return testenv.Config{
		Seed: 1, Stake: stake.Generate(parties, 1), Overlay: overlay.Params{Degree: 4, Refresh: 20},
		Environment: testenv.Praos{ActiveSlots: stake.Fraction(1, 5)},
	}
}

func run(tb testing.TB, cfg testenv.Config, slots clock.Slot) *testenv.World {
	tb.Helper()
	w, err := testenv.New(cfg)
	require.NoError(tb, err)
	require.NoError(tb, w.Run(tb.Context(), slots), "seed %d", cfg.Seed)
	return w
}

func leaders(w *testenv.World) (made []string) {
	for _, h := range w.Blocks()[1:] {
		made = append(made, fmt.Sprint(h.Slot, h.Issuer))
	}
	return made
}

func TestSeedRepeatsARunAndAnotherDoesNot(t *testing.T) {
	cfg := small(20)
	cfg.Bilateral = testenv.ChainSync
	first, again := run(t, cfg, 60), run(t, cfg, 60)
	cfg.Seed++
	assert.Equal(t, first.Blocks(), again.Blocks())
	assert.Equal(t, first.Report(), again.Report())
	assert.NotEqual(t, leaders(first), leaders(run(t, cfg, 60)))
}

func TestBothWorldsHaveTheSameLeadersAndFsyncIsAsLateAsItMay(t *testing.T) {
	cfg := small(30)
	cfg.SyncDelay = 9
	protocol := run(t, cfg, 300)
	cfg.Ideal = true
	ideal := run(t, cfg, 300)

	require.Greater(t, len(leaders(protocol)), 40)
	assert.ElementsMatch(t, leaders(protocol), leaders(ideal))
	assert.EqualValues(t, 9, ideal.Report().MaxSyncSlots)
	assert.Less(t, protocol.Report().MaxSyncSlots, clock.Slot(5))
	assert.Greater(t, protocol.Report().Height, ideal.Report().Height)
	assert.Zero(t, protocol.Report().PrefixViolations+ideal.Report().PrefixViolations)
}

func TestTinyDepthWithLongDelaysBreaksThePrefix(t *testing.T) {
	for _, ideal := range []bool{false, true} {
		cfg := small(20)
		cfg.Ideal, cfg.LinkDelay, cfg.Overlay.Refresh, cfg.FinalDepth = ideal, 10, 100, 1
		assert.Positive(t, run(t, cfg, 200).Report().PrefixViolations, "ideal: %v", ideal)
		cfg.FinalDepth = 20
		assert.Zero(t, run(t, cfg, 200).Report().PrefixViolations, "ideal: %v", ideal)
	}
}

func TestChainGrowsOnRealPartsAlone(t *testing.T) {
	cfg := small(8)
	cfg.VRF, cfg.Bilateral = ecvrf.Suite{}, testenv.ChainSync
	cfg.Environment = testenv.Praos{ActiveSlots: stake.Fraction(1, 2), KES: kes.Sum{}}
	w := run(t, cfg, 30)
	for party := range 8 {
		assert.Greater(t, w.Chain(party).Height(), uint64(5))
	}
	assert.Zero(t, w.Report().RefusedTickets)
}

func TestPraosRunsOnSigningKeysOfAnyLifetime(t *testing.T) {
	cfg := small(5)
	cfg.Environment = testenv.Praos{ActiveSlots: stake.Fraction(1, 2), KES: kes.Sum{Depth: 2}}
	assert.Positive(t, run(t, cfg, 10).Report().Height)
}

func TestStakeMovesAcrossEpochsInBothWays(t *testing.T) {
	for _, handover := range []bool{false, true} {
		for _, ideal := range []bool{false, true} {
			t.Run(fmt.Sprintf("handover=%v,ideal=%v", handover, ideal), func(t *testing.T) {
				cfg := small(20)
				cfg.EpochLength, cfg.Handover, cfg.Ideal = 80, handover, ideal
				var overlays int
				cfg.Sync = func(p testenv.Parts) (fsync.Sync, error) {
					overlays++
					return testenv.PiSync(p)
				}
				r := run(t, cfg, 300).Report()
				assert.Equal(t, 4, r.Epochs)
				assert.Greater(t, r.StakeMoved, 0.05)
				assert.Greater(t, r.Height, uint64(25))
				assert.Zero(t, r.PrefixViolations)
				assert.Zero(t, r.RefusedTickets)
				assert.LessOrEqual(t, r.MaxSyncSlots, clock.Slot(6))
				if !ideal {
					assert.Equal(t, map[bool]int{false: 20, true: 4 * 20}[handover], overlays)
				}
			})
		}
	}
}

func TestProtocolThatCannotStartInALaterEpochEndsTheRun(t *testing.T) {
	cfg, broken := small(5), errors.New("no second epoch")
	cfg.EpochLength, cfg.Handover = 30, true
	cfg.Sync = func(p testenv.Parts) (fsync.Sync, error) {
		if p.Overlay.Start > 0 {
			return nil, broken
		}
		return testenv.PiSync(p)
	}
	assert.ErrorIs(t, run(t, cfg, 0).Run(t.Context(), 35), broken)
}

func TestEnvironmentThatGivesNoIndexCannotClaimEpochs(t *testing.T) {
	cfg := small(5)
	cfg.Environment, cfg.EpochLength = roundRobin{}, 30
	err := run(t, cfg, 30).Step()
	assert.ErrorIs(t, err, testenv.ErrConfig)
	assert.ErrorContains(t, err, "no index for the next")
}

// spy is πsync, and sees what it returns.
type spy struct {
	fsync.Sync
	saw func(chain.Chain)
}

func (s spy) Fetch() []chain.Chain {
	chains := s.Sync.Fetch()
	for _, c := range chains {
		s.saw(c)
	}
	return chains
}

func TestRandomEnvironmentForksTiesAndOffersInvalidChains(t *testing.T) {
	cfg := small(20)
	cfg.Environment, cfg.Corrupt = testenv.Random{}, stake.Fraction(1, 5)
	cfg.Adversary.Start = func(c *testenv.Control) { c.Corrupt(1, 5, 9) }
	flaws := map[chain.ID]toychain.Flaw{}
	cfg.Sync = func(p testenv.Parts) (fsync.Sync, error) {
		s, err := testenv.PiSync(p)
		return spy{s, func(c chain.Chain) {
			body, _ := p.Store.Body(c.ID())
			flaws[c.ID()] = toychain.FlawOf(body)
		}}, err
	}
	w := run(t, cfg, 300)

	offered, ties := map[toychain.Flaw]int{}, map[[2]uint64]bool{}
	for _, flaw := range flaws {
		offered[flaw]++
	}
	for _, h := range w.Blocks() {
		ties[[2]uint64{h.Height, uint64(h.Slot)}] = true
		assert.Equal(t, toychain.Sound, flaws[h.ID], "an honest party took an invalid block")
	}
	assert.Positive(t, offered[toychain.BadBody])
	assert.Positive(t, offered[toychain.BadLedger])
	assert.Less(t, len(ties), len(w.Blocks()), "no two blocks share a slot and a height")
	assert.GreaterOrEqual(t, w.Report().MaxRollback, uint64(3))
}

func TestBadConfigurationIsRefusedByName(t *testing.T) {
	for cause, spoil := range map[string]func(*testenv.Config){
		"the degree is 1":  func(c *testenv.Config) { c.Overlay.Degree = 1 },
		"refresh period":   func(c *testenv.Config) { c.Overlay.Refresh = -1 },
		"tickets":          func(c *testenv.Config) { c.Overlay.MinStake = stake.Fraction(1, 1<<22) },
		"final depth":      func(c *testenv.Config) { c.FinalDepth = -1 },
		"all stake":        func(c *testenv.Config) { c.Corrupt = stake.Fraction(1, 1) },
		"hops":             func(c *testenv.Config) { c.Hops = 99 },
		"link delay":       func(c *testenv.Config) { c.LinkDelay = 1 << 40 },
		"Δ_sync":           func(c *testenv.Config) { c.SyncDelay = -3 },
		"too short":        func(c *testenv.Config) { c.EpochLength = 5 },
		"dust identities":  func(c *testenv.Config) { c.Adversary.Dust = -1 },
		"corruption delay": func(c *testenv.Config) { c.CorruptionDelay = -2 },
	} {
		cfg := small(10)
		spoil(&cfg)
		_, err := testenv.New(cfg)
		assert.ErrorIs(t, err, testenv.ErrConfig, cause)
		assert.ErrorContains(t, err, cause)
	}
}

func TestRunStopsWhenItsContextEnds(t *testing.T) {
	w := run(t, small(5), 3)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	assert.ErrorIs(t, w.Run(ctx, 100), context.Canceled)
	assert.EqualValues(t, 3, w.Round())
}
