package fsynctest

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

var (
	// ErrLate is matched by a [*LateError].
	ErrLate = errors.New("timely synchronization failed")
	// ErrOverBudget says that a run's eclipses hold more stake than Fsync allows.
	ErrOverBudget = errors.New("too much stake was eclipsed")
	// ErrNothingChecked says that a run cannot show anything, since no chain
	// was owed to anyone before it ended.
	ErrNothingChecked = errors.New("no chain was due at any party within the run")
)

// Bounds are the parameters of Fsync to which a run is held.
type Bounds struct {
	// Prefer is the order of chains. Nil means [chain.Longer].
	Prefer chain.Order
	// SyncDelay is Δ_sync. It must be positive.
	SyncDelay time.Duration
	// Start is the end of Δ_init. A chain set earlier counts as set then.
	Start clock.Time

	// EclipseBudget is λ: the largest share of Stake that may be non-free at one
	// time. Zero allows no eclipse, and Stake is then not needed.
	EclipseBudget stake.Share
	Stake         *stake.Distribution
	// Lookback is μ: how long after an eclipse a party stays non-free. It is
	// taken to be at least SyncDelay.
	Lookback time.Duration
}

// Report says how much a run has shown.
type Report struct {
	// Checked counts the times that one party's chain was owed to another.
	Checked int
	// Slowest is the longest that any of them took.
	Slowest time.Duration
}

// LateError is a breach of timely synchronization.
type LateError struct {
	From  stake.PartyID // set Chain at SetAt
	To    stake.PartyID // had nothing as good by Due
	Chain chain.Chain
	SetAt clock.Time
	Due   clock.Time
	Had   chain.Chain // the best that To held or was offered at Due
}

func (e *LateError) Error() string {
	return fmt.Sprintf("%v: %q set chain %v at %v, and at %v the best that %q held or was offered was %v",
		ErrLate, e.From, e.Chain, e.SetAt, e.Due, e.To, e.Had)
}

// Unwrap returns [ErrLate].
func (e *LateError) Unwrap() error { return ErrLate }

// CheckRun holds a run to the timely synchronization of Fsync (section 3.3): once
// a core party has set a chain, within Δ_sync every core party holds or is offered
// one that is no worse. A core party is one that was not eclipsed in that time.
//
// It returns the earliest breach as a [*LateError], or [ErrOverBudget], or
// [ErrNothingChecked].
func CheckRun(run Run, bounds Bounds) (Report, error) {
	if bounds.SyncDelay <= 0 {
		return Report{}, fmt.Errorf("the SyncDelay is %v: it must be positive", bounds.SyncDelay)
	}
	if bounds.Prefer == nil {
		bounds.Prefer = chain.Longer
	}
	var parties []*timeline
	for _, id := range slices.Sorted(maps.Keys(run.Parties)) {
		party, err := newTimeline(id, run.Parties[id], bounds.Prefer)
		if err != nil {
			return Report{}, err
		}
		parties = append(parties, party)
	}
	if err := checkBudget(parties, bounds); err != nil {
		return Report{}, err
	}

	var report Report
	for _, debt := range debts(parties, bounds) {
		due := debt.At.Add(bounds.SyncDelay)
		if due > run.End || debt.from.eclipsedWithin(debt.At, due) {
			continue
		}
		for _, to := range parties {
			if to == debt.from || to.eclipsedWithin(debt.At, due) {
				continue
			}
			at, had := to.catchUp(debt.Set, due, bounds.Prefer)
			if bounds.Prefer.Better(debt.Chain, had) {
				return report, &LateError{debt.from.id, to.id, debt.Chain, debt.At, due, had}
			}
			report.Checked++
			report.Slowest = max(report.Slowest, at.Sub(debt.At))
		}
	}
	if report.Checked == 0 {
		return report, ErrNothingChecked
	}
	return report, nil
}

// A debt is a chain that one party holds at some time, and so is owed to the others.
type debt struct {
	Set
	from *timeline
}

