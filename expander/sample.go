package expander

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// Sampled is one draw of the overlay.
type Sampled struct {
	*Graph
	// Evicted counts the links that a full relay refused. They are not in the graph.
	Evicted int
}

// Sample draws the overlay of one moment: the tickets of d time stamps, with
// seeded random bytes in place of the VRF. Each party runs the relays that
// [Relays] asks for, up to [stake.MaxRelays].
func Sample(d *stake.Distribution, params overlay.Params, seed uint64) (Sampled, error) {
	sampler, err := overlay.NewSampler(params, d)
	if err != nil {
		return Sampled{}, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	tickets := liveTickets(d, params)
	if tickets > maxTickets {
		return Sampled{}, fmt.Errorf("%w: it has %d live tickets, and at most %d can be sampled: lower the degree or raise the minimum stake", ErrInvalid, tickets, maxTickets)
	}

	// Relays are numbered through. A stand-in's key is its number within its party.
	var standIns [stake.MaxRelays]stake.Relay
	for i := range standIns {
		standIns[i].Key[0] = byte(i)
	}
	first := make([]int32, d.Len()+1)
	var owner []int32
	for p, need := range Relays(d, params) {
		owner = append(owner, slices.Repeat([]int32{int32(p)}, min(need, stake.MaxRelays))...)
		first[p+1] = int32(len(owner))
	}
	party := func(p int) stake.Party { return stake.Party{Relays: standIns[:first[p+1]-first[p]]} }

	random := rand.NewPCG(seed, 0x6f7665726c6179)
	links := make([]pair, 0, tickets)
	var output fvrf.Output
	for stamp := range params.Degree {
		for p := range d.Len() {
			for j := range sampler.Tickets(p) {
				for i := 0; i < 32; i += 8 {
					binary.BigEndian.PutUint64(output[i:], random.Uint64())
				}
				q := sampler.Pick(p, output)
				if q == p {
					continue
				}
				from := params.Presenter(party(p), overlay.Ticket{Stamp: clock.Slot(stamp) * params.Refresh, Number: uint32(j + 1)})
				links = append(links, pair{first[p] + int32(from.Key[0]), first[q] + int32(overlay.PickRelay(party(q), output).Key[0])})
			}
		}
	}

	return admit(d, sampler, first, owner, links), nil
}

// FromPicks returns the overlay that some tickets open, each an edge from its
// owner to the party that it picks, where every party has one relay.
func FromPicks(d *stake.Distribution, params overlay.Params, picks []Edge) (Sampled, error) {
	sampler, err := overlay.NewSampler(params, d)
	if err != nil {
		return Sampled{}, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	links, err := toPairs(d, picks)
	if err != nil {
		return Sampled{}, err
	}
	first := make([]int32, d.Len()+1)
	for p := range first {
		first[p] = int32(p)
	}
	return admit(d, sampler, first, first[:d.Len()], links), nil
}

// admit keeps those links between relays that the receivers have room for. Party
// p has the relays from first[p] up to first[p+1], and owner is the reverse.
func admit(d *stake.Distribution, sampler overlay.Sampler, first, owner []int32, links []pair) Sampled {
	start, inbound := group(len(owner), func(add func(key, value int32)) {
		for _, l := range links {
			add(l.to, l.from)
		}
	})
	links = links[:0]
	evicted := 0
	for relay, q := range owner {
		from := inbound[start[relay]:start[relay+1]]
		if limit := sampler.InboundLimit(int(q), int(first[q+1]-first[q])); len(from) > limit {
			slices.SortFunc(from, func(a, b int32) int {
				if owner[a] == owner[b] {
					return 0
				}
				if sampler.Outranks(int(owner[a]), int(owner[b])) {
					return -1
				}
				return 1
			})
			from, evicted = from[:limit], evicted+len(from)-limit
		}
		for _, r := range from {
			links = append(links, pair{owner[r], q})
		}
	}
	return Sampled{newGraph(d, links), evicted}
}

// liveTickets returns d·ΣΘ.
func liveTickets(d *stake.Distribution, params overlay.Params) (sum int64) {
	sampler, _ := overlay.NewSampler(params, d) // Tickets holds for any parameters
	for p := range d.Len() {
		sum += int64(sampler.Tickets(p))
	}
	return sum * int64(params.Degree)
}

// Relays returns how many relays each party needs so that its inbound links stay
// five standard deviations below [overlay.Params.MaxInbound] on each. That may
// be more than the [stake.MaxRelays] that it can list.
func Relays(d *stake.Distribution, params overlay.Params) []int {
	room := float64(cmp.Or(params.MaxInbound, overlay.DefaultMaxInbound))
	load := math.Pow(math.Sqrt(room+6.25)-2.5, 2) // load + 5√load = room

	n := float64(d.Len())
	uniform := 0.0 // tickets that do not pick by stake
	for p := range d.Len() {
		if params.UniformSmall && d.Share(p).Less(params.MinStake) && d.Holder(p).Stake >= params.MinRegistration {
			uniform += float64(params.Degree)
		}
	}
	byStake := float64(liveTickets(d, params)) - uniform
	relays := make([]int, d.Len())
	for p := range relays {
		expected := byStake*float64(d.Holder(p).Stake)/float64(d.Total()) + uniform/n
		if relays[p] = 1; n-1 > room { // in a small network one relay can hold everyone
			relays[p] = max(int(math.Ceil(min(expected, n)/load)), 1)
		}
	}
	return relays
}
