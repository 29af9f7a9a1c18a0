package topology

import (
	"github.com/stakemesh/stakemesh/expander"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

const (
	// MaxHops is the largest ℓ. No overlay that is of use needs as many.
	MaxHops = 16
	// probes is how many graphs [Hops] looks at.
	probes = 4
	// negligible is the share of the honest stake that one more hop need not bring in.
	negligible = 0.002
)

// Hops returns the least ℓ for which I_t, under random corruption, holds nearly all
// the stake that any ℓ would give it. It does not depend on a run's seed.
func Hops(params overlay.Params, parties *stake.Distribution, corrupt stake.Share) int {
	params.Degree--
	hops := 1
	for seed := range uint64(probes) {
		sampled, err := expander.Sample(parties, params, seed)
		if err != nil {
			return MaxHops
		}
		core := sampled.Without(expander.Random(sampled.Graph, corrupt, seed)).Hops().Core
		for hops < min(len(core)-1, MaxHops) && core[hops] < core[len(core)-1]-negligible {
			hops++
		}
	}
	return hops
}

// Tickets returns how many tickets live at once.
func Tickets(params overlay.Params, parties *stake.Distribution) (sum int64) {
	sampler, _ := overlay.NewSampler(params, parties)
	for party := range parties.Len() {
		sum += int64(sampler.Tickets(party))
	}
	return sum * int64(params.Degree)
}
