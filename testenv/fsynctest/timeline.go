package fsynctest

import (
	"cmp"
	"fmt"
	"slices"
	"sort"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// A timeline is a party's history, ready for questions.
type timeline struct {
	id       stake.PartyID
	held     []entry // the sets that took effect
	offered  []entry // the best chain of each fetch
	eclipses []eclipse
}

func newTimeline(id stake.PartyID, h history, prefer chain.Order) (*timeline, error) {
	if slices.ContainsFunc(h.eclipses, func(e eclipse) bool { return e.until < e.from }) {
		return nil, fmt.Errorf("an eclipse of %q ends before it begins", id)
	}
	slices.SortStableFunc(h.sets, func(a, b entry) int { return cmp.Compare(a.at, b.at) })
	slices.SortStableFunc(h.fetches, func(a, b fetch) int { return cmp.Compare(a.at, b.at) })
	t := &timeline{id: id, eclipses: h.eclipses}
	var own chain.Chain
	for _, set := range h.sets {
		if prefer.Better(set.chain, own) {
			own, t.held = set.chain, append(t.held, set)
		}
	}
	for _, fetch := range h.fetches {
		best := entry{at: fetch.at}
		for _, c := range fetch.chains {
			if prefer.Better(c, best.chain) {
				best.chain = c
			}
		}
		t.offered = append(t.offered, best)
	}
	return t, nil
}

func (t *timeline) eclipsedWithin(from, until clock.Time) bool {
	return slices.ContainsFunc(t.eclipses, func(e eclipse) bool { return e.from < until && from < e.until })
}

// catchUp returns the first time from want.at on at which the party held or was
// offered a chain no worse than want's, and that chain. If there is none by due,
// it returns the best of that time.
func (t *timeline) catchUp(want entry, due clock.Time, prefer chain.Order) (first clock.Time, had chain.Chain) {
	first = due
	for _, list := range [][]entry{t.held, t.offered} {
		var last chain.Chain
		for i := max(latest(list, want.at), 0); i < len(list) && list[i].at <= due; i++ {
			if last = list[i].chain; !prefer.Better(want.chain, last) {
				first = min(first, max(list[i].at, want.at))
				break
			}
		}
		if prefer.Better(last, had) {
			had = last
		}
	}
	return first, had
}

// latest returns the position of the last entry at or before a time, or -1.
func latest(list []entry, at clock.Time) int {
	return sort.Search(len(list), func(i int) bool { return list[i].at > at }) - 1
}
