package node

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/schedule"
	"github.com/stakemesh/stakemesh/stake"
)

func TestOnlyItsIssuerMayPublishABlockUntilThatPartyHasLeft(t *testing.T) {
	only := func(id stake.PartyID) *stake.Index {
		index, err := stake.NewIndex([]stake.Party{
			{ID: id, Stake: 1, TicketKey: []byte{1}, Relays: []stake.Relay{{Key: stake.RelayKey{1}, Address: "a"}}},
		}, stake.Seed{})
		require.NoError(t, err)
		return index
	}
	l := &layer{epochs: schedule.New[clock.Slot](only("leaving"))}
	l.epochs.Set(100, only("joining"))
	require.True(t, l.mayPublish(&chain.Header{Issuer: "leaving", Slot: 99}, "leaving"))
	require.False(t, l.mayPublish(&chain.Header{Issuer: "leaving", Slot: 99}, "other"))
	require.False(t, l.mayPublish(&chain.Header{Issuer: "joining", Slot: 100}, "other"))
}
