package chain_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
)

func Example() {
	genesis := &chain.Header{ID: chain.ID{1}}
	next := &chain.Header{ID: chain.ID{2}, Parent: genesis.ID, Height: 1}

	store := chain.NewMemory()
	_ = store.SetRoot(chain.Block{Header: genesis})
	_ = store.Put(chain.Block{Header: next, Body: []byte("hello")})
	_ = store.SetTip(next.ID)

	_, tip, _ := store.Ends()
	fmt.Println(chain.EndingIn(tip), chain.Longer(chain.EndingIn(tip), chain.EndingIn(genesis)))
	// Output: 1/02000000 true
}

func TestEveryChainBeatsNoChain(t *testing.T) {
	none, genesis := chain.Chain{}, chain.EndingIn(&chain.Header{})
	better := chain.Order(chain.Longer).Better
	require.True(t, better(genesis, none))
	require.False(t, better(none, genesis))
	require.False(t, better(none, none))
	require.False(t, better(genesis, genesis))
}

func TestSharesSeeEachOthersBlocksButKeepTheirOwnTips(t *testing.T) {
	genesis := chain.Block{Header: &chain.Header{ID: chain.ID{1}}}
	next := chain.Block{Header: &chain.Header{ID: chain.ID{2}, Parent: chain.ID{1}, Height: 1}}
	a := chain.NewMemory()
	b := a.Share()
	require.NoError(t, a.SetRoot(genesis))
	require.NoError(t, b.SetRoot(genesis))
	require.NoError(t, a.Put(next))
	require.NoError(t, b.SetTip(next.Header.ID))
	_, err := a.AtHeight(1)
	require.ErrorIs(t, err, chain.ErrNotFound)
}

func TestIDIsReadBackFromItsText(t *testing.T) {
	var id chain.ID
	require.NoError(t, id.UnmarshalText([]byte(chain.ID{0xab, 31: 1}.String())))
	require.Equal(t, chain.ID{0xab, 31: 1}, id)
	require.ErrorContains(t, id.UnmarshalText([]byte("ab")), "64 hex digits")
}
