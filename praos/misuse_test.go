package praos_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/praos"
)

func TestZeroValuesAreRefusedOrUsable(t *testing.T) {
	r := newRig(t, setup{params: testParams()})
	origin := r.net.Origin()

	_, err := praos.Open(r.complete(praos.Config{Network: &praos.Network{}}))
	assert.ErrorContains(t, err, "NewNetwork")
	_, err = praos.Open(r.complete(praos.Config{Checkpoint: &praos.Checkpoint{}}))
	assert.ErrorIs(t, err, praos.ErrInvalidCheckpoint)
	_, err = origin.Apply(chain.Block{})
	assert.ErrorIs(t, err, praos.ErrInvalidBlock)
	_, err = origin.Forge(nil, 1, nil)
	assert.ErrorIs(t, err, praos.ErrKeyNotRegistered)
	_, err = praos.NewNetwork(r.genesis, r.suites, func(*praos.Network, []byte) (praos.Ledger, error) { return nil, nil })
	assert.ErrorContains(t, err, "no ledger")
	assert.NoError(t, new(praos.Init).Register(r.genesis.Parties[0]))

	node, err := praos.Open(r.complete(praos.Config{}))
	require.NoError(t, err)
	assert.ErrorContains(t, node.Start(nil), "needs an Fsync")
}

func TestMissingKeysAmongOthersArePassedOver(t *testing.T) {
	params := testParams()
	params.KESPeriod = 10
	r := newRig(t, setup{params: params})
	keys := r.keys[0]
	keys.Leader = append([]fvrf.SecretKey{nil}, keys.Leader...)
	keys.Signing = append([]praos.SigningKey{{}}, keys.Signing...)
	assert.Equal(t, r.genesis.Parties[0], keys.Entry(r.entry(0, 1000)))

	p := r.start(praos.Config{Keys: keys})
	r.clock.RunToSlot(100)
	assert.Positive(t, p.Stats().Forged)
	assert.Empty(t, p.Health())
}
