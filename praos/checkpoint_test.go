package praos_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/praos/ledger"
)

func (r *rig) export(s *praos.State) []byte {
	c, err := praos.NewCheckpoint(r.blocks, s)
	require.NoError(r, err)
	data, err := c.MarshalBinary()
	require.NoError(r, err)
	return data
}

// fromCheckpoint returns the config of another process that trusts s.
func (r *rig) fromCheckpoint(s *praos.State) praos.Config {
	net := r.freshNetwork()
	c, err := net.ParseCheckpoint(r.export(s))
	require.NoError(r, err)
	return praos.Config{Network: net, Checkpoint: c}
}

func TestNodeGoesOnFromACheckpointWithNoEarlierBlock(t *testing.T) {
	for _, slot := range []clock.Slot{1, 125, 150} { // genesis; in the seed window; after it
		r := newRig(t, setup{params: epochParams(), open: ledger.Open})
		s := r.net.Origin()
		for nonce := uint64(0); s.Header().Slot+1 < slot; nonce++ {
			s = r.next(s, 0, ledger.Body(r.wallet(0).Transfer(nonce, "p1", 1)))
		}
		cfg := r.fromCheckpoint(s)
		r.blocks = chain.NewMemory()
		r.runPast(s)
		p := r.start(cfg)
		assert.Equal(t, s.Epoch(slot-40).Index().Digest(), p.sync.indexAt(max(slot-40, 0)).Digest(), "tickets of the last epoch live on")

		tip := r.growTo(s, 320)
		r.runPast(tip)
		p.offer(tip.Header())
		p.requireAt(tip)
		assert.Equal(t, r.export(tip), r.export(p.Tip()))
	}
}

func TestLongForkMadeWithOldKeysDoesNotWinOverACheckpoint(t *testing.T) {
	params := epochParams()
	params.KESPeriod = 10
	r := newRig(t, setup{params: params, open: ledger.Open})
	// The honest chain uses few of its slots. The attacker has all the keys of
	// genesis, unevolved, and uses every slot.
	honest := r.net.Origin()
	for honest.Header().Slot < 250 {
		honest = r.next(honest, honest.Header().Slot+4, nil)
	}
	trusted := honest
	honest = r.grow(honest, 2, "")
	for _, keys := range r.keys {
		keys.Signing[0].Key.Evolve(25)
		_, err := r.net.Origin().Forge(keys, nextLed(r.net.Origin(), keys, 1), nil)
		require.ErrorIs(t, err, praos.ErrKeyExpired, "an evolved key cannot make the fork")
	}
	r.keys = []*praos.Keys{r.freshKeys(0), r.freshKeys(1), r.freshKeys(2), r.freshKeys(3)}
	fork := r.growTo(r.net.Origin(), 270)
	require.Greater(t, fork.Header().Height, honest.Header().Height+20)
	r.clock.RunToSlot(280)

	fooledStore := r.blocks.Share()
	fooled := r.start(praos.Config{Store: fooledStore})
	fooled.offer(honest.Header(), fork.Header())
	fooled.requireAt(fork)
	fooled.Close()

	for name, store := range map[string]chain.Store{"new": r.blocks.Share(), "fooled": fooledStore} {
		cfg := r.fromCheckpoint(trusted)
		cfg.Store, cfg.Records = store, &praos.MemoryRecords{}
		for range 2 { // with the checkpoint, and restarted without it
			p := r.start(cfg)
			assert.Error(t, p.Rules().CheckHeader(fork.Header()), name)
			p.offer(fork.Header(), honest.Header())
			p.requireAt(honest)
			assert.Error(t, p.warning(praos.ErrDeepFork), name)
			p.Close()
			cfg.Checkpoint = nil
		}
	}
}

