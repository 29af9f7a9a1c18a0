package broadcast

import (
	"math"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/schedule"
	"github.com/stakemesh/stakemesh/stake"
)

// period numbers the spans of one [Period], from the start of slot 0.
type period int32

func periodAt(t clock.Time) period {
	p := t / clock.Time(Period)
	if t%clock.Time(Period) < 0 {
		p--
	}
	return period(p)
}

// start saturates, as a peer may name any period.
func (p period) start() clock.Time {
	const limit = math.MaxInt64 / 2 / int64(Period)
	return clock.Time(min(max(int64(p), -limit), limit) * int64(Period))
}

func (p period) expiry() clock.Time { return p.start().Add(Period + Lifetime) }

// begun reports whether a message of the period may be judged.
func (p period) begun(now clock.Time) bool { return p.start() <= now.Add(MaxSkew) }

// kept reports whether a message of the period is worth keeping. That includes the
// period after the last that has begun, which a neighbour whose clock is ahead
// accepts: a publisher could otherwise use the skew to reach some nodes only.
func (p period) kept(now clock.Time) bool { return p.begun(now.Add(Period)) && now < p.expiry() }

// directory says who may publish.
type directory struct {
	clock  clock.Clock
	epochs schedule.Schedule[clock.Slot, stake.Index]
}

// publisher is a party as one index describes it.
type publisher struct {
	id      stake.PartyID
	share   stake.Share
	parties int
}

func newDirectory(c clock.Clock, index *stake.Index) *directory {
	return &directory{c, schedule.New[clock.Slot](index)}
}

func (d *directory) set(from clock.Slot, index *stake.Index) {
	d.epochs.Set(from, index)
	d.epochs.DropBefore(clock.SlotAt(d.clock, d.clock.Now().Add(-Lifetime-Period)))
}

func (d *directory) current() *stake.Index { return d.epochs.At(clock.Current(d.clock)) }

// find returns the party that lists a relay in the index that holds at the start of
// a period, or else in the first later one that has begun by its end.
func (d *directory) find(relay stake.RelayKey, p period) (publisher, bool) {
	first := d.epochs.Begun(clock.SlotAt(d.clock, p.start())) - 1
	end := d.epochs.Begun(clock.SlotAt(d.clock, p.start().Add(Period+MaxSkew)))
	for _, e := range d.epochs[first:end] {
		if position, ok := e.Index.FindRelay(relay); ok {
			return publisher{e.Index.Party(position).ID, e.Index.Distribution().Share(position), e.Index.Len()}, true
		}
	}
	return publisher{}, false
}

// budgets holds what has been spent on one topic in one period.
type budgets struct {
	spent    map[stake.PartyID]int64
	expected int64
	notes    map[stake.PartyID]int // of messages that were dropped without charge
}

func perPeriod(rate int) int64 { return int64(rate) * int64(Period/time.Second) }

// budget returns how many bytes a party may publish on a topic in a period. The
// budgets of all parties add up to at most the topic's Rate.
func budget(t TopicConfig, p publisher) int64 {
	all, parties := perPeriod(t.Rate), int64(p.parties)
	least := min(perPeriod(t.MinRate), all/2/parties)
	return least + int64(p.share.Of(uint64(all-least*parties)))
}

// charge pays for a message on which Screen has given its verdict, and reports
// whether there was enough. If not, nothing is spent. A message that is dropped
// costs only the note that it has been seen.
func (b *budgets) charge(t TopicConfig, p publisher, m Message, v Verdict) bool {
	cost := int64(MessageCost)
	if v.accepts() {
		cost += int64(len(m.Preface) + m.Size)
	}
	spare := max(perPeriod(t.Rate), expectedPerPeriod*int64(t.MaxSize+MaxPrefaceSize+MessageCost))
	switch {
	case v == Expected && b.expected+cost <= spare:
		b.expected += cost
	case !v.accepts() && b.notes[p.id] < freeNotes:
		if b.notes == nil {
			b.notes = map[stake.PartyID]int{}
		}
		b.notes[p.id]++
	case b.spent[p.id]+cost <= budget(t, p):
		if b.spent == nil {
			b.spent = map[stake.PartyID]int64{}
		}
		b.spent[p.id] += cost
	default:
		return false
	}
	return true
}
