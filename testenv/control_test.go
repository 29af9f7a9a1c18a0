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

func eachBilateral(t *testing.T, test func(t *testing.T, b func(testenv.Parts) (bilateral.Endpoint, error))) {
	t.Run("ideal", func(t *testing.T) { test(t, nil) })
	t.Run("real", func(t *testing.T) { test(t, testenv.ChainSync) })
}

func TestCorruptionKeepsToItsBudgetAndItsDelay(t *testing.T) {
	cfg := small(20)
	cfg.Corrupt, cfg.CorruptionDelay = stake.Fraction(1, 4), 7
	var granted []int
	cfg.Adversary.Start = func(c *testenv.Control) {
		c.EveryRound(func(round clock.Slot) {
			if round == 3 {
				granted = c.Corrupt(c.Rand().Perm(20)...)
			}
		})
	}
	w := run(t, cfg, 10)
	require.NotEmpty(t, granted)
	assert.Zero(t, w.Report().CorruptStake)
	require.NoError(t, w.Step())
	for party := range 20 {
		assert.Equal(t, slices.Contains(granted, party), !w.Honest(party))
	}
	assert.InDelta(t, 0.24, w.Report().CorruptStake, 0.01)
}

func TestAdversaryCannotActForAnHonestParty(t *testing.T) {
	for name, act := range map[string]func(*testenv.Control){
		"Forge":   func(c *testenv.Control) { c.Forge(0, c.Best(), 1, 0) },
		"Offer":   func(c *testenv.Control) { c.Offer(0, 1, c.Best()) },
		"Publish": func(c *testenv.Control) { c.Publish(0, c.Best()) },
		"Key":     func(c *testenv.Control) { assert.Nil(t, c.Key(0)) },
		"Attach":  func(c *testenv.Control) { assert.Nil(t, c.Attach(0)) },
	} {
		cfg := small(5)
		cfg.Corrupt = stake.Fraction(9, 10)
		cfg.Adversary.Start = func(c *testenv.Control) {
			c.EveryRound(func(clock.Slot) {
				require.NotEmpty(t, c.Corrupt(0)) // asked for, and not yet in effect
				act(c)
			})
		}
		assert.ErrorIs(t, run(t, cfg, 0).Step(), testenv.ErrNotCorrupt, name)
	}
}

func TestAdversarysMistakeEndsTheRunWithItsCause(t *testing.T) {
	orphan := toychain.Extend(&chain.Header{Height: 7}, 1, "nobody", toychain.Sound, 0)
	for want, act := range map[string]func(*testenv.Control){
		"names party 5":    func(c *testenv.Control) { c.Corrupt(5) },
		"names party -1":   func(c *testenv.Control) { c.Offer(0, -1, c.Best()) },
		"names party 6":    func(c *testenv.Control) { c.Key(6) },
		"names party 7":    func(c *testenv.Control) { c.Chain(7) },
		"names chain none": func(c *testenv.Control) { c.Offer(0, 1, chain.Chain{}) },
		"tip is not known": func(c *testenv.Control) { c.Publish(0, chain.EndingIn(orphan.Header)) },
		"has no header":    func(c *testenv.Control) { c.Add(chain.Block{}) },
		"no known parent":  func(c *testenv.Control) { c.Add(orphan) },
		"has no Forge":     func(c *testenv.Control) { c.Forge(0, c.Best(), 1, 0) },
	} {
		cfg := small(5)
		cfg.Environment, cfg.Corrupt = roundRobin{}, stake.Fraction(9, 10)
		cfg.Adversary.Start = func(c *testenv.Control) {
			c.Corrupt(0)
			act(c)
		}
		_, err := testenv.New(cfg)
		assert.ErrorContains(t, err, want)
	}
}

// censor corrupts the neighbours of the first leader that it can afford to surround.
func censor(chosen *chain.Chain) testenv.Adversary {
	return testenv.Adversary{Start: func(c *testenv.Control) {
		*chosen = chain.Chain{}
		c.EveryRound(func(round clock.Slot) {
			best, parties := c.Best(), c.Config().Stake
			if !chosen.IsZero() || round == 0 || best.Tip().Slot != round {
				return
			}
			leader, _ := parties.Find(stake.PartyID(best.Tip().Issuer))
			if peers := c.Graph().Peers(leader); c.Graph().Share(peers) < c.Config().Corrupt.Float64() {
				c.Corrupt(peers...)
				*chosen = best
			}
		})
	}}
}

