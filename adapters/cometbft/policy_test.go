package cometbft

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/p2p/pex"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/adapters/cometbft/internal/peers"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

var genesisTime = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// A fakeChain starts at height 101 and has a block each second. Validator 0's power is
// the height, and validator 1's is 1,000. It is its own directory.
type fakeChain struct {
	base, height int64 // of the blocks that the node has
	entries      []Entry
	err          error
}

func timeOf(height int64) time.Time { return genesisTime.Add(time.Duration(height-101) * time.Second) }
func hashOf(height int64) []byte    { return fmt.Append(nil, height) }

func (c *fakeChain) Height() int64 { return c.height }

func (c *fakeChain) LoadBlockMeta(height int64) *types.BlockMeta {
	if height < c.base || height > c.height {
		return nil
	}
	return &types.BlockMeta{BlockID: types.BlockID{Hash: hashOf(height)}, Header: types.Header{Time: timeOf(height)}}
}

func (c *fakeChain) LoadValidators(height int64) (*types.ValidatorSet, error) {
	if height < c.base || c.height == 0 {
		return nil, errors.New("no such height")
	}
	return types.NewValidatorSet([]*types.Validator{validator(0, height), validator(1, 1000)}), nil
}

func (c *fakeChain) Load() (state.State, error) {
	set, _ := c.LoadValidators(c.height)
	return state.State{LastBlockHeight: c.height, Validators: set}, nil
}

func (c *fakeChain) Entries(context.Context, proxy.AppConnQuery) ([]Entry, error) {
	return c.entries, c.err
}

func (c *fakeChain) watcher(t *testing.T) *watcher {
	cfg, err := Config{Directory: c, Refresh: 10 * time.Second, Degree: 4, EpochBlocks: 20}.complete()
	require.NoError(t, err)
	genesis := &types.GenesisDoc{ChainID: "test", GenesisTime: genesisTime, InitialHeight: 101,
		Validators: []types.GenesisValidator{{PubKey: validator(0, 1).PubKey, Power: 7}}}
	return &watcher{history: history{cfg: cfg, genesis: genesis, blocks: c, states: c}, catchingUp: func() bool { return false }}
}

func TestStakeIsAnEpochOlderThanTheSeedAndEveryLiveTicketHasItsEpoch(t *testing.T) {
	chain := &fakeChain{base: 101, height: 205}
	var got [][2]int64
	for _, e := range chain.watcher(t).history.live(timeOf(205)) { // in slot 10
		assert.Equal(t, seedOf(hashOf(e.height+20)), e.seed)
		assert.Equal(t, 1000+e.height, e.power())
		got = append(got, [2]int64{e.height, int64(e.from)})
	}
	assert.Equal(t, [][2]int64{{121, 6}, {141, 8}, {161, 10}, {181, 12}}, got)
}

func TestSeedOfVersion1StaysTheSame(t *testing.T) {
	assert.Equal(t, "5201ecba5598f4d88430df02b5b1d74ee60d4dbd31e77886823480159d42828d", seedOf([]byte("test")).String())
}

func TestNodeThatLacksAnEpochsBlocksUsesTheLatestValidatorsUntilItHasThem(t *testing.T) {
	chain := &fakeChain{entries: []Entry{entry(t, 0, 0, 0, 0)}}
	w := chain.watcher(t)
	for _, step := range []struct {
		base, height int64
		provisional  bool
		power        uint64
	}{
		{0, 0, true, 7}, // state sync has not ended
		{510, 515, true, 515},
		{510, 540, true, 540},
		{510, 541, false, 521},
		{535, 545, false, 521}, // pruned since
	} {
		chain.base, chain.height = step.base, step.height
		v := w.view(t.Context(), timeOf(550))
		assert.Equal(t, step.provisional, v.provisional, step)
		assert.Equal(t, step.power, v.indexes[0].Distribution().Total(), step)
	}
}

func TestLastGoodDirectoryStaysInUse(t *testing.T) {
	forged := entry(t, 1, 1, 1, 0)
	forged.Address = "elsewhere:1"
	chain := &fakeChain{base: 101, height: 101, entries: []Entry{entry(t, 0, 0, 0, 0), forged}}
	w := chain.watcher(t)
	before := w.view(t.Context(), genesisTime)
	assert.InDelta(t, 101.0/1101, before.listed, 1e-9)
	assert.Contains(t, before.problems[0], "node_signature")

	chain.entries, chain.err = nil, errors.New("gone")
	after := w.view(t.Context(), genesisTime)
	assert.Equal(t, before.indexes[0].Digest(), after.indexes[0].Digest())
	assert.Equal(t, []string{"the directory cannot be read: gone"}, after.problems)
}

func TestBlockSyncChangesPeersOnlyOnceInARefreshPeriod(t *testing.T) {
	chain := &fakeChain{base: 101, height: 101}
	w := chain.watcher(t)
	w.view(t.Context(), genesisTime)
	assert.False(t, w.due(genesisTime))
	chain.height = 500
	assert.True(t, w.due(genesisTime))
	w.catchingUp = func() bool { return true }
	assert.False(t, w.due(genesisTime.Add(9*time.Second)))
	assert.True(t, w.due(genesisTime.Add(10*time.Second)))
}

type silentWire struct{}

func (silentWire) Send([]byte) bool { return true }
func (silentWire) Drop(error)       {}

