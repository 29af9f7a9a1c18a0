package fsync_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/bilateral"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// A realWorld makes πsync for 30 parties, on one set of ideal hybrids for each start slot.
type realWorld struct {
	*clock.Virtual
	t       *testing.T
	vrf     *fvrf.Ideal
	keys    []fvrf.SecretKey
	entries []stake.Party
	nets    map[clock.Slot]*fnet.Ideal
	links   map[clock.Slot]*bilateral.Ideal
	made    map[clock.Slot][]*fsync.Protocol
}

func newRealWorld(t *testing.T) *realWorld {
	w := &realWorld{
		Virtual: clock.NewVirtual(clock.VirtualConfig{Start: -3}), t: t, vrf: fvrf.NewIdeal(1),
		nets: map[clock.Slot]*fnet.Ideal{}, links: map[clock.Slot]*bilateral.Ideal{}, made: map[clock.Slot][]*fsync.Protocol{},
	}
	d, names := stake.Generate(30, 1), fnet.NewIdeal(w.Virtual, fnet.IdealConfig{})
	for i := range d.Len() {
		h := d.Holder(i)
		w.keys = append(w.keys, w.vrf.GetKey(h.ID))
		w.entries = append(w.entries, stake.Party{ID: h.ID, Stake: h.Stake, Relays: []stake.Relay{names.GetRelay(h.ID)}, TicketKey: w.keys[i].Public()})
	}
	return w
}

func (w *realWorld) open(party int, start clock.Slot) *fsync.Protocol {
	if w.nets[start] == nil {
		w.nets[start] = fnet.NewIdeal(w.Virtual, fnet.IdealConfig{MaxDelay: 100 * time.Millisecond})
		w.links[start] = bilateral.NewIdeal(w.Virtual, bilateral.IdealConfig{InitDelay: 2, SyncDelay: 1})
		for _, e := range w.entries {
			w.nets[start].GetRelay(e.ID)
		}
	}
	endpoint, err := w.nets[start].Attach(w.entries[party].Relays[0].Key)
	require.NoError(w.t, err)
	p, err := fsync.NewProtocol(fsync.ProtocolConfig{
		Bilateral: w.links[start].Endpoint(),
		Overlay: overlay.Config{
			Params: overlay.Params{Degree: 4, Refresh: 10, MinStake: stake.Fraction(1, 30)},
			Clock:  w.Virtual, Net: endpoint, VRF: w.vrf, Rand: w.Rand("overlay"), TicketKeys: w.keys[party : party+1], Start: start,
		},
	})
	require.NoError(w.t, err)
	w.made[start] = append(w.made[start], p)
	return p
}

// requireSpread has a party make a chain every five slots, and requires all to
// hold it before the next.
func (w *realWorld) requireSpread(all []fsync.Sync, atSlotZero func(fsync.Sync)) {
	held := make([]uint64, len(all))
	for i, s := range all {
		require.NoError(w.t, s.Setup(newIndex(w.t, w.entries, 0), ofHeight(0), func() {
			for _, c := range s.Fetch() {
				s.SetChain(c)
				held[i] = max(held[i], c.Height())
			}
		}))
	}
	w.RunToSlot(0)
	for _, s := range all {
		atSlotZero(s)
	}
	for height := uint64(1); height < uint64(len(all)); height++ {
		all[height].SetChain(ofHeight(height))
		held[height] = height
		w.RunFor(5 * time.Second)
		for i := range all {
			require.Equal(w.t, height, held[i], "party %d in slot %d", i, clock.Current(w))
		}
	}
}

func TestChainsSpreadAcrossAnEpochOnOneOverlay(t *testing.T) {
	w := newRealWorld(t)
	var all []fsync.Sync
	for i := range w.entries {
		all = append(all, w.open(i, 0))
	}
	w.requireSpread(all, func(s fsync.Sync) { require.NoError(t, s.SetIndex(52, newIndex(t, w.entries, 1))) })
}

func TestChainsSpreadAcrossAHandover(t *testing.T) {
	w := newRealWorld(t)
	var all []fsync.Sync
	for i := range w.entries {
		h, err := fsync.NewHandover(fsync.HandoverConfig{Clock: w.Virtual, InitDelay: 3, Overlap: 4,
			Open: func(start clock.Slot) (fsync.Sync, error) { return w.open(i, start), nil }})
		require.NoError(t, err)
		all = append(all, h)
	}
	w.requireSpread(all, func(s fsync.Sync) {
		require.NoError(t, s.SetIndex(60, newIndex(t, w.entries, 9)))
		require.NoError(t, s.SetIndex(52, newIndex(t, w.entries, 1))) // takes that back
	})
	require.Len(t, w.made, 2)
	require.Empty(t, w.made[0][0].Status().Links)
	require.NotEmpty(t, w.made[52][0].Status().Links)
}

func TestFetchKeepsAChainWhileItIsOnOfferAndPreferred(t *testing.T) {
	w := newRealWorld(t)
	var all []*fsync.Protocol
	for i := range w.entries {
		all = append(all, w.open(i, 0))
		require.NoError(t, all[i].Setup(newIndex(t, w.entries, 0), ofHeight(0), nil))
	}
	for _, p := range all[2:] {
		p.SetChain(ofHeight(1))
	}
	w.RunToSlot(2)
	require.Equal(t, []uint64{1}, heights(all[0].Fetch()), "each chain comes once")
	require.Equal(t, []uint64{1}, heights(all[0].Fetch()))
	all[0].SetChain(ofHeight(1))
	require.Empty(t, all[0].Fetch())

	require.NotEmpty(t, all[1].Fetch())
	for _, p := range all {
		if p != all[1] {
			p.Close()
		}
	}
	w.RunToSlot(3)
	require.Empty(t, all[1].Fetch())
	require.ErrorIs(t, all[1].Setup(newIndex(t, w.entries, 0), ofHeight(0), nil), fsync.ErrInvalidSetup)
}

func TestProtocolsThatWouldNeverRunAreRefused(t *testing.T) {
	cfg := fsync.ProtocolConfig{
		Bilateral: struct{ bilateral.Endpoint }{}, Links: new(overlay.Overlay),
		Overlay: overlay.Config{Params: overlay.Params{Degree: 4, Refresh: 10, MinStake: stake.Fraction(1, 30)}},
	}
	p, err := fsync.NewProtocol(cfg)
	require.NoError(t, err)
	cfg.Overlay.Protocols = []overlay.Protocol{p.LinkProtocol()}
	_, err = fsync.NewProtocol(cfg)
	require.ErrorContains(t, err, "runs nothing on Links")
}
