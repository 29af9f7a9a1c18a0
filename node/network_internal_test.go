package node

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/stake"
)

// A node of a later release has to join the networks of this one.
func TestDefaultNetworkIDIsThatOfVersion1(t *testing.T) {
	index, err := stake.NewIndex([]stake.Party{
		{ID: "a", Stake: 1, TicketKey: []byte{1}, Relays: []stake.Relay{{Key: stake.RelayKey{1}, Address: "a"}}},
		{ID: "b", Stake: 2, TicketKey: []byte{2}, Relays: []stake.Relay{{Key: stake.RelayKey{2}, Address: "b"}}},
	}, stake.Seed{})
	require.NoError(t, err)
	n, err := Network{Start: time.Unix(1000, 0), Genesis: chain.Block{Header: &chain.Header{ID: chain.ID{7}}}, Index: index}.complete()
	require.NoError(t, err)
	require.Equal(t, "462ef79453f742cefb96d28e33b9143bc38c56b7af4545291e0e024474d6f9f5", chain.ID(n.Overlay.Network).String())
}
