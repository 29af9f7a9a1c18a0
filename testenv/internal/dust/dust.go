// Package dust adds an adversary's many small identities to a stake distribution.
package dust

import (
	"errors"
	"fmt"
	"math"

	"github.com/stakemesh/stakemesh/stake"
)

// maxIdentities keeps a world within memory: each is a party with its own links.
const maxIdentities = 1 << 17

// Registered is a distribution with dust in it.
type Registered struct {
	Stake *stake.Distribution
	Dust  []int  // the positions of the dust
	Scale uint64 // by which all amounts were multiplied, so that dust can be smaller
}

// Add registers perParty identities for each party. They share 1% of all stake, or
// the budget if that is less.
func Add(parties *stake.Distribution, perParty float64, budget stake.Share) (Registered, error) {
	wanted := math.Ceil(perParty * float64(parties.Len()))
	if !(wanted >= 0 && wanted <= maxIdentities) {
		return Registered{}, fmt.Errorf("%g dust identities: want 0 to %d", wanted, maxIdentities)
	}
	r, count, share := Registered{Stake: parties, Scale: 1}, uint64(wanted), stake.Fraction(1, 100)
	if budget.Less(share) {
		share = budget
	}
	if count == 0 || share.IsZero() {
		return r, nil
	}
	num, den := share.Ratio()
	each := func() uint64 { return stake.Fraction(num, den-num).Of(parties.Total()*r.Scale) / count }
	for each() < 1000 && parties.Total()*r.Scale < 1<<62 { // rounding then loses a thousandth at most
		r.Scale *= 2
	}
	if each() == 0 {
		return r, errors.New("the corrupt share is too small to give each dust identity some stake")
	}

	var holders []stake.Holder
	for position := range parties.Len() {
		h := parties.Holder(position)
		holders = append(holders, stake.Holder{ID: h.ID, Stake: h.Stake * r.Scale})
	}
	for i := range count {
		holders = append(holders, stake.Holder{ID: stake.PartyID(fmt.Sprintf("~dust%06d", i)), Stake: each()})
	}
	var err error
	if r.Stake, err = stake.NewDistribution(holders); err != nil {
		return r, fmt.Errorf("add dust: %w", err)
	}
	for _, h := range holders[parties.Len():] {
		position, _ := r.Stake.Find(h.ID)
		r.Dust = append(r.Dust, position)
	}
	return r, nil
}
