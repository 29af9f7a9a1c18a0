package fsynctest_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/testenv/fsynctest"
)

// twoForks returns every prefix of two chains of 4 blocks.
func twoForks() (chains []chain.Chain) {
	for fork := range byte(2) {
		for height := range byte(4) {
			chains = append(chains, chain.EndingIn(&chain.Header{ID: chain.ID{height + 1, fork}, Parent: chain.ID{height, fork}, Height: uint64(height + 1)}))
		}
	}
	return chains
}

func ExampleCheckOrder() {
	fmt.Println(fsynctest.CheckOrder(chain.Longer, twoForks()))
	// Output: <nil>
}

func TestUnfitOrdersAreCaught(t *testing.T) {
	sameFork := func(a, b chain.Chain) bool { return a.ID()[1] == b.ID()[1] }
	flip := false
	for want, prefer := range map[string]chain.Order{
		"preferred to itself":         func(a, b chain.Chain) bool { return a.Height() >= b.Height() },
		"each preferred to the other": func(a, b chain.Chain) bool { return chain.Longer(a, b) || !sameFork(a, b) },
		"not preferred to its prefix": func(chain.Chain, chain.Chain) bool { return false },
		"order is not transitive":     func(a, b chain.Chain) bool { return a.Height() == b.Height()+1 },
		// A strict partial order, which is all that the paper asks for.
		"ties are not transitive": func(a, b chain.Chain) bool { return sameFork(a, b) && chain.Longer(a, b) },
		"two answers": func(a, b chain.Chain) bool {
			flip = flip != (a.ID() == chain.ID{4, 1} && a.ID() == b.ID())
			return flip
		},
	} {
		err := fsynctest.CheckOrder(prefer, twoForks())
		require.ErrorContains(t, err, want)
	}
	require.ErrorContains(t, fsynctest.CheckOrder(chain.Longer, nil), "at least 3")
}
