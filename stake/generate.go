package stake

import (
	"fmt"
	"math/rand/v2"
)

// Generate makes up a distribution of n parties (at least one), skewed as those
// of public chains are: a few large parties near a saturation cap, and a long
// tail. The largest tenth holds about half of the stake. The same arguments give
// the same result on every platform.
func Generate(n int, seed uint64) *Distribution {
	n = max(n, 1)
	random := rand.New(rand.NewPCG(seed, uint64(n)))
	holders := make([]Holder, n)
	digits := len(fmt.Sprint(n - 1))
	for rank := range holders {
		// A shifted inverse square of the rank, give or take a fifth.
		distance := uint64(rank)*1000/uint64(n) + 125
		amount := 1_000_000_000_000 / (distance * distance) * (80 + random.Uint64N(41))
		holders[rank] = Holder{ID: PartyID(fmt.Sprintf("pool%0*d", digits, rank)), Stake: amount}
	}
	d, _ := NewDistribution(holders) // distinct, positive, and below 2³³ each
	return d
}
