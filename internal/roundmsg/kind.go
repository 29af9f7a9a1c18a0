package roundmsg

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// Kind says what a message or an endorsement asserts.
type Kind uint8

// The kinds. Their numbers are part of the wire format.
const (
	Send      Kind = iota + 1 // the sender's value
	Echo                      // echo: what the sender told me
	Relay                     // Dolev-Strong: one more link of a chain
	Forward                   // crusader: what the sender told someone
	Share                     // threshold crusader: a share of the signature
	Combined                  // threshold crusader: the whole signature
	Coin                      // agreement for 1/3: Propose
	Ballot                    // agreement for 1/3: Vote
	Status                    // agreement for 1/2
	Propose                   // agreement for 1/2
	Vote                      // agreement for 1/2
	Commit                    // agreement for 1/2
	Terminate                 // agreement for 1/2, in any round
)

// ThirdStep returns the iteration, from 1, and the kind of a round in the
// agreement protocols for 1/3.
func ThirdStep(round int) (iteration int, kind Kind) { return round/2 + 1, Coin + Kind(round%2) }

// HalfStep does so for the protocols for 1/2, whose first iteration has no
// Status and no Propose.
func HalfStep(round int) (iteration int, kind Kind) {
	return (round+2)/4 + 1, Status + Kind((round+2)%4)
}

// Difficulty returns the largest draw that makes a party eligible: D₀, a chance
// of 1/2n, to propose, and D, a chance of committee/n, for all else.
func Difficulty(kind Kind, parties, committee int) uint64 {
	num, den := uint64(committee), uint64(parties)
	if kind == Coin || kind == Propose {
		num, den = 1, 2*den
	}
	if num >= den {
		return math.MaxUint64
	}
	d, _ := bits.Div64(num, 0, den)
	return d
}

// Leader returns an iteration's leader in a protocol without a committee.
// Without an oracle, leaders take turns.
func Leader[Instance ~[32]byte](instance Instance, oracle func(Instance, int) uint64, iteration, parties int) int {
	if oracle != nil {
		return int(oracle(instance, iteration) % uint64(parties))
	}
	id := [32]byte(instance)
	return int((uint64(binary.BigEndian.Uint32(id[:])) + uint64(iteration)) % uint64(parties))
}
