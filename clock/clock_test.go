package clock_test

import (
	"context"
	"fmt"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/clock"
)

func Example() {
	v := clock.NewVirtual(clock.VirtualConfig{Seed: 1})
	clock.EverySlot(v, 1, func(s clock.Slot) { fmt.Println("slot", s) })
	v.After(1500*time.Millisecond, func() { fmt.Println("timer at", v.Now()) })
	v.RunToSlot(3)
	// Output:
	// slot 1
	// timer at 1.5s
	// slot 2
}

func TestEventsOfOneInstantRunInOrderAfterDeliveries(t *testing.T) {
	v := clock.NewVirtual(clock.VirtualConfig{})
	var ran string
	note := func(s string) func() { return func() { ran += s } }
	at := clock.Start(v, 1)
	v.At(at, func() { ran += "a"; v.After(0, note("c")) })
	v.At(at, note("x")).Stop()
	v.At(at, note("b"))
	v.AtFirst(at, note("0"))
	v.RunToSlot(1)
	require.Equal(t, "0", ran, "the caller acts after deliveries and before the rest")
	v.RunToSlot(2)
	require.Equal(t, "0abc", ran)
}

func TestRandomStreamsDependOnSeedAndLabelAlone(t *testing.T) {
	draw := func(seed uint64, label string) uint64 {
		return clock.NewVirtual(clock.VirtualConfig{Seed: seed}).Rand(label).Uint64()
	}
	first := draw(1, "a")
	require.Equal(t, first, draw(1, "a"))
	require.NotEqual(t, first, draw(2, "a"))
	require.NotEqual(t, first, draw(1, "b"))
}

func TestSlotsRoundDownAndNeverOverflow(t *testing.T) {
	v := clock.NewVirtual(clock.VirtualConfig{})
	require.EqualValues(t, -1, clock.SlotAt(v, -1))
	require.EqualValues(t, -1, clock.SlotAt(v, clock.Start(v, -1)))
	require.Greater(t, clock.Start(v, math.MaxInt64), clock.Start(v, 1<<31))
	require.Less(t, clock.Start(v, math.MinInt64), clock.Start(v, -1<<31))
}

func TestAtFollowsAStepAndAfterDoesNot(t *testing.T) {
	v := clock.NewVirtual(clock.VirtualConfig{})
	local := v.Local()
	var at, after clock.Time
	local.At(clock.Start(v, 10), func() { at = v.Now() })
	local.After(10*time.Second, func() { after = v.Now() })
	local.Step(4 * time.Second)
	v.RunToSlot(20)
	require.Equal(t, clock.Start(v, 6), at)
	require.Equal(t, clock.Start(v, 10), after)
}

func TestNoSlotIsGivenTwiceWhenTheClockSteps(t *testing.T) {
	v := clock.NewVirtual(clock.VirtualConfig{})
	local := v.Local()
	var slots []clock.Slot
	clock.EverySlot(local, 0, func(s clock.Slot) { slots = append(slots, s) })
	v.RunFor(2500 * time.Millisecond)
	local.Step(-2 * time.Second)
	v.RunFor(3 * time.Second)
	local.Step(5 * time.Second)
	v.RunFor(time.Second)
	local.Stop()
	v.RunFor(time.Minute)
	require.Equal(t, []clock.Slot{0, 1, 2, 3, 8, 9}, slots)
}

func TestLoopRunsTimersAndWorkInRealTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		loop := clock.NewLoop(time.Now().Add(time.Second), time.Second)
		defer loop.Close()
		var ran []string
		note := func(s string) func() { return func() { ran = append(ran, fmt.Sprint(s, " ", loop.Now())) } }
		require.NoError(t, loop.Do(t.Context(), func() {
			loop.At(clock.Start(loop, 5), note("at"))
			loop.After(2*time.Second, note("after"))
			loop.After(0, note("stopped")).Stop()
			loop.Offload(func() { time.Sleep(3 * time.Second) }, note("done"))
		}))
		time.Sleep(time.Minute)
		require.NoError(t, loop.Do(t.Context(), func() {}))
		require.Equal(t, []string{"after 1s", "done 2s", "at 5s"}, ran)
	})
}

func TestLoopCloseWaitsForWorkAndRefusesMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		loop := clock.NewLoop(time.Now(), time.Second)
		worked := false
		loop.Post(func() { loop.Offload(func() { time.Sleep(time.Hour); worked = true }, t.Fail) })
		loop.Close()
		loop.Close()
		require.True(t, worked)
		require.ErrorIs(t, loop.Do(t.Context(), t.Fail), clock.ErrClosed)
	})
}

func TestCancelledDoNeverRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		loop := clock.NewLoop(time.Now(), time.Second)
		defer loop.Close()
		loop.Post(func() { time.Sleep(time.Minute) })
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, loop.Do(ctx, t.Fail), context.DeadlineExceeded)
	})
}
