package praos_test

import (
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/praos/ledger"
	"github.com/stakemesh/stakemesh/stake"
)

// startAll starts a producer for each of the rig's keys on the ideal Fsync.
func (r *rig) startAll(f *fsync.Ideal, edit func(i int, cfg *praos.Config)) (nodes []*praos.Node) {
	for i, keys := range r.keys {
		cfg := praos.Config{Keys: keys}
		if edit != nil {
			edit(i, &cfg)
		}
		n, err := praos.Open(r.complete(cfg))
		require.NoError(r, err)
		require.NoError(r, n.Start(f.Follower(keys.Party)))
		nodes = append(nodes, n)
	}
	return nodes
}

// finality records the final blocks of all nodes, and counts those that contradict another.
type finality struct {
	blocks     map[uint64]chain.ID
	violations int
}

func (f *finality) observe(c praos.Change) {
	h := c.Final.Header()
	if id, ok := f.blocks[h.Height]; ok && id != h.ID {
		f.violations++
	}
	f.blocks[h.Height] = h.ID
}

func TestCommonPrefixHoldsUnlessKIsTinyAndDelaysAreLong(t *testing.T) {
	run := func(k int, delay clock.Slot) (violations int, height uint64) {
		params := testParams()
		params.FinalDepth, params.ActiveSlots = k, stake.Fraction(1, 5)
		r := newRig(t, setup{params: params})
		seen := finality{blocks: map[uint64]chain.ID{}}
		nodes := r.startAll(r.idealSync(4, delay), func(_ int, cfg *praos.Config) { cfg.OnChange = seen.observe })
		r.clock.RunToSlot(2000)
		return seen.violations, nodes[0].Final().Header().Height
	}
	violations, height := run(10, 2)
	assert.Zero(t, violations)
	assert.Greater(t, height, uint64(300))
	violations, _ = run(1, 30)
	assert.Positive(t, violations)
}

func TestLongestValidChainIsAdoptedAtOnce(t *testing.T) {
	r := newRig(t, setup{params: testParams(), open: ledger.Open})
	short := r.grow(r.net.Origin(), 2, "")
	long := r.grow(short, 2, "")
	invalid := r.forge(long, 0, []byte("no transaction"))
	r.clock.RunToSlot(100)
	store := r.blocks.Share()
	p := r.start(praos.Config{Store: store})
	p.offer(short.Header(), invalid.Header, long.Header())

	p.requireAt(long)
	_, tip, err := store.Ends()
	require.NoError(t, err)
	assert.Equal(t, long.Header().ID, tip.ID)
	require.Len(t, p.sync.set, 1)
	assert.Equal(t, long.Header().ID, p.sync.set[0].ID())
}

func TestTieKeepsTheNodesOwnChain(t *testing.T) {
	r := newRig(t, setup{params: testParams()})
	own, rival := r.grow(r.net.Origin(), 3, "own"), r.grow(r.net.Origin(), 3, "rival")
	r.clock.RunToSlot(100)
	p := r.start(praos.Config{})
	p.offer(own.Header())
	p.offer(rival.Header())
	p.requireAt(own)
}

func TestLeaderTakesInFetchBeforeItForges(t *testing.T) {
	r := newRig(t, setup{params: testParams()})
	theirs := r.grow(r.net.Origin(), 3, "")
	r.runPast(theirs)
	p := r.start(praos.Config{Keys: r.keys[0]})
	p.sync.offers = []chain.Chain{theirs.Chain()} // and no wake-up
	r.clock.RunToSlot(nextLed(theirs, r.keys[0], 0) + 1)
	assert.Equal(t, theirs.Header().ID, p.Tip().Header().Parent)
	assert.Equal(t, praos.Stats{Adopted: 1, Forged: 1}, p.Stats())
}

func TestStreamOfNewsDoesNotKeepALeaderFromForging(t *testing.T) {
	r := newRig(t, setup{params: testParams()})
	slow := r.clock.Local()
	slow.SetWorkTime(func() time.Duration { return 100 * time.Millisecond })
	p := r.start(praos.Config{Keys: r.keys[0], Clock: slow})
	for end := clock.Start(r.clock, nextLed(r.net.Origin(), r.keys[0], 0)+1); r.clock.Now() < end; r.clock.RunFor(30 * time.Millisecond) {
		p.offer(&chain.Header{ID: seedOf("%d", r.clock.Now()), Height: 9}) // of blocks that are nowhere
	}
	assert.EqualValues(t, 1, p.Stats().Forged)
}

func TestInvalidChainOnOfferIsJudgedOnce(t *testing.T) {
	r := newRig(t, setup{params: testParams(), open: ledger.Open})
	bad := r.forge(r.grow(r.net.Origin(), 3, ""), 0, []byte("no transaction"))
	r.clock.RunToSlot(100)
	store := &watchedStore{Store: r.blocks.Share()}
	p := r.start(praos.Config{Store: store})
	p.offer(bad.Header)
	reads := store.reads
	for range 10 {
		p.offer(bad.Header)
	}
	assert.Equal(t, reads, store.reads)
	assert.EqualValues(t, 1, p.Stats().Refused)
}

func TestLyingOfferDoesNotCondemnTheHonestBlockOfItsID(t *testing.T) {
	r := newRig(t, setup{params: testParams()})
	honest := r.grow(r.net.Origin(), 2, "")
	r.clock.RunToSlot(100)
	p := r.start(praos.Config{})
	p.offer(&chain.Header{ID: honest.Header().ID, Height: 50})
	p.requireAt(r.net.Origin())
	p.offer(honest.Header())
	p.requireAt(honest)
}