func TestOnlyInstantCorruptionStopsAChosenBlock(t *testing.T) {
	eachBilateral(t, func(t *testing.T, b func(testenv.Parts) (bilateral.Endpoint, error)) {
		var chosen chain.Chain
		cfg := small(60)
		cfg.Environment = testenv.Praos{ActiveSlots: stake.Fraction(1, 10)}
		cfg.Bilateral, cfg.Adversary, cfg.Corrupt, cfg.Overlay.Refresh = b, censor(&chosen), stake.Fraction(2, 5), 200
		cfg.EclipseBudget = stake.Fraction(1, 2)
		reached := func() (parties int) {
			w := run(t, cfg, 0)
			for chosen.IsZero() {
				require.NoError(t, w.Step())
				require.Less(t, w.Round(), clock.Slot(150), "no leader could be surrounded")
			}
			had := map[int]bool{}
			for range 10 {
				require.NoError(t, w.Step())
				for party := range 60 {
					if w.Chain(party).ID() == chosen.ID() {
						had[party] = true
					}
				}
			}
			return len(had)
		}
		assert.Greater(t, reached(), 40)
		assert.Nil(t, conform(t, cfg).Violation)

		cfg.CorruptionDelay = testenv.Instant
		assert.Equal(t, 1, reached(), "only its leader should hold the block")
		v := conform(t, cfg).Violation
		require.NotNil(t, v, "S cannot announce an eclipse that it does not see coming")
		assert.Equal(t, testenv.LateChain, v.Cause)
	})
}

func TestEclipsedPartyRecoversAtNextRefresh(t *testing.T) {
	eachBilateral(t, func(t *testing.T, b func(testenv.Parts) (bilateral.Endpoint, error)) {
		const victim = 39
		cfg := small(40)
		cfg.Bilateral, cfg.Corrupt, cfg.Overlay.Refresh = b, stake.Fraction(1, 2), 50
		cfg.Adversary.Start = func(c *testenv.Control) {
			require.Len(t, c.Corrupt(c.Graph().Peers(victim)...), c.Graph().Degree(victim))
		}
		w := run(t, cfg, 50)
		height := w.Report().Height
		require.Greater(t, height, uint64(3))
		assert.Zero(t, w.Chain(victim).Height())
		assert.True(t, w.Eclipsed(victim))

		require.NoError(t, w.Run(t.Context(), 4))
		assert.GreaterOrEqual(t, w.Chain(victim).Height(), height)
		assert.True(t, w.Eclipsed(victim), "S does not count on the latest refresh")
		require.NoError(t, w.Run(t.Context(), 50))
		assert.False(t, w.Eclipsed(victim), "S counts on the new link from the refresh after")
	})
}

func TestCorruptPartyShowsEachNeighbourItsOwnChain(t *testing.T) {
	eachBilateral(t, func(t *testing.T, b func(testenv.Parts) (bilateral.Endpoint, error)) {
		cfg := small(12)
		cfg.Environment = testenv.Random{ActiveSlots: stake.Fraction(1, 1<<40)}
		cfg.Bilateral, cfg.Corrupt, cfg.CorruptionDelay = b, stake.Fraction(1, 2), 1
		shown := map[int]chain.Chain{}
		cfg.Adversary.Start = func(c *testenv.Control) {
			c.EveryRound(func(round clock.Slot) {
				for _, peer := range c.Graph().Peers(3) {
					switch round {
					case 0:
						c.Corrupt(3) // its links are up, and have to change hands
					case 1:
						c.Offer(3, peer, c.Best())
					case 5:
						shown[peer] = c.Add(toychain.Extend(c.Best().Tip(), 1, "pool03", toychain.Sound, peer))
						c.Offer(3, peer, shown[peer])
					}
				}
			})
		}
		w := run(t, cfg, 7)
		require.GreaterOrEqual(t, len(shown), 3)
		for peer, c := range shown {
			assert.Equal(t, c.ID(), w.Chain(peer).ID(), "party %d", peer)
		}
	})
}

// S never runs the overlay to learn the graph, so the two must agree, evictions included.
func TestAdversarysGraphIsTheRunningOverlay(t *testing.T) {
	moving, full := small(30), small(30)
	moving.EpochLength, full.Overlay.MaxInbound = 30, 12
	assert.Equal(t, 3, compareGraphs(t, moving).Epochs)
	assert.Positive(t, compareGraphs(t, full).RefusedTickets, "no relay was full")
}

func compareGraphs(t *testing.T, cfg testenv.Config) testenv.Report {
	var control *testenv.Control
	cfg.Adversary.Start = func(c *testenv.Control) { control = c }
	var protocols []*fsync.Protocol
	cfg.Sync = wrapped(func(_ testenv.Parts, s fsync.Sync) fsync.Sync {
		protocols = append(protocols, s.(*fsync.Protocol))
		return s
	})
	w := run(t, cfg, 79)
	for party, p := range protocols {
		var peers []int
		for _, link := range p.Status().Links {
			peer, _ := w.Stake().Find(link.Party)
			peers = append(peers, peer)
		}
		assert.ElementsMatch(t, control.Graph().Peers(party), peers, "party %d", party)
	}
	return w.Report()
}
