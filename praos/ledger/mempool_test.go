package ledger

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/praos"
)

// extend has alice put a body on a chain.
func (f fixture) extend(s *praos.State, body []byte) (*praos.State, chain.Block) {
	b, err := s.Forge(f.net.Suites().NewKeys("alice", seedOf("alice")), s.Header().Slot+1, body)
	require.NoError(f, err)
	s, err = s.Apply(b)
	require.NoError(f, err)
	return s, b
}

func (f fixture) pool(tip *praos.State, cfg MempoolConfig) *Mempool {
	pool, err := NewMempool(tip, cfg)
	require.NoError(f, err)
	return pool
}

func TestMempoolRefusesAChainWithAnotherLedger(t *testing.T) {
	f := newFixture(t, realSuites)
	static, err := praos.NewNetwork(genesisOf(realSuites), realSuites, nil)
	require.NoError(t, err)
	pool, tx := f.pool(f.net.Origin(), MempoolConfig{}), f.wallet("carol").Transfer(0, "bob", 1)
	require.NoError(t, pool.Add(tx))
	for _, tip := range []*praos.State{nil, static.Origin()} {
		_, err = NewMempool(tip, MempoolConfig{})
		assert.ErrorContains(t, err, "pass ledger.Open")
		pool.Update(praos.Change{Tip: tip})
		assert.Empty(t, pool.Payload(tip, 1))
		assert.Equal(t, [][]byte{tx}, pool.Pending())
	}
}

func TestMempoolTellsTheSendersFaultFromBadLuck(t *testing.T) {
	f := newFixture(t, realSuites)
	pool, carol := f.pool(f.net.Origin(), MempoolConfig{}), f.wallet("carol")
	tx := carol.Transfer(0, "bob", 600)
	require.NoError(t, pool.Add(tx))
	assert.ErrorIs(t, pool.Add(tx), ErrKnown)
	assert.ErrorIs(t, pool.Add(tx[1:]), ErrInvalid)
	assert.ErrorIs(t, pool.Add(carol.Transfer(0, "alice", 1)), ErrRefused)
	assert.ErrorIs(t, pool.Add(carol.Transfer(0, "alice", 1)), ErrNonceUsed)
	assert.ErrorIs(t, pool.Add(carol.Transfer(1, "alice", 600)), ErrRefused, "it is spent in the pool")
	assert.NotErrorIs(t, pool.Add(carol.Transfer(maxNonceGap+2, "alice", 1)), ErrNonceUsed)
	assert.EqualValues(t, 1, pool.NextNonce("carol"))
}

func TestMempoolFollowsTheChainAndItsRollBacks(t *testing.T) {
	f := newFixture(t, realSuites)
	origin, carol := f.net.Origin(), f.wallet("carol")
	pool := f.pool(origin, MempoolConfig{})
	first, second, loser := carol.Transfer(0, "bob", 1), carol.Transfer(1, "bob", 2), f.wallet("bob").Transfer(0, "carol", 1)
	require.NoError(t, pool.Add(first))
	require.NoError(t, pool.Add(loser))
	tip, block := f.extend(origin, pool.Payload(origin, 1))
	require.NoError(t, pool.Add(second))
	pool.Update(praos.Change{Tip: tip})
	assert.Equal(t, [][]byte{second}, pool.Pending())

	rival, _ := f.extend(origin, Body(f.wallet("bob").Transfer(0, "alice", 7)))
	pool.Update(praos.Change{Tip: rival, Dropped: []chain.Block{block}})
	assert.Equal(t, [][]byte{first, second}, pool.Pending())
	assert.Equal(t, Body(second), pool.Payload(tip, 2), "a body is valid on whichever parent it is for")
}

func TestTransactionsThatArriveOutOfOrderWait(t *testing.T) {
	f := newFixture(t, realSuites)
	pool, carol := f.pool(f.net.Origin(), MempoolConfig{}), f.wallet("carol")
	txs := [][]byte{carol.Transfer(0, "bob", 1), carol.Transfer(1, "bob", 1), carol.Transfer(2, "bob", 1), nil, carol.Transfer(4, "bob", 1)}
	for _, i := range []int{2, 4, 1} {
		require.NoError(t, pool.Add(txs[i]))
	}
	assert.Empty(t, pool.Pending())
	assert.ErrorIs(t, pool.Add(carol.Transfer(maxNonceGap+1, "bob", 1)), ErrRefused)
	require.NoError(t, pool.Add(txs[0]))
	assert.Equal(t, txs[:3], pool.Pending())

	txs[3] = carol.Transfer(3, "bob", 1) // the pool sees it only in a block
	tip, _ := f.extend(f.net.Origin(), Body(txs[:4]...))
	pool.Update(praos.Change{Tip: tip})
	assert.Equal(t, txs[4:], pool.Pending())
}

func TestMempoolAndItsBodiesAreBounded(t *testing.T) {
	f := newFixture(t, realSuites)
	size := len(f.wallet("carol").Transfer(0, "bob", 1))
	for _, cfg := range []MempoolConfig{{MaxTransactions: 5}, {MaxBytes: 5 * size}, {MaxPerAccount: 5}} {
		cfg.MaxBodySize = 4 * size
		pool := f.pool(f.net.Origin(), cfg)
		for nonce := range uint64(5) {
			require.NoError(t, pool.Add(f.wallet("carol").Transfer(nonce, "bob", 1)))
		}
		assert.ErrorIs(t, pool.Add(f.wallet("carol").Transfer(5, "bob", 1)), ErrFull)
		assert.Equal(t, cfg.MaxPerAccount > 0, pool.Add(f.wallet("alice").Transfer(0, "bob", 1)) == nil)
		assert.Equal(t, Body(pool.Pending()[:3]...), pool.Payload(f.net.Origin(), 1))
	}
}

func TestWaitingTransactionsAreBounded(t *testing.T) {
	f := newFixture(t, realSuites)
	pool := f.pool(f.net.Origin(), MempoolConfig{})
	for nonce := range uint64(maxEarly + 10) {
		require.NoError(t, pool.hold(newEntry([]byte{byte(nonce), byte(nonce >> 8)}, &transaction{Nonce: nonce})))
	}
	assert.Len(t, pool.early, maxEarly)
	assert.Len(t, pool.known, maxEarly)
}

func TestMempoolIsSafeForConcurrentUse(t *testing.T) {
	f := newFixture(t, realSuites)
	tip := f.net.Origin()
	pool := f.pool(tip, MempoolConfig{})
	var senders sync.WaitGroup
	for _, name := range []string{"alice", "carol"} {
		senders.Go(func() {
			for nonce := range uint64(40) {
				assert.NoError(t, pool.Add(f.wallet(name).Transfer(nonce, "bob", 1)))
			}
		})
	}
	for round := range 10 {
		if round == 9 {
			senders.Wait()
		}
		tip, _ = f.extend(tip, pool.Payload(tip, tip.Header().Slot+1))
		pool.Update(praos.Change{Tip: tip})
	}
	assert.EqualValues(t, 1080, balance(tip.Ledger(), "bob"))
	assert.Empty(t, pool.Pending())
}