func TestRollBackGoesKDeepAndNoDeeper(t *testing.T) {
	r := newRig(t, setup{params: testParams()})
	tooOld := r.grow(r.net.Origin(), 3, "")
	fork := r.grow(tooOld, 1, "")
	own := r.grow(fork, 5, "own")
	deep, legal := r.grow(tooOld, 8, "deep"), r.grow(fork, 6, "legal")
	r.clock.RunToSlot(100)
	p := r.start(praos.Config{})
	p.offer(own.Header())
	assert.Equal(t, fork.Header().ID, p.Final().Header().ID)
	assert.Empty(t, p.Health())

	p.offer(deep.Header())
	p.requireAt(own)
	assert.ErrorContains(t, p.warning(praos.ErrDeepFork), "checkpoint")

	p.offer(legal.Header())
	p.requireAt(legal)
	dropped := p.changes[len(p.changes)-1].Dropped
	require.Len(t, dropped, 5)
	assert.Equal(t, own.Header().ID, dropped[4].Header.ID)
	assert.Equal(t, "own", string(dropped[0].Body))
	assert.Equal(t, 5, p.Stats().MaxRollback)

	p.offer(r.grow(legal, 1, "").Header())
	assert.Empty(t, p.Health(), "the deep fork is no longer ahead")
}

func TestChainOfManySegmentsIsCheckedWhole(t *testing.T) {
	for _, length := range []int{praos.SegmentLength, praos.SegmentLength + 1, 2*praos.SegmentLength + 7} {
		r := newRig(t, setup{params: epochParams()})
		own := r.grow(r.net.Origin(), 2, "own")
		far := r.grow(r.net.Origin(), length, "")
		r.runPast(far)
		p := r.start(praos.Config{Network: r.freshNetwork()})
		p.offer(own.Header())
		p.offer(far.Header())
		p.requireAt(far)
		assert.EqualValues(t, length-5, p.Final().Header().Height)
		assert.Equal(t, 2, p.Stats().MaxRollback)
	}
}

func TestInvalidPayloadGivesAnEmptyBlock(t *testing.T) {
	r := newRig(t, setup{params: testParams(), open: ledger.Open})
	p := r.start(praos.Config{Keys: r.keys[0], Payload: func(*praos.State, clock.Slot) []byte { return []byte("junk") }})
	r.clock.RunToSlot(50)
	require.Positive(t, p.Stats().Forged)
	assert.Zero(t, p.Tip().Header().BodySize)
}

func TestStoreFailureStopsTheNodeBeforeItAnnouncesTheChain(t *testing.T) {
	r := newRig(t, setup{params: testParams()})
	s, full := r.grow(r.net.Origin(), 1, ""), errors.New("no space left")
	r.clock.RunToSlot(100)
	p := r.start(praos.Config{Store: &watchedStore{Store: r.blocks.Share(), failTip: full}})
	p.offer(s.Header())
	assert.ErrorIs(t, p.stopped, full)
	assert.True(t, p.sync.closed)
	assert.Empty(t, p.sync.set)
}

func TestClosedNodeDoesNothingMore(t *testing.T) {
	r := newRig(t, setup{params: testParams()})
	s := r.grow(r.net.Origin(), 3, "")
	r.clock.RunToSlot(100)
	p := r.start(praos.Config{Keys: r.keys[0]})
	p.sync.offers = []chain.Chain{s.Chain()}
	p.sync.wake() // a job is out
	p.Close()
	p.Close()
	r.clock.RunToSlot(200)
	assert.Empty(t, p.sync.set)
	assert.NoError(t, p.stopped)
	assert.Error(t, p.Start(&scripted{}))
}

// stillClock is a clock whose Now is safe to read from any goroutine.
type stillClock struct{ clock.Clock }

func (stillClock) Now() clock.Time { return clock.Time(time.Hour) }

func TestRulesAreSafeWhileTheChainGrows(t *testing.T) {
	r := newRig(t, setup{params: epochParams(), real: true})
	states := []*praos.State{r.net.Origin()}
	for range 50 {
		states = append(states, r.grow(states[len(states)-1], 1, ""))
	}
	p := r.start(praos.Config{Network: r.freshNetwork(), Clock: stillClock{r.clock}})
	var workers sync.WaitGroup
	for range 3 {
		workers.Go(func() {
			for _, s := range states {
				if err := p.Rules().CheckHeader(s.Header()); err != nil {
					assert.ErrorIs(t, err, chain.ErrNotYet)
				}
				assert.NotNil(t, p.Tip())
			}
		})
	}
	for _, s := range states {
		p.offer(s.Header())
	}
	workers.Wait()
	p.requireAt(states[50])
}

// lastBlock is a ledger that holds what it was last given.
type lastBlock struct {
	praos.Ledger
	content praos.Content
}

func (l lastBlock) Apply(block praos.Content) (praos.Ledger, error) {
	return lastBlock{l.Ledger, block}, nil
}

func TestLedgerSeesTheSameBlockAtItsProducerAndElsewhere(t *testing.T) {
	r := newRig(t, setup{params: testParams()})
	r.open = func(*praos.Network, []byte) (praos.Ledger, error) {
		return lastBlock{Ledger: r.net.Origin().Ledger()}, nil
	}
	body := []byte("body")
	p := r.start(praos.Config{Network: r.freshNetwork(), Keys: r.keys[1], Payload: func(*praos.State, clock.Slot) []byte { return body }})
	r.clock.RunToSlot(50)
	h := p.Tip().Header()
	checked, err := r.freshNetwork().StateOf(r.blocks, h.ID)
	require.NoError(t, err)
	for _, s := range []*praos.State{p.Tip(), checked} {
		assert.Equal(t, praos.Content{Slot: h.Slot, Height: h.Height, Issuer: "p1", Body: body}, s.Ledger().(lastBlock).content)
	}
}