// newCore returns the core of node 0, whose dials succeed while *up.
func newCore(t *testing.T, chain *fakeChain, up *bool, change func(*core)) (*core, *clock.Virtual) {
	w := chain.watcher(t)
	virtual := clock.NewVirtual(clock.VirtualConfig{SlotLength: w.history.cfg.Refresh})
	c := &core{cfg: w.history.cfg, clock: virtual, rand: virtual.Rand("core")}
	c.table = peers.New(peers.Config{Clock: virtual, Rand: c.rand, Self: entry(t, 0, 0, 0, 0).relay().Key, Dial: func(to stake.Relay, done func()) {
		virtual.After(0, func() {
			if *up {
				c.table.Add(&peers.Peer{Wire: silentWire{}, Key: to.Key, Origin: peers.Drawn})
			}
			done()
		})
	}})
	change(c)
	require.NoError(t, c.setView(w.view(t.Context(), genesisTime)))
	return c, virtual
}

func TestPEXIsOffOnlyWhenStakeCanDoWithoutIt(t *testing.T) {
	self, other := entry(t, 0, 0, 0, 0), entry(t, 1, 1, 1, 0) // with 9% and 91% of the power
	for name, c := range map[string]struct {
		entries             []Entry
		wantPEX, hidden, up bool
		want                PEXMode
		peers               int
		attacker            float64
	}{
		"all listed":         {[]Entry{self, other}, false, false, true, PEXOff, 1, 1.0 / 3},
		"wanted":             {[]Entry{self, other}, true, false, true, PEXConfigured, 1, 1.0 / 3},
		"most listed":        {[]Entry{other}, false, false, true, PEXOff, 1, 0.367},
		"few listed":         {[]Entry{self}, false, false, true, PEXFewListed, 0, 1},
		"no directory":       {nil, false, false, true, PEXFewListed, 0, 1},
		"nobody answers":     {[]Entry{self, other}, false, false, false, PEXFewNeighbours, 0, 1.0 / 3},
		"hidden":             {[]Entry{other}, false, true, true, PEXOff, 0, 0.367},
		"hidden, few listed": {nil, false, true, true, PEXOff, 0, 1},
		"listed, so public":  {[]Entry{self, other}, false, true, true, PEXOff, 1, 1.0 / 3},
	} {
		core, virtual := newCore(t, &fakeChain{base: 101, height: 101, entries: c.entries}, &c.up, func(core *core) {
			core.wantPEX, core.wantsHiding = c.wantPEX, c.hidden
		})
		for range 15 {
			virtual.RunFor(time.Second)
			core.reviewPEX()
		}
		status := core.status()
		assert.Equal(t, c.want, status.PEX, name)
		assert.Len(t, status.Peers, c.peers, name)
		assert.InDelta(t, c.attacker, status.AttackerShare, 0.001, name)
	}
}

func TestNodeHidesAgainOnceItIsNoLongerListed(t *testing.T) {
	self, other, up := entry(t, 0, 0, 0, 0), entry(t, 1, 1, 1, 0), true
	chain := &fakeChain{base: 101, height: 101, entries: []Entry{self, other}}
	core, virtual := newCore(t, chain, &up, func(core *core) { core.wantsHiding = true })
	for _, entries := range [][]Entry{{self, other}, {other}, {self, other}} {
		chain.entries = entries
		require.NoError(t, core.setView(chain.watcher(t).view(t.Context(), genesisTime)))
		for range 30 {
			virtual.RunFor(time.Second)
			core.reviewPEX()
		}
		status := core.status()
		assert.Equal(t, len(entries) == 1, status.Hidden)
		assert.Equal(t, PEXOff, status.PEX)
		assert.Len(t, status.Peers, len(entries)-1)
	}
}

func TestBlockSyncHearsStrangersOnlyWhenItStandsStill(t *testing.T) {
	for _, hidden := range []bool{false, true} {
		other, up := entry(t, 1, 1, 1, 0), true
		core, virtual := newCore(t, &fakeChain{base: 101, height: 101, entries: []Entry{other}}, &up, func(core *core) { core.wantsHiding = hidden })
		stranger := &peers.Peer{Key: stake.RelayKey{1}}
		for height := range int64(60) {
			virtual.RunFor(time.Second)
			core.noteHeight(height)
			require.False(t, core.believes(stranger), "hidden: %v", hidden)
		}
		assert.True(t, core.believes(&peers.Peer{Key: other.relay().Key}))
		assert.True(t, core.believes(&peers.Peer{Key: stranger.Key, Kept: true}))
		virtual.RunFor(syncPatience + time.Second)
		core.noteHeight(59)
		core.noteHeight(60)
		assert.True(t, core.believes(stranger), "and goes on hearing them")
	}
}

func TestRelayWithoutItsTicketKeyIsTold(t *testing.T) {
	core, _ := newCore(t, &fakeChain{base: 101, height: 101, entries: []Entry{entry(t, 0, 0, 0, 0)}}, new(bool), func(*core) {})
	require.Len(t, core.status().Problems, 1)
	assert.Contains(t, core.status().Problems[0], "lacks its ticket key")
}

func TestNothingIsDialledWhileTheAddressBookLoads(t *testing.T) {
	cfg := config.DefaultConfig().SetRoot(t.TempDir()).P2P
	d := &dialler{sw: p2p.NewSwitch(cfg, nil)}
	r := &Reactor{dialler: d, exchange: newExchange(cfg, d, log.NewNopLogger())}
	book := slowBook{r.exchange.book, make(chan struct{})}
	r.exchange.book = book
	d.sw.AddReactor("PEX", r.exchange)
	go func() { assert.NoError(t, r.exchange.Start()) }()
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	require.False(t, r.awaitReactors(ctx))
	close(book.loaded)
	require.True(t, r.awaitReactors(t.Context()))
}

type slowBook struct {
	pex.AddrBook
	loaded chan struct{}
}

func (b slowBook) Start() error { <-b.loaded; return nil }
