package expander

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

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
	n, err := advisedNetwork(d, params)
	if err != nil {
		return Sampled{}, err
	}
	return n.sample(seed)
}

// FromPicks returns the overlay that some tickets open, each an edge from its
// owner to the party that it picks, where every party has one relay.
func FromPicks(d *stake.Distribution, params overlay.Params, picks []Edge) (Sampled, error) {
	sampler, err := newSampler(d, params)
	if err != nil {
		return Sampled{}, err
	}
	links, err := toPairs(d, picks)
	if err != nil {
		return Sampled{}, err
	}
	return newNetwork(d, params, sampler, slices.Repeat([]int{1}, d.Len())).admit(links), nil
}

// network is what all draws of one setting share.
type network struct {
	d       *stake.Distribution
	params  overlay.Params
	sampler overlay.Sampler
	tickets int64
	// Relays are numbered through: party p has those from first[p] up to
	// first[p+1], and owner is the reverse.
	first, owner []int32
	// ranking lists the relays in the order in which a full relay keeps their
	// links, and gives each one's place in that list.
	ranking func() (relays, place []int32)
}

// newSampler is where a distribution and its parameters are checked.
func newSampler(d *stake.Distribution, params overlay.Params) (sampler overlay.Sampler, err error) {
	if err := checkDistribution(d); err != nil {
		return sampler, err
	}
	if sampler, err = overlay.NewSampler(params, d); err != nil {
		return sampler, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return sampler, nil
}

// advisedNetwork gives each party the relays that [Relays] asks for.
func advisedNetwork(d *stake.Distribution, params overlay.Params) (*network, error) {
	sampler, err := newSampler(d, params)
	if err != nil {
		return nil, err
	}
	return newNetwork(d, params, sampler, adviseRelays(d, params, sampler)), nil
}

func newNetwork(d *stake.Distribution, params overlay.Params, sampler overlay.Sampler, relays []int) *network {
	n := &network{d: d, params: params, sampler: sampler, tickets: liveTickets(d, params, sampler), first: []int32{0}}
	for p, need := range relays {
		for range min(need, stake.MaxRelays) {
			n.owner = append(n.owner, int32(p))
		}
		n.first = append(n.first, int32(len(n.owner)))
	}
	n.ranking = sync.OnceValues(func() (relays, place []int32) {
		parties := d.LargestFirst()
		slices.SortFunc(parties, func(a, b int) int {
			if sampler.Outranks(a, b) {
				return -1
			}
			return 1
		})
		place = make([]int32, len(n.owner))
		for _, p := range parties {
			for r := n.first[p]; r < n.first[p+1]; r++ {
				place[r], relays = int32(len(relays)), append(relays, r)
			}
		}
		return relays, place
	})
	return n
}

func (n *network) sample(seed uint64) (Sampled, error) {
	if n.tickets > maxTickets {
		return Sampled{}, fmt.Errorf("%w: it has %d live tickets, and at most %d can be sampled: lower the degree or raise the minimum stake", ErrInvalid, n.tickets, maxTickets)
	}
	// A stand-in's key is its number within its party.
	var standIns [stake.MaxRelays]stake.Relay
	for i := range standIns {
		standIns[i].Key[0] = byte(i)
	}
	party := func(p int) stake.Party { return stake.Party{Relays: standIns[:n.first[p+1]-n.first[p]]} }

	random := rand.NewPCG(seed, 0x6f7665726c6179)
	links := make([]pair, 0, n.tickets)
	var output fvrf.Output
	for p := range n.d.Len() {
		tickets := n.sampler.Tickets(p)
		for stamp := range clock.Slot(n.params.Degree) {
			for j := range uint32(tickets) {
				for i := 0; i < 32; i += 8 {
					binary.BigEndian.PutUint64(output[i:], random.Uint64())
				}
				if q := n.sampler.Pick(p, output); q != p {
					from := n.params.Presenter(party(p), overlay.Ticket{Stamp: stamp * n.params.Refresh, Number: j + 1})
					to := overlay.PickRelay(party(q), output)
					links = append(links, pair{n.first[p] + int32(from.Key[0]), n.first[q] + int32(to.Key[0])})
				}
			}
		}
	}
	return n.admit(links), nil
}

// admit keeps those links between relays that the receivers have room for.
func (n *network) admit(links []pair) Sampled {
	start, inbound := group(len(n.owner), func(add func(key, value int32)) {
		for _, l := range links {
			add(l.to, l.from)
		}
	})
	links = links[:0]
	evicted := 0
	for relay, q := range n.owner {
		from := inbound[start[relay]:start[relay+1]]
		if limit := n.sampler.InboundLimit(int(q), int(n.first[q+1]-n.first[q])); len(from) > limit {
			relays, place := n.ranking()
			for i, r := range from {
				from[i] = place[r]
			}
			slices.Sort(from)
			from, evicted = from[:limit], evicted+len(from)-limit
			for i, at := range from {
				from[i] = relays[at]
			}
		}
		for _, r := range from {
			links = append(links, pair{n.owner[r], q})
		}
	}
	return Sampled{newGraph(n.d, links), evicted}
}

// liveTickets returns d·ΣΘ.
func liveTickets(d *stake.Distribution, params overlay.Params, sampler overlay.Sampler) (sum int64) {
	for p := range d.Len() {
		sum += int64(sampler.Tickets(p))
	}
	return sum * int64(params.Degree)
}
