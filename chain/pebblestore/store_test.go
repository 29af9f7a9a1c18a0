package pebblestore

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/testenv/storetest"
)

func TestMain(m *testing.M) {
	if role := os.Getenv(roleVariable); role != "" {
		playRole(role, os.Args[len(os.Args)-1])
	}
	goleak.VerifyTestMain(m)
}

var testConfig = Config{Network: chain.ID{0xaa}}

// child returns a block whose body is random bytes that its ID fixes.
func child(parent *chain.Header, issuer string, size int) chain.Block {
	h := &chain.Header{Issuer: issuer, BodySize: size}
	if parent != nil {
		h.Parent, h.Height, h.Slot = parent.ID, parent.Height+1, parent.Slot+3
	}
	h.Raw = fmt.Appendf(nil, "%s/%s/%d", h.Parent, issuer, size)
	h.ID = sha256.Sum256(h.Raw)
	return chain.Block{Header: h, Body: bodyOf(h)}
}

func bodyOf(h *chain.Header) []byte {
	body := make([]byte, h.BodySize)
	_, _ = rand.NewChaCha8(h.ID).Read(body)
	return body
}

var genesis = child(nil, "genesis", 0)

// extend puts n blocks on parent and adopts the last, which it returns.
func extend(s *Store, parent *chain.Header, n int, issuer string, size int) (*chain.Header, error) {
	for range n {
		block := child(parent, issuer, size)
		if err := s.Put(block); err != nil {
			return block.Header, err
		}
		parent = block.Header
	}
	return parent, s.SetTip(parent.ID)
}

// requireWhole checks every block of the store's chain, and returns its tip.
func requireWhole(t *testing.T, s *Store) *chain.Header {
	t.Helper()
	root, tip, err := s.Ends()
	require.NoError(t, err)
	want := tip.ID
	for height := tip.Height; height+1 > root.Height; height-- {
		h, err := s.AtHeight(height)
		require.NoError(t, err)
		require.Equal(t, want, h.ID)
		body, err := s.Body(h.ID)
		require.NoError(t, err)
		require.True(t, string(bodyOf(h)) == string(body), "the body at height %d has changed", height)
		want = h.Parent
	}
	require.Equal(t, root.Parent, want)
	return tip
}

func openInMemory(t *testing.T, disk vfs.FS, cfg Config) *Store {
	t.Helper()
	require.NoError(t, makeDir(disk, "/store"))
	s, err := open(disk, "/store", cfg)
	require.NoError(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func TestPebbleKeepsTheContractOfAStore(t *testing.T) {
	var dir string
	require.NoError(t, storetest.TestStore(storetest.Config{
		New: func() (chain.Store, error) {
			dir = t.TempDir()
			return Open(dir, testConfig)
		},
		Reopen: func(s chain.Store) (chain.Store, error) {
			require.NoError(t, s.(*Store).Close())
			return Open(dir, testConfig)
		},
	}))
}

func TestDeadForksAreDeletedAndTheChainIsNot(t *testing.T) {
	const depth = 5
	for seed := range uint64(10) {
		random := rand.New(rand.NewPCG(seed, 0))
		disk, cfg := vfs.NewMem(), Config{ForkDepth: depth}
		s := openInMemory(t, disk, cfg)
		require.NoError(t, s.SetRoot(genesis))
		var made []*chain.Header
		tip, highest := genesis.Header, uint64(0)
		for step := range 60 {
			parent, err := s.AtHeight(tip.Height - min(tip.Height, random.Uint64N(3)))
			if step == 30 { // deeper than the store expects
				parent, err = s.AtHeight(tip.Height / 2)
			}
			require.NoError(t, err)
			for range 1 + random.IntN(4) {
				block := child(parent, fmt.Sprint(step), 10)
				require.NoError(t, s.Put(block))
				parent, made = block.Header, append(made, block.Header)
			}
			require.NoError(t, s.SetTip(parent.ID), "seed %d", seed)
			tip, highest = parent, max(highest, parent.Height)
			if step == 45 {
				require.NoError(t, s.Close())
				s = openInMemory(t, disk, cfg)
			}
		}
		late := child(genesis.Header, "late", 10)
		require.NoError(t, s.Put(late))
		require.NoError(t, s.SetTip(tip.ID))

		requireWhole(t, s)
		for _, h := range append(made, late.Header) {
			own, _ := s.isOwn(h.Height, h.ID)
			_, headerErr := s.Header(h.ID)
			_, bodyErr := s.body(h)
			if own || h.Height+depth >= highest {
				require.True(t, headerErr == nil && bodyErr == nil, "seed %d: a block at %d is lost", seed, h.Height)
			} else if h.Height+depth < tip.Height {
				require.ErrorIs(t, headerErr, chain.ErrNotFound, "seed %d", seed)
				require.ErrorIs(t, bodyErr, chain.ErrNotFound, "seed %d", seed)
			}
		}
	}
}

func TestMisuseIsAnErrorAndNotAPanic(t *testing.T) {
	s := openInMemory(t, vfs.NewMem(), testConfig)
	require.ErrorContains(t, s.Put(genesis, chain.Block{}), "no header")
	require.ErrorContains(t, s.SetRoot(chain.Block{Header: genesis.Header, Body: make([]byte, chain.MaxBodySize+1)}), "the limit is")
	require.NoError(t, s.Close())
	require.NoError(t, s.Close())
	require.ErrorIs(t, s.Put(genesis), ErrClosed)
	_, _, err := s.Ends()
	require.ErrorIs(t, err, ErrClosed)
}

// BenchmarkAppend adds blocks of 88 KiB, adopting them 16 at a time as a node
// that catches up does, and then reads them all.
func BenchmarkAppend(b *testing.B) {
	s, err := Open(b.TempDir(), testConfig)
	require.NoError(b, err)
	defer s.Close()
	require.NoError(b, s.SetRoot(genesis))
	body := child(nil, "", 88<<10).Body
	b.SetBytes(int64(len(body)))
	tip := genesis.Header
	for b.Loop() {
		tip = child(tip, "", 0).Header
		require.NoError(b, s.Put(chain.Block{Header: tip, Body: body}))
		if tip.Height%16 == 0 {
			require.NoError(b, s.SetTip(tip.ID))
		}
	}
	start := time.Now()
	for h := tip; h.Height > 0; h, _ = s.Header(h.Parent) {
		_, err := s.Body(h.ID)
		require.NoError(b, err)
	}
	b.ReportMetric(float64(b.N*len(body))/1e6/time.Since(start).Seconds(), "read-MB/s")
	var heap runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&heap)
	metrics := s.db.Metrics()
	b.ReportMetric(float64(heap.HeapAlloc)/(1<<20), "heap-MiB")
	b.ReportMetric(float64(uint64(metrics.BlockCache.Size)+metrics.MemTable.Size+metrics.MemTable.ZombieSize)/(1<<20), "cache-MiB")
}
