package fsynctest

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/stake"
)

// ErrNothingChecked says that a run cannot show anything, since no chain was owed to
// anyone before it ended.
var ErrNothingChecked = errors.New("no chain was due at any party within the run")

// Bounds are the parameters of Fsync to which a run is held.
type Bounds struct {
	// Prefer is the order of chains. Nil means [chain.Longer].
	Prefer chain.Order
	// SyncDelay is Δ_sync. It must be positive.
	SyncDelay time.Duration
	// Start is the end of Δ_init. A chain set earlier counts as set then.
	Start clock.Time
	// End is when the recording stopped. Nothing is owed after it.
	End clock.Time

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
	return fmt.Sprintf("timely synchronization failed: %q set chain %v at %v, and at %v the best that %q held or was offered was %v",
		e.From, e.Chain, e.SetAt, e.Due, e.To, e.Had)
}

// CheckRun holds a run to the timely synchronization of Fsync (section 3.3): once
// a core party has set a chain, within Δ_sync every core party holds or is offered
// one that is no worse. A core party is one that was not eclipsed in that time.
//
// It returns the earliest breach as a [*LateError], or an error that wraps
// [fsync.ErrOverBudget], or [ErrNothingChecked].
func CheckRun(run *Run, bounds Bounds) (Report, error) {
	if run == nil {
		return Report{}, ErrNothingChecked
	}
	return check(run.histories(), bounds)
}

func check(histories map[stake.PartyID]history, bounds Bounds) (Report, error) {
	switch {
	case bounds.SyncDelay <= 0:
		return Report{}, fmt.Errorf("the SyncDelay is %v: it must be positive", bounds.SyncDelay)
	case bounds.End <= bounds.Start:
		return Report{}, fmt.Errorf("%w: its End, %v, is not after its Start, %v", ErrNothingChecked, bounds.End, bounds.Start)
	}
	if bounds.Prefer == nil {
		bounds.Prefer = chain.Longer
	}
	var parties []*timeline
	for _, id := range slices.Sorted(maps.Keys(histories)) {
		party, err := newTimeline(id, histories[id], bounds.Prefer)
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
		due := debt.at.Add(bounds.SyncDelay)
		if due > bounds.End || debt.from.eclipsedWithin(debt.at, due) {
			continue
		}
		for _, to := range parties {
			if to == debt.from || to.eclipsedWithin(debt.at, due) {
				continue
			}
			at, had := to.catchUp(debt.entry, due, bounds.Prefer)
			if bounds.Prefer.Better(debt.chain, had) {
				return report, &LateError{debt.from.id, to.id, debt.chain, debt.at, due, had}
			}
			report.Checked++
			report.Slowest = max(report.Slowest, at.Sub(debt.at))
		}
	}
	if report.Checked == 0 {
		return report, ErrNothingChecked
	}
	return report, nil
}

// A debt is a chain that one party holds at some time, and so is owed to the others.
type debt struct {
	entry
	from *timeline
}

// debts lists each chain when it is set, and again whenever an eclipse ends:
// whoever returns is owed what the others hold, and owes them its own.
func debts(parties []*timeline, bounds Bounds) []debt {
	var all []debt
	resumes := []clock.Time{bounds.Start}
	for _, party := range parties {
		for _, e := range party.eclipses {
			resumes = append(resumes, max(e.until, bounds.Start))
		}
	}
	slices.Sort(resumes)
	resumes = slices.Compact(resumes)
	for _, party := range parties {
		for _, set := range party.held {
			if _, listed := slices.BinarySearch(resumes, set.at); set.at > bounds.Start && !listed {
				all = append(all, debt{set, party})
			}
		}
		for _, at := range resumes {
			if i := latest(party.held, at); i >= 0 {
				all = append(all, debt{entry{at, party.held[i].chain}, party})
			}
		}
	}
	slices.SortStableFunc(all, func(a, b debt) int { return cmp.Compare(a.at, b.at) })
	return all
}

// checkBudget sums the non-free stake at the start of each eclipse, as it can
// only grow there.
func checkBudget(parties []*timeline, bounds Bounds) error {
	lookback := max(bounds.Lookback, bounds.SyncDelay)
	for _, eclipsed := range parties {
		for _, e := range eclipsed.eclipses {
			if bounds.Stake == nil {
				return fmt.Errorf("%w: %q is eclipsed, and the bounds give no Stake to weigh it by", fsync.ErrOverBudget, eclipsed.id)
			}
			var nonFree uint64
			for _, party := range parties {
				position, holds := bounds.Stake.Find(party.id)
				if holds && party.eclipsedWithin(e.from.Add(-lookback), e.from+1) {
					nonFree += bounds.Stake.Holder(position).Stake
				}
			}
			if share := stake.Fraction(nonFree, bounds.Stake.Total()); bounds.EclipseBudget.Less(share) {
				return fmt.Errorf("%w: %.3g%% at %v, over the budget of %.3g%%", fsync.ErrOverBudget, 100*share.Float64(), e.from, 100*bounds.EclipseBudget.Float64())
			}
		}
	}
	return nil
}