// debts lists each chain when it is set, and again whenever an eclipse ends:
// whoever returns is owed what the others hold, and owes them its own.
func debts(parties []*timeline, bounds Bounds) []debt {
	var all []debt
	resumes := []clock.Time{bounds.Start}
	for _, party := range parties {
		for _, e := range party.eclipses {
			resumes = append(resumes, max(e.Until, bounds.Start))
		}
	}
	slices.Sort(resumes)
	resumes = slices.Compact(resumes)
	for _, party := range parties {
		for _, set := range party.held {
			if _, listed := slices.BinarySearch(resumes, set.At); set.At > bounds.Start && !listed {
				all = append(all, debt{set, party})
			}
		}
		for _, at := range resumes {
			if i := latest(party.held, at); i >= 0 {
				all = append(all, debt{Set{at, party.held[i].Chain}, party})
			}
		}
	}
	slices.SortStableFunc(all, func(a, b debt) int { return cmp.Compare(a.At, b.At) })
	return all
}

// checkBudget sums the non-free stake at the start of each eclipse, as it can
// only grow there.
func checkBudget(parties []*timeline, bounds Bounds) error {
	lookback := max(bounds.Lookback, bounds.SyncDelay)
	for _, eclipsed := range parties {
		for _, e := range eclipsed.eclipses {
			if bounds.Stake == nil {
				return fmt.Errorf("%w: %q is eclipsed, and the bounds give no Stake to weigh it by", ErrOverBudget, eclipsed.id)
			}
			var nonFree uint64
			for _, party := range parties {
				position, holds := bounds.Stake.Find(party.id)
				if holds && party.eclipsedWithin(e.From.Add(-lookback), e.From+1) {
					nonFree += bounds.Stake.Holder(position).Stake
				}
			}
			if share := stake.Fraction(nonFree, bounds.Stake.Total()); bounds.EclipseBudget.Less(share) {
				return fmt.Errorf("%w: %.3g%% at %v, over the budget of %.3g%%", ErrOverBudget, 100*share.Float64(), e.From, 100*bounds.EclipseBudget.Float64())
			}
		}
	}
	return nil
}

// A timeline is a party's history, ready for questions.
type timeline struct {
	id       stake.PartyID
	held     []Set // the sets that took effect
	offered  []Set // the best chain of each fetch
	eclipses []Eclipse
}

func newTimeline(id stake.PartyID, h History, prefer chain.Order) (*timeline, error) {
	t := &timeline{id: id, eclipses: h.Eclipses}
	var own chain.Chain
	for _, set := range h.Sets {
		if prefer.Better(set.Chain, own) {
			own, t.held = set.Chain, append(t.held, set)
		}
	}
	for _, fetch := range h.Fetches {
		best := Set{At: fetch.At}
		for _, c := range fetch.Chains {
			if prefer.Better(c, best.Chain) {
				best.Chain = c
			}
		}
		t.offered = append(t.offered, best)
	}
	byTime := func(a, b Set) int { return cmp.Compare(a.At, b.At) }
	backwards := func(e Eclipse) bool { return e.Until < e.From }
	if !slices.IsSortedFunc(h.Sets, byTime) || !slices.IsSortedFunc(t.offered, byTime) || slices.ContainsFunc(h.Eclipses, backwards) {
		return nil, fmt.Errorf("the history of %q is not in the order of time", id)
	}
	return t, nil
}

func (t *timeline) eclipsedWithin(from, until clock.Time) bool {
	return slices.ContainsFunc(t.eclipses, func(e Eclipse) bool { return e.From < until && from < e.Until })
}

// catchUp returns the first time from want.At on at which the party held or was
// offered a chain no worse than want's, and that chain. If there is none by due,
// it returns the best of that time.
func (t *timeline) catchUp(want Set, due clock.Time, prefer chain.Order) (first clock.Time, had chain.Chain) {
	first = due
	for _, list := range [][]Set{t.held, t.offered} {
		var last chain.Chain
		for i := max(latest(list, want.At), 0); i < len(list) && list[i].At <= due; i++ {
			if last = list[i].Chain; !prefer.Better(want.Chain, last) {
				first = min(first, max(list[i].At, want.At))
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
func latest(list []Set, at clock.Time) int {
	return sort.Search(len(list), func(i int) bool { return list[i].At > at }) - 1
}
