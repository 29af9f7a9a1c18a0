package fsynctest_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/fsynctest"
)

// tall returns a chain of some height. Those of one height tie.
func tall(height uint64, fork byte) chain.Chain {
	return chain.EndingIn(&chain.Header{ID: chain.ID{byte(height), fork}, Height: height})
}

func at(seconds float64) clock.Time { return clock.Time(seconds * float64(time.Second)) }

func ExampleCheckRun() {
	var run fsynctest.Run
	block := chain.EndingIn(&chain.Header{ID: chain.ID{0xab}, Height: 1})
	run.Set("alice", 0, block)
	run.Fetched("bob", clock.Time(300*time.Millisecond), block)

	bounds := fsynctest.Bounds{SyncDelay: time.Second, End: clock.Time(time.Minute)}
	report, err := fsynctest.CheckRun(&run, bounds)
	fmt.Println(report.Slowest, err)
	bounds.SyncDelay = 100 * time.Millisecond
	_, err = fsynctest.CheckRun(&run, bounds)
	fmt.Println(err)
	// Output:
	// 300ms <nil>
	// timely synchronization failed: "alice" set chain 1/ab000000 at 0s, and at 100ms the best that "bob" held or was offered was none
}

// A note is one entry of a party's history.
type note func(*fsynctest.Run, stake.PartyID)

func set(seconds float64, c chain.Chain) note {
	return func(r *fsynctest.Run, party stake.PartyID) { r.Set(party, at(seconds), c) }
}

func fetch(seconds float64, chains ...chain.Chain) note {
	return func(r *fsynctest.Run, party stake.PartyID) { r.Fetched(party, at(seconds), chains...) }
}

func eclipse(from, until float64) note {
	return func(r *fsynctest.Run, party stake.PartyID) { r.Eclipsed(party, at(from), at(until)) }
}

func TestRunIsHeldToTimelySynchronization(t *testing.T) {
	type history []note
	errLate := errors.New("stands for a LateError")
	distribution, err := stake.NewDistribution([]stake.Holder{{ID: "a", Stake: 45}, {ID: "b", Stake: 10}, {ID: "c", Stake: 10}, {ID: "d", Stake: 35}})
	require.NoError(t, err)

	// Party a sets height 5 at 10 s, and c follows at once unless a case says otherwise. Δ_sync is 2 s.
	for name, c := range map[string]struct {
		b, c    history
		change  func(*fsynctest.Bounds)
		want    error
		slowest time.Duration
	}{
		"set at the deadline":       {b: history{set(12, tall(5, 0))}, slowest: 2 * time.Second},
		"set just after it":         {b: history{set(12.001, tall(5, 0))}, want: errLate},
		"fetched and not set":       {b: history{fetch(11, tall(1, 0), tall(5, 0))}, slowest: time.Second},
		"a tie does":                {b: history{set(10.5, tall(5, 1))}, slowest: time.Second / 2},
		"a worse chain does not":    {b: history{set(10, tall(4, 0))}, want: errLate},
		"nothing at all":            {want: errLate},
		"an offer that stands":      {b: history{fetch(1, tall(9, 0))}},
		"an offer since withdrawn":  {b: history{fetch(1, tall(9, 0)), fetch(2)}, want: errLate},
		"a worse set is no set":     {b: history{set(9, tall(5, 1)), set(9.5, tall(1, 0))}, slowest: time.Second},
		"sets out of order":         {b: history{set(20, tall(6, 0)), set(11, tall(5, 0))}, change: func(b *fsynctest.Bounds) { b.End = at(21) }, slowest: time.Second},
		"fetches out of order":      {b: history{fetch(2), fetch(1, tall(9, 0))}, want: errLate},
		"eclipsed to the end":       {b: history{eclipse(11.9, 99)}},
		"back and caught up":        {b: history{eclipse(9, 15), set(16, tall(5, 0))}, slowest: time.Second},
		"back and not caught up":    {b: history{eclipse(9, 15)}, want: errLate},
		"back with a better chain":  {b: history{eclipse(9, 15), set(10, tall(6, 0))}, want: errLate},
		"eclipsed only later":       {b: history{eclipse(12, 99)}, want: errLate},
		"two eclipsed at once":      {b: history{eclipse(1, 99)}, c: history{eclipse(5, 99)}, want: fsync.ErrOverBudget},
		"the second within μ":       {b: history{eclipse(4, 99)}, c: history{eclipse(1, 3)}, want: fsync.ErrOverBudget},
		"the second after μ":        {b: history{eclipse(5, 99)}, c: history{eclipse(1, 3)}},
		"an eclipse without stakes": {b: history{eclipse(1, 99)}, change: func(b *fsynctest.Bounds) { b.Stake = nil }, want: fsync.ErrOverBudget},
		"the run ends too soon":     {change: func(b *fsynctest.Bounds) { b.End = at(11) }, want: fsynctest.ErrNothingChecked},
		"set within Δ_init": {
			b: history{set(15, tall(5, 0))}, change: func(b *fsynctest.Bounds) { b.Start = at(14) }, slowest: time.Second,
		},
	} {
		t.Run(name, func(t *testing.T) {
			var run fsynctest.Run
			follows := history{set(10, tall(5, 0))}
			for party, notes := range map[stake.PartyID]history{"a": follows, "b": c.b, "c": append(c.c, follows...)} {
				run.Add(party)
				for _, write := range notes {
					write(&run, party)
				}
			}
			bounds := fsynctest.Bounds{SyncDelay: 2 * time.Second, End: at(30), Stake: distribution, EclipseBudget: stake.Fraction(1, 10)}
			if c.change != nil {
				c.change(&bounds)
			}
			report, err := fsynctest.CheckRun(&run, bounds)
			if errors.As(err, new(*fsynctest.LateError)) {
				err = errLate
			}
			require.ErrorIs(t, err, c.want)
			if c.want == nil {
				require.Equal(t, c.slowest, report.Slowest)
			}
		})
	}
}

func TestMalformedRunIsRefused(t *testing.T) {
	var run fsynctest.Run
	run.Eclipsed("a", 2, 1)
	for want, bounds := range map[string]fsynctest.Bounds{
		`"a" ends before it begins`: {SyncDelay: 1, End: 9},
		"SyncDelay":                 {End: 9},
		"its End":                   {SyncDelay: 1},
	} {
		_, err := fsynctest.CheckRun(&run, bounds)
		require.ErrorContains(t, err, want)
	}
}
