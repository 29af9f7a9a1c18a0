package overlay

import (
	"cmp"
	"errors"
	"math/bits"

	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/stake"
)

// Sampler is the rule by which tickets become a graph: how many each party has,
// whom each picks, and which are kept when a relay is full. The running overlay,
// the simulator and the tuner all use it. Parties are named by their positions.
// Only [NewSampler] makes a usable one.
type Sampler struct {
	params       Params
	distribution *stake.Distribution
}

// NewSampler returns the rule for one stake distribution.
func NewSampler(params Params, distribution *stake.Distribution) (Sampler, error) {
	if distribution == nil {
		return Sampler{}, errors.New("a sampler needs a stake distribution")
	}
	return Sampler{params, distribution}, params.Check()
}

// Tickets returns Θ: how many tickets a party has for each time stamp.
func (s Sampler) Tickets(party int) int {
	if s.distribution.Holder(party).Stake < s.params.StakeToRegister {
		return 0
	}
	return s.distribution.Multiplier(party, s.params.MinStake)
}

// Pick returns the party that a ticket of owner's picks, from the first 16 bytes
// of its VRF output. If that is the owner, the ticket opens nothing.
func (s Sampler) Pick(owner int, output fvrf.Output) int {
	coins := stake.Coins(output[:16])
	if s.params.UniformSmall && s.distribution.Share(owner).Less(s.params.MinStake) {
		return int(coins.Below(uint64(s.distribution.Len())))
	}
	return s.distribution.Pick(coins)
}

// PickRelay returns which of the picked party's relays takes the ticket. The
// ticket fixes it, so that one ticket cannot open a link at each of them.
func PickRelay(picked stake.Party, output fvrf.Output) stake.Relay {
	return picked.Relays[stake.Coins(output[16:32]).Below(uint64(len(picked.Relays)))]
}

// InboundLimit returns how many inbound links each of a party's relays admits:
// well above what it can expect, and at most [Params.MaxInbound].
func (s Sampler) InboundLimit(party, relays int) int {
	// Σ⌈α/α_min⌉ is at most 1/α_min + n.
	num, den := s.params.MinStake.Ratio()
	tickets := uint64(s.params.Degree) * (den/num + 1 + uint64(s.distribution.Len()))
	expected := s.distribution.Share(party).Of(tickets)
	if s.params.UniformSmall {
		expected += uint64(s.params.Degree)
	}
	limit := inboundSlack + inboundFactor*expected/uint64(max(relays, 1))
	return int(min(limit, uint64(cmp.Or(s.params.MaxInbound, DefaultMaxInbound))))
}

// Outranks reports whether a full relay keeps a link from party a rather than
// one from b: more stake stands behind each of its tickets (α/Θ), or as much and
// its ID is the lower.
func (s Sampler) Outranks(a, b int) bool { return s.rank(a).above(s.rank(b)) }

// A rank can be compared with one from another epoch's distribution.
type rank struct {
	weight uint64 // α/Θ, in units of 2⁻⁶³
	party  stake.PartyID
}

func (s Sampler) rank(party int) rank {
	h := s.distribution.Holder(party)
	share, _ := bits.Div64(h.Stake>>1, h.Stake<<63, s.distribution.Total())
	return rank{share / uint64(max(s.Tickets(party), 1)), h.ID}
}

func (r rank) above(other rank) bool {
	return r.weight > other.weight || r.weight == other.weight && r.party < other.party
}
