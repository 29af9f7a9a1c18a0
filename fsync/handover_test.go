package fsync_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/stake"
)

// A balky Sync refuses its Setup, if it has a reason to.
type balky struct {
	fsync.Sync
	refusal error
	closed  bool
}

func (b *balky) Setup(*stake.Index, chain.Chain, func()) error { return b.refusal }
func (b *balky) Close()                                        { b.closed = true }

func TestFsyncThatCannotBeSetUpIsClosedAndTheOldOneRunsOn(t *testing.T) {
	w := newIdealWorld(t, fsync.IdealConfig{})
	syncs := map[clock.Slot]*balky{0: {}, 10: {refusal: errors.New("no room")}}
	h, err := fsync.NewHandover(fsync.HandoverConfig{Clock: w.Virtual, Open: func(start clock.Slot) (fsync.Sync, error) { return syncs[start], nil }})
	require.NoError(t, err)
	require.NoError(t, h.Setup(newIndex(t, w.entries, 0), ofHeight(0), nil))
	require.NoError(t, h.SetIndex(10, newIndex(t, w.entries, 1)))
	w.RunToSlot(20)
	require.ErrorIs(t, h.Err(), syncs[10].refusal)
	require.True(t, syncs[10].closed)
	require.False(t, syncs[0].closed)
	require.ErrorIs(t, h.SetIndex(30, newIndex(t, w.entries, 2)), fsync.ErrInvalidSetup)
}

func TestUnusableConfigurationsAreRefused(t *testing.T) {
	open := func(clock.Slot) (fsync.Sync, error) { return &balky{}, nil }
	_, err := fsync.NewHandover(fsync.HandoverConfig{Clock: clock.NewVirtual(clock.VirtualConfig{}), Open: open, Overlap: -1})
	require.ErrorContains(t, err, "negative")
	_, err = fsync.NewIdeal(nil, fsync.IdealConfig{SyncDelay: 1})
	require.ErrorContains(t, err, "needs a clock")
}
