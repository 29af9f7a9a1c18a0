// Package stake is the master index of "The Generals' Scuttlebutt" (section 2):
// who the parties are, how much stake each holds, where it is reached, and the
// seed of its epoch. It also has the multiplier Θ and the procedure pick of
// Figure 5. All arithmetic is on integers, so every platform agrees.
package stake

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"
)

// MaxIDSize bounds a party's ID, in bytes. Every ticket carries one.
const MaxIDSize = 256

// ErrInvalid is wrapped by every refusal of a distribution or an index.
var ErrInvalid = errors.New("invalid master index")

// PartyID names a party. It is any text of 1 to [MaxIDSize] bytes.
type PartyID string

// Holder is a party with its stake.
type Holder struct {
	ID    PartyID
	Stake uint64
}

// Distribution is the paper's SD. It is immutable. Parties have positions from
// 0 to Len()-1 in the order of their IDs, however they were listed.
type Distribution struct {
	holders []Holder
	upTo    []uint64 // the stake of positions 0 to i
}

// NewDistribution checks that there is a party, that each appears once and
// holds stake, and that the total fits in 64 bits.
func NewDistribution(holders []Holder) (*Distribution, error) {
	if len(holders) == 0 {
		return nil, fmt.Errorf("%w: it has no party", ErrInvalid)
	}
	d := &Distribution{holders: slices.Clone(holders), upTo: make([]uint64, len(holders))}
	slices.SortFunc(d.holders, func(a, b Holder) int { return cmp.Compare(a.ID, b.ID) })
	var total uint64
	for i, h := range d.holders {
		switch {
		case h.ID == "" || len(h.ID) > MaxIDSize:
			return nil, fmt.Errorf("%w: party %.40q: an id has 1 to %d bytes", ErrInvalid, h.ID, MaxIDSize)
		case i > 0 && h.ID == d.holders[i-1].ID:
			return nil, fmt.Errorf("%w: party %q appears twice", ErrInvalid, h.ID)
		case h.Stake == 0:
			return nil, fmt.Errorf("%w: party %q holds no stake", ErrInvalid, h.ID)
		case h.Stake > math.MaxUint64-total:
			return nil, fmt.Errorf("%w: the total stake does not fit in 64 bits", ErrInvalid)
		}
		total += h.Stake
		d.upTo[i] = total
	}
	return d, nil
}

// Len returns the number of parties.
func (d *Distribution) Len() int { return len(d.holders) }

// Total returns the sum of all stake.
func (d *Distribution) Total() uint64 { return d.upTo[len(d.upTo)-1] }

// Holder returns the party at a position.
func (d *Distribution) Holder(position int) Holder { return d.holders[position] }

// Share returns α, the share of the party at a position.
func (d *Distribution) Share(position int) Share {
	return Fraction(d.holders[position].Stake, d.Total())
}

// Find returns the position of a party.
func (d *Distribution) Find(id PartyID) (position int, ok bool) {
	return slices.BinarySearchFunc(d.holders, id, func(h Holder, id PartyID) int { return cmp.Compare(h.ID, id) })
}

// Top returns the distribution of the n largest parties: all of them if there
// are fewer, or if n is not positive. Among equals the lower ID stays.
func (d *Distribution) Top(n int) *Distribution {
	if n <= 0 || n >= d.Len() {
		return d
	}
	largest := make([]Holder, n)
	for i, position := range d.LargestFirst()[:n] {
		largest[i] = d.holders[position]
	}
	top, _ := NewDistribution(largest) // a part of a valid distribution is valid
	return top
}

// LargestFirst returns all positions by falling stake. Among equals the lower ID
// comes first.
func (d *Distribution) LargestFirst() []int {
	order := make([]int, d.Len())
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int {
		return cmp.Or(cmp.Compare(d.holders[b].Stake, d.holders[a].Stake), a-b)
	})
	return order
}

// Multiplier returns Θ = ⌈α/α_min⌉ for the party at a position: how many
// tickets it holds for each time stamp. It is 1 if minStake is zero, and at
// most 2³¹-1.
func (d *Distribution) Multiplier(position int, minStake Share) int {
	if minStake.IsZero() {
		return 1
	}
	// ⌈⌈x/total⌉/num⌉ = ⌈x/(total·num)⌉, and stake·den/total fits in 64 bits.
	num, den := minStake.Ratio()
	hi, lo := bits.Mul64(d.holders[position].Stake, den)
	scaled, rest := bits.Div64(hi, lo, d.Total())
	if rest != 0 {
		scaled++
	}
	return int(min((scaled-1)/num+1, math.MaxInt32))
}

// Coins are the random bits from which a party is picked.
type Coins [16]byte

// Below returns the coins, as a big-endian number, modulo n. No result is
// likelier than another by more than one part in 2⁶⁴.
func (c Coins) Below(n uint64) uint64 {
	return bits.Rem64(binary.BigEndian.Uint64(c[:8]), binary.BigEndian.Uint64(c[8:]), n)
}

// Pick returns the position of a party, chosen in proportion to stake, in
// O(log n) steps.
func (d *Distribution) Pick(coins Coins) int {
	position, _ := slices.BinarySearch(d.upTo, coins.Below(d.Total())+1)
	return position
}
