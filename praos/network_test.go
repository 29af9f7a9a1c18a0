package praos_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/bilateral/chainsync"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/praos/ledger"
	"github.com/stakemesh/stakemesh/stake"
)

// mesh runs the rig's parties over πsync and the real chain sync. They share no
// block and no result.
type mesh struct {
	*rig
	fnet    *fnet.Ideal
	configs []praos.Config
	nodes   []*praos.Node
	seen    finality
}

func newMesh(t *testing.T) *mesh {
	params := epochParams()
	params.FinalDepth, params.KESPeriod = 8, 30
	m := &mesh{rig: newRig(t, setup{params: params, open: ledger.Open}), seen: finality{blocks: map[uint64]chain.ID{}}}
	var relay stake.Relay
	m.fnet = fnet.NewIdeal(m.clock, fnet.IdealConfig{
		MaxDelay: 20 * time.Millisecond, ChooseRelay: func(stake.PartyID) stake.Relay { return relay },
	})
	for i, keys := range m.keys {
		relay = m.entry(i, 0).Relays[0]
		m.fnet.GetRelay(keys.Party)
		m.configs = append(m.configs, praos.Config{
			Clock: m.clock, Store: chain.NewMemory(), Records: &praos.MemoryRecords{}, Keys: keys, OnChange: m.seen.observe,
			Payload: func(parent *praos.State, _ clock.Slot) []byte { // stake moves in every block
				a, _ := parent.Ledger().(*ledger.State).Account(keys.Party)
				return ledger.Body(m.wallet(i).Transfer(a.Nonce, partyID((i+1)%4), uint64(1+i)))
			},
		})
	}
	m.nodes = make([]*praos.Node, len(m.keys))
	for i := range m.nodes {
		m.boot(i)
	}
	return m
}

func (m *mesh) boot(i int) {
	cfg, p := m.configs[i], m.params
	cfg.Network = m.freshNetwork()
	n, err := praos.Open(cfg)
	require.NoError(m, err)
	endpoint, err := m.fnet.Attach(m.entry(i, 0).Relays[0].Key)
	require.NoError(m, err)
	links, err := chainsync.New(chainsync.Config{Clock: m.clock, Rules: n.Rules(), Store: cfg.Store, FinalDepth: p.FinalDepth})
	require.NoError(m, err)
	sync, err := fsync.NewProtocol(fsync.ProtocolConfig{Bilateral: links, Overlay: overlay.Config{
		Params: overlay.Params{Degree: p.Degree, Refresh: p.Refresh, MinStake: stake.Fraction(1, 8), Network: m.net.ID()},
		Clock:  m.clock, Net: endpoint, VRF: m.suites.VRF, Rand: m.clock.Rand(string(partyID(i))),
		TicketKeys: []fvrf.SecretKey{m.suites.VRF.NewKey(seedOf("ticket %d", i))}, Follow: 2,
	}})
	require.NoError(m, err)
	require.NoError(m, n.Start(sync))
	m.nodes[i] = n
}

// requireThriving runs two more epochs, in which all must make blocks on one chain.
func (m *mesh) requireThriving() {
	m.Helper()
	m.clock.RunFor(150 * time.Second)
	assert.Zero(m, m.seen.violations)
	for i, n := range m.nodes {
		require.InDelta(m, m.nodes[0].Tip().Header().Height, n.Tip().Header().Height, 1, "party %d", i)
		require.Positive(m, n.Stats().Forged, "party %d", i)
		require.Empty(m, n.Health(), "party %d", i)
	}
}

func TestProducerThatWasOffForThreeEpochsRejoinsOverTheRealProtocol(t *testing.T) {
	for off := clock.Slot(120); off < 180; off += 11 { // at any point of an epoch
		m := newMesh(t)
		m.clock.RunToSlot(off)
		m.nodes[3].Close()
		m.clock.RunToSlot(off + 200)
		m.boot(3)
		m.requireThriving()
	}
}

func TestNetworkThatStoodStillForEpochsResumesOverTheRealProtocol(t *testing.T) {
	for _, off := range []clock.Slot{78, 120, 134, 176, 188} {
		m := newMesh(t)
		for i, n := range m.nodes { // they stop on different tips, most times with a tie
			m.clock.RunToSlot(off + clock.Slot(2*i))
			n.Close()
		}
		m.clock.RunToSlot(off + 200)
		for i := range m.nodes {
			m.boot(i)
		}
		m.requireThriving()
	}
}
