package agreement

import (
	"encoding/binary"

	"github.com/stakemesh/stakemesh/internal/roundmsg"
)

// Oracle is the random leader election that the quadratic agreement protocols
// assume. It gives all parties the same uniform number for an iteration of an
// instance. The adversary must not know it when it chooses whom to corrupt.
type Oracle func(instance Instance, iteration int) uint64

// NewBeacon returns the oracle that expands a common random seed. It is sound
// against an adversary that is static before the seed is drawn.
func NewBeacon(seed [32]byte) Oracle {
	return func(instance Instance, iteration int) uint64 {
		id := NewInstance(string(seed[:]) + string(instance[:])).Sub(iteration)
		return binary.BigEndian.Uint64(id[:])
	}
}

// luckyTries is how many chances of one half a protocol takes, so that all fail
// with a probability below 10⁻⁹.
const luckyTries = 30

// mayLead reports whether a party may propose in an iteration. With a committee
// anyone may, if eligible.
func (p *party) mayLead(who Position, oracle Oracle, iteration int) bool {
	return p.committee > 0 || int(who) == roundmsg.Leader(p.Instance, oracle, iteration, p.Parties)
}
