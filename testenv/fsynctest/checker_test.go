package fsynctest_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/fsynctest"
)

// tall returns a chain of some height. Those of one height tie.
func tall(height uint64, fork byte) chain.Chain {
	return chain.EndingIn(&chain.Header{ID: chain.ID{byte(height), fork}, Height: height})
}

func at(seconds float64) clock.Time { return clock.Time(seconds * float64(time.Second)) }

func ExampleCheckRun() {
	var now clock.Time
	record := fsynctest.NewRecorder(func() clock.Time { return now }, "alice", "bob")
	block := chain.EndingIn(&chain.Header{ID: chain.ID{0xab}, Height: 1})

	record.Set("alice", block)
	now = now.Add(300 * time.Millisecond)
	record.Fetched("bob", block)
	now = now.Add(time.Minute)

	fmt.Println(fsynctest.CheckRun(record.Run(), fsynctest.Bounds{SyncDelay: time.Second}))
	_, err := fsynctest.CheckRun(record.Run(), fsynctest.Bounds{SyncDelay: 100 * time.Millisecond})
	fmt.Println(err)
	// Output:
	// {1 300ms} <nil>
	// timely synchronization failed: "alice" set chain 1/ab000000 at 0s, and at 100ms the best that "bob" held or was offered was none
}

func TestRunIsHeldToTimelySynchronization(t *testing.T) {
	type (
		sets     = []fsynctest.Set
		fetches  = []fsynctest.Fetch
		eclipses = []fsynctest.Eclipse
		history  = fsynctest.History
	)
	set := func(seconds float64, c chain.Chain) fsynctest.Set { return fsynctest.Set{At: at(seconds), Chain: c} }
	fetch := func(seconds float64, c ...chain.Chain) fsynctest.Fetch {
		return fsynctest.Fetch{At: at(seconds), Chains: c}
	}
	eclipse := func(from, until float64) eclipses { return eclipses{{From: at(from), Until: at(until)}} }
	distribution, err := stake.NewDistribution([]stake.Holder{{ID: "a", Stake: 45}, {ID: "b", Stake: 10}, {ID: "c", Stake: 10}, {ID: "d", Stake: 35}})
	require.NoError(t, err)

	// Party a sets height 5 at 10 s, and c follows at once unless a case says otherwise. Δ_sync is 2 s.
	for name, c := range map[string]struct {
		b, c    history
		change  func(*fsynctest.Bounds, *fsynctest.Run)
		want    error
		slowest time.Duration
	}{
		"set at the deadline":       {b: history{Sets: sets{set(12, tall(5, 0))}}, slowest: 2 * time.Second},
		"set just after it":         {b: history{Sets: sets{set(12.001, tall(5, 0))}}, want: fsynctest.ErrLate},
		"fetched and not set":       {b: history{Fetches: fetches{fetch(11, tall(1, 0), tall(5, 0))}}, slowest: time.Second},
		"a tie does":                {b: history{Sets: sets{set(10.5, tall(5, 1))}}, slowest: time.Second / 2},
		"a worse chain does not":    {b: history{Sets: sets{set(10, tall(4, 0))}}, want: fsynctest.ErrLate},
		"nothing at all":            {want: fsynctest.ErrLate},
		"an offer that stands":      {b: history{Fetches: fetches{fetch(1, tall(9, 0))}}},
		"an offer since withdrawn":  {b: history{Fetches: fetches{fetch(1, tall(9, 0)), fetch(2)}}, want: fsynctest.ErrLate},
		"a worse set is no set":     {b: history{Sets: sets{set(9, tall(5, 1)), set(9.5, tall(1, 0))}}, slowest: time.Second},
		"eclipsed to the end":       {b: history{Eclipses: eclipse(11.9, 99)}},
		"back and caught up":        {b: history{Eclipses: eclipse(9, 15), Sets: sets{set(16, tall(5, 0))}}, slowest: time.Second},
		"back and not caught up":    {b: history{Eclipses: eclipse(9, 15)}, want: fsynctest.ErrLate},
		"back with a better chain":  {b: history{Eclipses: eclipse(9, 15), Sets: sets{set(10, tall(6, 0))}}, want: fsynctest.ErrLate},
		"eclipsed only later":       {b: history{Eclipses: eclipse(12, 99)}, want: fsynctest.ErrLate},
		"two eclipsed at once":      {b: history{Eclipses: eclipse(1, 99)}, c: history{Eclipses: eclipse(5, 99)}, want: fsynctest.ErrOverBudget},
		"the second within μ":       {b: history{Eclipses: eclipse(4, 99)}, c: history{Eclipses: eclipse(1, 3)}, want: fsynctest.ErrOverBudget},
		"the second after μ":        {b: history{Eclipses: eclipse(5, 99)}, c: history{Eclipses: eclipse(1, 3)}},
		"an eclipse without stakes": {b: history{Eclipses: eclipse(1, 99)}, change: func(b *fsynctest.Bounds, _ *fsynctest.Run) { b.Stake = nil }, want: fsynctest.ErrOverBudget},
		"the run ends too soon":     {change: func(_ *fsynctest.Bounds, r *fsynctest.Run) { r.End = at(11) }, want: fsynctest.ErrNothingChecked},
		"set within Δ_init": {
			b: history{Sets: sets{set(15, tall(5, 0))}}, change: func(b *fsynctest.Bounds, _ *fsynctest.Run) { b.Start = at(14) }, slowest: time.Second,
		},
	} {
		t.Run(name, func(t *testing.T) {
			c.c.Sets = sets{set(10, tall(5, 0))}
			run := fsynctest.Run{End: at(30), Parties: map[stake.PartyID]history{"a": {Sets: c.c.Sets}, "b": c.b, "c": c.c}}
			bounds := fsynctest.Bounds{SyncDelay: 2 * time.Second, Stake: distribution, EclipseBudget: stake.Fraction(1, 10)}
			if c.change != nil {
				c.change(&bounds, &run)
			}
			report, err := fsynctest.CheckRun(run, bounds)
			require.ErrorIs(t, err, c.want)
			if c.want == nil {
				require.Equal(t, c.slowest, report.Slowest)
			}
		})
	}
}

func TestMalformedRunIsRefused(t *testing.T) {
	run := fsynctest.Run{Parties: map[stake.PartyID]fsynctest.History{"a": {Fetches: []fsynctest.Fetch{{At: 2}, {At: 1}}}}}
	_, err := fsynctest.CheckRun(run, fsynctest.Bounds{SyncDelay: 1})
	require.ErrorContains(t, err, `"a" is not in the order of time`)
	_, err = fsynctest.CheckRun(run, fsynctest.Bounds{})
	require.ErrorContains(t, err, "SyncDelay")
}
