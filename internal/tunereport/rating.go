package expander

import (
	"cmp"
	"context"
	"math"
	"sync"

	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// Rating is all that is known about one setting.
type Rating struct {
	Outcome
	Theorem Bounds `json:"theorem"`

	// Graph is the first trial's graph. Whole measures it as drawn, and Honest
	// without the parties that the best attack on it corrupts.
	Graph  *Graph   `json:"-"`
	Whole  Measures `json:"whole"`
	Honest Measures `json:"honest"`
	// Backbone is that of the honest graph, for the theorem's γ. It is nil if
	// fewer than two parties are left in it.
	Backbone *Backbone `json:"backbone"`

	// Largest lists up to ten of the largest parties.
	Largest []PartyLoad `json:"largest"`
	// SeveralRelays counts the parties that need more than one relay, and
	// TooManyRelays those that need more than they can list.
	SeveralRelays int `json:"parties_needing_several_relays"`
	TooManyRelays int `json:"parties_needing_too_many_relays"`

	Uniform UniformPicking `json:"uniform"`
}

// Measures describes distances in one graph.
type Measures struct {
	Components int `json:"components"`
	// Diameter and DiameterAtMost are the bounds of [Graph.Diameter].
	Diameter       int  `json:"diameter"`
	DiameterAtMost int  `json:"diameter_at_most"`
	Hops           Hops `json:"hops"`
}

// Backbone sums up [Graph.Backbone].
type Backbone struct {
	Stake            float64 `json:"stake"`
	ExpansionAtLeast float64 `json:"expansion_at_least"`
	ExpansionAtMost  float64 `json:"expansion_at_most"`
}

// PartyLoad is what the overlay asks of one party.
type PartyLoad struct {
	ID     stake.PartyID `json:"id"`
	Share  float64       `json:"share"`
	Degree int           `json:"degree"`
	Relays int           `json:"relays"`
}

// UniformPicking is the outcome with [overlay.Params.UniformSmall] switched on,
// and what that puts at risk.
type UniformPicking struct {
	Outcome
	// SmallParties counts the parties below α_min, and SmallStake is their share.
	SmallParties int     `json:"small_parties"`
	SmallStake   float64 `json:"small_stake"`
	// DustIdentities is how many identities, of no stake to speak of, an attacker
	// must register to receive all d picks of every second small party.
	DustIdentities int `json:"dust_identities"`
}

// Rate measures and attacks the overlay with the given parameters.
func (s Study) Rate(ctx context.Context, params overlay.Params, constants Constants) (Rating, error) {
	t, err := s.try(ctx, params, math.Inf(1))
	if err != nil {
		return Rating{}, err
	}
	r := Rating{Outcome: t.Outcome, Graph: t.graph}
	if r.Theorem, err = Theorem(s.Stake, params, s.Corrupt, constants); err != nil {
		return Rating{}, err
	}

	honest := t.graph.Without(t.corrupt)
	var measuring sync.WaitGroup
	measuring.Go(func() { r.Whole = t.graph.measure() })
	measuring.Go(func() { r.Honest = honest.measure() })
	measuring.Go(func() {
		if parties, e := honest.Backbone(r.Theorem.Gamma); len(parties) > 1 {
			r.Backbone = &Backbone{honest.Share(parties), e.AtLeast, e.AtMost}
		}
	})
	uniform := params
	uniform.UniformSmall = true
	r.Uniform.Outcome, err = s.Try(ctx, uniform)
	if measuring.Wait(); err != nil || ctx.Err() != nil {
		return Rating{}, cmp.Or(ctx.Err(), err)
	}

	relays := Relays(s.Stake, params)
	var small []int
	for rank, p := range s.Stake.LargestFirst() {
		share := s.Stake.Share(p)
		if rank < 10 {
			r.Largest = append(r.Largest, PartyLoad{s.Stake.Holder(p).ID, share.Float64(), t.graph.Degree(p), relays[p]})
		}
		if relays[p] > 1 {
			r.SeveralRelays++
		}
		if relays[p] > stake.MaxRelays {
			r.TooManyRelays++
		}
		if share.Less(params.MinStake) {
			small = append(small, p)
		}
	}
	perPick := math.Pow(0.5, 1/float64(params.Degree))
	r.Uniform.SmallParties, r.Uniform.SmallStake = len(small), t.graph.Share(small)
	r.Uniform.DustIdentities = int(math.Ceil(float64(s.Stake.Len()) * perPick / (1 - perPick)))
	return r, nil
}

func (g *Graph) measure() Measures {
	m := Measures{Components: len(g.components(nil)), Hops: g.Hops()}
	m.Diameter, m.DiameterAtMost = g.Diameter()
	return m
}
