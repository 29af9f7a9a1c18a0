// Package schedule keeps track of which master index is in force in which slot.
package schedule

import (
	"math"
	"slices"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// Always is the slot from which the index given to [New] is in force.
const Always clock.Slot = math.MinInt64

// Epoch is a master index, and the slot from which it is in force.
type Epoch struct {
	From  clock.Slot
	Index *stake.Index
}

// Schedule holds one or more epochs, oldest first. The first stands for all
// earlier time too.
type Schedule []Epoch

// New returns a schedule in which one index holds for all time.
func New(index *stake.Index) Schedule { return Schedule{{Always, index}} }

// Set puts an index in force from a slot on, and takes back any that was given
// for that slot or a later one.
func (s *Schedule) Set(from clock.Slot, index *stake.Index) {
	*s = append(slices.DeleteFunc(*s, func(e Epoch) bool { return e.From >= from }), Epoch{from, index})
}

// At returns the index in force in a slot.
func (s Schedule) At(slot clock.Slot) *stake.Index { return s[s.Begun(slot)-1].Index }

// Begun counts the epochs that begin in a slot or before it. The first always counts.
func (s Schedule) Begun(slot clock.Slot) int {
	n := len(s)
	for n > 1 && s[n-1].From > slot {
		n--
	}
	return n
}

// DropBefore forgets the epochs that ended before a slot.
func (s *Schedule) DropBefore(slot clock.Slot) { *s = slices.Delete(*s, 0, s.Begun(slot)-1) }
