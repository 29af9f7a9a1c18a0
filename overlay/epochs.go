package overlay

import (
	"math"
	"slices"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// epochs holds the master indexes that still matter, oldest first. The first
// stands for all earlier time too.
type epochs []epoch

type epoch struct {
	from  clock.Slot
	index *stake.Index
}

func newEpochs(index *stake.Index) epochs { return epochs{{math.MinInt64, index}} }

func (e *epochs) set(from clock.Slot, index *stake.Index) {
	*e = append(slices.DeleteFunc(*e, func(x epoch) bool { return x.from >= from }), epoch{from, index})
}

func (e epochs) at(stamp clock.Slot) *stake.Index {
	i := len(e) - 1
	for i > 0 && e[i].from > stamp {
		i--
	}
	return e[i].index
}

// dropBefore forgets the epochs that ended before a time stamp.
func (e *epochs) dropBefore(stamp clock.Slot) {
	for len(*e) > 1 && (*e)[1].from <= stamp {
		*e = slices.Delete(*e, 0, 1)
	}
}

// owner returns the party that lists a relay, in the latest epoch in which one does.
func (e epochs) owner(key stake.RelayKey) (stake.PartyID, bool) {
	for _, x := range slices.Backward(e) {
		if position, ok := x.index.FindRelay(key); ok {
			return x.index.Party(position).ID, true
		}
	}
	return "", false
}
