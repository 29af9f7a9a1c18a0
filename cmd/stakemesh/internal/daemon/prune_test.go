package daemon_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/cmd/stakemesh/internal/daemon"
	"github.com/stakemesh/stakemesh/cmd/stakemesh/internal/daemon/config"
	"github.com/stakemesh/stakemesh/stake"
)

// tipWatcher is a store that calls a function after each SetTip, when a kill would hurt most.
type tipWatcher struct {
	chain.Store
	after func()
}

func (s tipWatcher) SetTip(id chain.ID) error {
	defer s.after()
	return s.Store.SetTip(id)
}

func TestPruningNodeCanRestartAtAnyMomentAndServesThoseWithinItsReach(t *testing.T) {
	inWorld(t, func(w *world) {
		const k, keep = 2, 516
		w.settings.ActiveSlots, w.settings.KESPeriod, w.settings.FinalDepth = stake.Fraction(1, 1), 0, k
		w.settings.EpochLength, w.settings.Refresh = 0, 1000
		w.launch(1)
		cfg := &config.Config{Data: w.TempDir(), KeepBlocks: keep - 1}
		_, err := daemon.OpenStore(cfg, w.network, nil)
		require.ErrorContains(w, err, fmt.Sprint("needs at least ", keep))
		cfg.KeepBlocks = keep
		store, err := daemon.OpenStore(cfg, w.network, nil)
		require.NoError(w, err)
		w.Cleanup(func() { require.NoError(w, store.Close()) })

		p := w.peer(0, configOf(0))
		p.machine.Store = tipWatcher{store, func() {
			if root, _, _ := store.Ends(); root.Height > 0 {
				snapshot, err := daemon.ReadCheckpoint(w.disk, p.cfg.Data+"/snapshot", w.network)
				if assert.NoError(w, err) {
					assert.LessOrEqual(w, root.Height+k, snapshot.Block().Header.Height)
				}
			}
		}}
		p.start()
		w.until(300)
		away := w.peer(5, "").start()
		w.until(305)
		away.stop()
		early, err := daemon.ReadCheckpoint(w.disk, p.cfg.Data+"/snapshot", w.network)
		require.NoError(w, err)

		w.until(769) // the last slot before the third snapshot
		p.stop()
		p.start()
		require.Equal(w, uint64(769-keep), p.status().OldestHeight)
		away.start()
		time.Sleep(10 * time.Second)
		require.Equal(w, uint64(779), away.Tip().Chain().Height())

		p.stop()
		cfg.Data = p.cfg.Data
		_, err = daemon.UseCheckpoint(cfg, p.machine, w.network, early)
		require.ErrorContains(w, err, "cannot tell whether its chain holds")
	})
}
