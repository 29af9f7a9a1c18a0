package expander

import (
	"cmp"
	"math"

	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// Relays returns how many relays each party needs so that its inbound links stay
// five standard deviations below [overlay.Params.MaxInbound] on each. That may
// be more than the [stake.MaxRelays] that it can list.
func Relays(d *stake.Distribution, params overlay.Params) ([]int, error) {
	sampler, err := newSampler(d, params)
	if err != nil {
		return nil, err
	}
	return adviseRelays(d, params, sampler), nil
}

func adviseRelays(d *stake.Distribution, params overlay.Params, sampler overlay.Sampler) []int {
	room := float64(cmp.Or(params.MaxInbound, overlay.DefaultMaxInbound))
	load := math.Pow(math.Sqrt(room+6.25)-2.5, 2) // load + 5√load = room

	n := float64(d.Len())
	uniform := 0.0 // tickets that do not pick by stake
	for p := range d.Len() {
		if params.UniformSmall && d.Share(p).Less(params.MinStake) && d.Holder(p).Stake >= params.StakeToRegister {
			uniform += float64(params.Degree)
		}
	}
	byStake := float64(liveTickets(d, params, sampler)) - uniform
	relays := make([]int, d.Len())
	for p := range relays {
		expected := byStake*float64(d.Holder(p).Stake)/float64(d.Total()) + uniform/n
		if relays[p] = 1; n-1 > room { // in a small network one relay can hold everyone
			relays[p] = max(int(math.Ceil(min(expected, n)/load)), 1)
		}
	}
	return relays
}
