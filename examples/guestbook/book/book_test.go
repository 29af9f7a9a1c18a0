package book_test

import (
	"fmt"
	"log"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/examples/guestbook/book"
	"github.com/stakemesh/stakemesh/node"
)

func Example() {
	rules, members, err := book.Local(time.Second, "alone")
	if err != nil {
		log.Fatal(err)
	}
	key, genesis := members[0].Key, chain.EndingIn(rules.Network().Genesis.Header)
	byDeputy, _ := rules.Write(key, book.Deputy, 1, genesis, nil)
	byScribe, _ := rules.Write(key, book.Scribe, 1, genesis, nil)
	fmt.Println(rules.Prefer(chain.EndingIn(byScribe.Header), chain.EndingIn(byDeputy.Header)))
	// Output: true
}

func TestForgedEarlyAndOverweightBlocksAreRefused(t *testing.T) {
	rules, members, err := book.Local(time.Hour, "alone")
	require.NoError(t, err)
	rules.Start = rules.Start.Add(-2 * time.Hour)
	key, genesis := members[0].Key, rules.Network().Genesis.Header
	good, _ := rules.Write(key, book.Scribe, 1, chain.EndingIn(genesis), nil)
	require.NoError(t, rules.CheckHeader(good.Header))

	early, _ := rules.Write(key, book.Scribe, 3, chain.EndingIn(genesis), nil)
	require.ErrorIs(t, rules.CheckHeader(early.Header), chain.ErrNotYet)

	heavy := *genesis
	heavy.Raw = slices.Clone(genesis.Raw)
	heavy.Raw[0] = 1
	forged := *good.Header
	forged.Raw = append([]byte{1}, good.Header.Raw[1:]...)
	require.ErrorContains(t, rules.CheckHeader(&forged), "did not sign")

	overweight, _ := rules.Write(key, book.Scribe, 1, chain.EndingIn(&heavy), nil)
	n, err := node.Open(t.Context(), node.Config{Network: rules.Network(), Rules: rules, Listen: "127.0.0.1:0", Follow: -1})
	require.NoError(t, err)
	defer n.Close()
	require.NoError(t, n.Store().Put(good, overweight))
	require.NoError(t, book.Check(n, chain.EndingIn(good.Header)))
	require.ErrorContains(t, book.Check(n, chain.EndingIn(overweight.Header)), "does not follow")
}
