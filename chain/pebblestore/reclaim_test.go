package pebblestore

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/stretchr/testify/require"
)

const forkSize, forksARound = 64 << 10, 9

// growAmongForks adds a block and several rivals every 20 s, and then calls each.
func growAmongForks(t *testing.T, s *Store, rounds int, each func()) {
	require.NoError(t, s.SetRoot(genesis))
	tip := genesis.Header
	for range rounds {
		for fork := range forksARound {
			require.NoError(t, s.Put(child(tip, fmt.Sprint(fork), forkSize)))
		}
		var err error
		tip, err = extend(s, tip, 1, "own", forkSize)
		require.NoError(t, err)
		time.Sleep(20 * time.Second)
		each()
	}
}

func TestDeadForksGiveTheirSpaceBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := openInMemory(t, vfs.NewMem(), Config{ForkDepth: 2})
		const rounds = 100
		const own = rounds * forkSize
		growAmongForks(t, s, rounds, func() {})
		kept := s.db.Metrics().BlobFiles.LiveSize
		t.Logf("%d MiB were put, %d are the chain's, and %d are kept", (forksARound+1)*own>>20, own>>20, kept>>20)
		require.Less(t, kept, uint64(own+3*memTableSize))
		requireWhole(t, s)
	})
}

func TestDamageThatIsMetWhileSpaceIsWonBackIsLoggedOnceAndIsNoPanic(t *testing.T) {
	for name, harm := range map[string]func(data []byte) []byte{
		"cut short": func(data []byte) []byte { return data[:len(data)/2] },
		"changed": func(data []byte) []byte {
			for i := 100; i < len(data)-forkSize; i += forkSize / 2 {
				clear(data[i : i+8])
			}
			return data
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			var log strings.Builder
			dir, harmed := t.TempDir(), map[string]bool{}
			s, err := Open(dir, Config{ForkDepth: 2, Logger: slog.New(slog.NewTextHandler(&log, nil))})
			require.NoError(t, err)
			defer s.Close()
			growAmongForks(t, s, 30, func() {
				paths, _ := filepath.Glob(filepath.Join(dir, "*.blob"))
				for _, path := range paths {
					if data, err := os.ReadFile(path); err == nil && !harmed[path] {
						harmed[path] = true
						require.NoError(t, os.WriteFile(path, harm(data), 0o600))
					}
				}
			})
			require.NoError(t, s.Close())
			require.Equal(t, 1, strings.Count(log.String(), "dead forks keep their space"), "%s: %s", name, &log)
			require.Contains(t, log.String(), ".blob", name)
		})
	}
}