func TestCheckpointOnTheNodesOwnChainKeepsTheChainAndBinds(t *testing.T) {
	r := newRig(t, setup{params: testParams()})
	before := r.grow(r.net.Origin(), 8, "")
	trusted := r.grow(before, 1, "")
	tip, rival := r.grow(trusted, 1, ""), r.grow(before, 4, "rival")
	r.clock.RunToSlot(100)
	cfg := r.fromCheckpoint(trusted)
	cfg.Store, cfg.Records = r.blocks.Share(), &praos.MemoryRecords{}
	r.start(praos.Config{Store: cfg.Store}).offer(tip.Header())

	for range 2 {
		p := r.start(cfg)
		p.offer(rival.Header())
		p.requireAt(tip)
		cfg.Checkpoint = nil
	}
	root, _, err := cfg.Store.Ends()
	require.NoError(t, err)
	assert.Zero(t, root.Height)
}

func TestRestartReadsABoundedPartOfTheChain(t *testing.T) {
	r := newRig(t, setup{params: epochParams(), open: ledger.Open})
	store, records := &watchedStore{Store: r.blocks.Share()}, &praos.MemoryRecords{}
	p := r.start(praos.Config{Keys: r.keys[0], Store: store, Records: records})
	r.clock.RunToSlot(7000)
	p.Close()
	require.Greater(t, p.Tip().Header().Height, uint64(4*praos.SnapshotInterval))

	restart := func() int {
		store.reads = 0
		again := r.start(praos.Config{Network: r.freshNetwork(), Store: store, Records: records})
		again.requireAt(p.Tip())
		assert.Equal(t, p.Final().Header().ID, again.Final().Header().ID)
		for _, slot := range []clock.Slot{6955, 7000} {
			assert.Equal(t, p.sync.indexAt(slot).Digest(), again.sync.indexAt(slot).Digest())
		}
		return store.reads
	}
	assert.LessOrEqual(t, restart(), praos.SnapshotInterval+5)
	require.NoError(t, records.Save("snapshot", []byte("damaged")))
	assert.Greater(t, restart(), 3*praos.SnapshotInterval, "it falls back on the whole chain")
	assert.LessOrEqual(t, restart(), praos.SnapshotInterval+5, "and has made a new snapshot")
}

func TestOpenSaysWhyAStoreCannotBeUsed(t *testing.T) {
	r := newRig(t, setup{params: testParams()})
	cfg := r.fromCheckpoint(r.grow(r.net.Origin(), 3, ""))
	cfg.Store = r.blocks.Share()
	r.start(cfg)
	_, err := praos.Open(r.complete(praos.Config{Store: cfg.Store}))
	assert.ErrorContains(t, err, "start from a checkpoint")

	other := newRig(t, setup{params: epochParams()})
	_, err = praos.Open(other.complete(praos.Config{Store: r.blocks}))
	assert.ErrorIs(t, err, praos.ErrWrongGenesis)
	_, err = praos.Open(other.complete(praos.Config{Checkpoint: cfg.Checkpoint}))
	assert.ErrorIs(t, err, praos.ErrInvalidCheckpoint)
	_, err = praos.Open(praos.Config{})
	assert.Error(t, err)
}

func TestBadCheckpointIsRefusedWithItsCause(t *testing.T) {
	r := newRig(t, setup{params: epochParams()})
	s := r.grow(r.growTo(r.net.Origin(), 70), 1, "the body")
	good, seed := r.export(s), s.Epoch(70).Index().Seed()
	resealed := func(old, replacement []byte) []byte {
		return praos.Reseal("checkpoint", bytes.Replace(praos.Unseal("checkpoint", good), old, replacement, 1))
	}
	other := newRig(t, setup{params: testParams()})
	for cause, data := range map[string][]byte{
		"not a stakemesh checkpoint": nil,
		"cut short or damaged":       good[:len(good)-1],
		"copied as text":             bytes.ReplaceAll(good, []byte("\n"), []byte("\r\n")),
		"reads version 1":            bytes.Replace(good, []byte(" v1"), []byte(" v2"), 1),
		"is of network":              other.export(other.net.Origin()),
		"does not belong":            resealed([]byte("the body"), []byte("not ours")),
		"parties or seed":            resealed(seed[:], make([]byte, 32)),
	} {
		_, err := r.net.ParseCheckpoint(data)
		assert.ErrorIs(t, err, praos.ErrInvalidCheckpoint)
		assert.ErrorContains(t, err, cause)
	}
}
