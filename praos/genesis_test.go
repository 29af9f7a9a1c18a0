package praos_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/praos/kes"
	"github.com/stakemesh/stakemesh/stake"
)

func TestInitDrawsTheSeedAfterAllKeysAreIn(t *testing.T) {
	parties := newRig(t, setup{params: testParams()}).genesis.Parties
	finish := func(coins byte, parties ...praos.Party) (*praos.Init, stake.Seed) {
		finit := praos.NewInit(praos.Genesis{Params: testParams()})
		for _, p := range parties {
			require.NoError(t, finit.Register(p))
			require.ErrorContains(t, finit.Register(p), "twice")
		}
		g, err := finit.Finish(rand.NewChaCha8([32]byte{coins}))
		require.NoError(t, err)
		return finit, g.Seed
	}
	finit, seed := finish(1, parties[0], parties[1])
	assert.ErrorContains(t, finit.Register(parties[2]), "too late")
	again, err := finit.Finish(rand.NewChaCha8([32]byte{2}))
	require.NoError(t, err)
	assert.Equal(t, seed, again.Seed, "it is drawn once")

	_, reordered := finish(1, parties[1], parties[0])
	_, otherCoins := finish(2, parties[0], parties[1])
	_, otherKeys := finish(1, parties[0], parties[2])
	assert.Equal(t, seed, reordered)
	assert.NotEqual(t, seed, otherCoins)
	assert.NotEqual(t, seed, otherKeys)
}

func TestBadGenesisIsRefusedWithItsCause(t *testing.T) {
	r := newRig(t, setup{params: epochParams(), real: true})
	for cause, spoil := range map[string]func(*praos.Genesis){
		"active slots":        func(g *praos.Genesis) { g.ActiveSlots = stake.Share{} },
		"final depth":         func(g *praos.Genesis) { g.FinalDepth = 0 },
		"an epoch has 2":      func(g *praos.Genesis) { g.EpochLength = 2 },
		"seed window":         func(g *praos.Genesis) { g.SeedWindow = 60 },
		"KES period":          func(g *praos.Genesis) { g.KESPeriod = -1 },
		"suite gives them 64": func(g *praos.Genesis) { g.KESLifetime = 128 },
		"skew":                func(g *praos.Genesis) { g.Skew = -1 },
		"largest body":        func(g *praos.Genesis) { g.MaxBodySize = 1 << 30 },
		"a ticket lives":      func(g *praos.Genesis) { g.Degree = 0 },
		"outlives":            func(g *praos.Genesis) { g.Refresh = 10_000 },
		"a slot lasts":        func(g *praos.Genesis) { g.SlotLength = -time.Second },
		"no party":            func(g *praos.Genesis) { g.Parties = nil },
		"registering takes":   func(g *praos.Genesis) { g.StakeToRegister = 1001 },
		"same leader key":     func(g *praos.Genesis) { g.Parties[0].LeaderKey = g.Parties[1].LeaderKey },
		"same ticket key":     func(g *praos.Genesis) { g.Parties[0].TicketKey = g.Parties[1].TicketKey },
		"missing":             func(g *praos.Genesis) { g.Parties[0].SigningKey = nil },
		"small order":         func(g *praos.Genesis) { g.Parties[0].LeaderKey = make([]byte, 32) },
		"invalid KES key":     func(g *praos.Genesis) { g.Parties[0].SigningKey = []byte{1} },
	} {
		g := *r.genesis
		g.Parties = slices.Clone(g.Parties)
		spoil(&g)
		_, err := praos.NewNetwork(&g, r.suites, nil)
		assert.ErrorIs(t, err, praos.ErrInvalidGenesis, cause)
		assert.ErrorContains(t, err, cause)
	}
}

func TestGenesisBindsTheLifetimeOfSigningKeys(t *testing.T) {
	r := newRig(t, setup{params: testParams(), real: true})
	r.suites.KES = kes.Sum{Depth: 7}
	_, err := praos.NewNetwork(r.genesis, r.suites, nil)
	assert.ErrorContains(t, err, "KESLifetime")

	r.genesis.KESLifetime = 128
	longer := r.freshNetwork().ID()
	assert.NotEqual(t, r.net.ID(), longer)
	r.genesis.KES = "sum7"
	assert.NotEqual(t, longer, r.freshNetwork().ID())
}

func TestGenesisFileKeepsEveryField(t *testing.T) {
	g := newRig(t, setup{params: epochParams()}).genesis
	g.SeedWindow, g.KESPeriod, g.Skew, g.MaxBodySize, g.StakeToRegister = 7, 8, 9, 10, 11
	g.Start, g.SlotLength, g.VRF = time.Date(2030, 1, 2, 3, 4, 5, 6, time.UTC), time.Second, "ecvrf"
	g.Parties[0].SigningStart, g.KESLifetime, g.KES = 12, 128, "sum7"
	data, err := g.MarshalBinary()
	require.NoError(t, err)
	read, err := praos.ParseGenesis(data)
	require.NoError(t, err)
	assert.Equal(t, g, read)
}
