// Package clock is time as protocol code sees it: slots, timers, and a place
// to put slow work.
//
// Protocol code is single-threaded and reacts to events. A [Clock] delivers
// those events one at a time. [Virtual] does so in simulated time, so that a
// seed repeats a run exactly; [Loop] does so in real time. A slot is the
// "round" of "The Generals' Scuttlebutt".
package clock

import "time"

// Slot numbers the rounds of a network. Slot 0 starts at its genesis time;
// the slots in which parties set up are negative.
type Slot int64

// Time is an instant, counted in nanoseconds from the start of slot 0.
type Time int64

// Add returns the instant d after t.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// Sub returns the time from u to t.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// String returns the time since the start of slot 0, such as "1m2.5s".
func (t Time) String() string { return time.Duration(t).String() }

// Clock runs callbacks one at a time, never from inside the call that
// scheduled them. Only those callbacks may call At, After and Offload.
type Clock interface {
	// Now returns the time of day. Like any wall clock, it can step either way.
	Now() Time
	// SlotLength returns the length of a slot, which never changes.
	SlotLength() time.Duration
	// At runs f once Now has reached t, following any steps of the clock.
	At(t Time, f func()) Timer
	// After runs f once d has passed, whatever Now does meanwhile.
	After(d time.Duration, f func()) Timer
	// Offload runs work where it stalls nothing else, then done as an event.
	// Work must not touch state that events use. Jobs finish in any order, and
	// the caller bounds how many it has outstanding.
	Offload(work, done func())
}

// Timer is a scheduled callback.
type Timer interface {
	// Stop makes sure that the callback does not run, if it has not yet.
	Stop()
}

// SlotAt returns the slot in which t lies.
func SlotAt(c Clock, t Time) Slot {
	length := Time(c.SlotLength())
	slot := t / length
	if t%length < 0 {
		slot--
	}
	return Slot(slot)
}

// Current returns the slot in which the clock stands.
func Current(c Clock) Slot { return SlotAt(c, c.Now()) }

// Start returns the first instant of a slot. Slots too far off to be counted
// in nanoseconds, which a peer may name, saturate at about 146 years.
func Start(c Clock, s Slot) Time {
	length := Time(c.SlotLength())
	limit := Slot(1 << 62 / length)
	return Time(min(max(s, -limit), limit)) * length
}

// EverySlot calls f at the start of each slot from first on, until the timer
// is stopped. If the clock is already past first, or steps forward, f is called
// for the current slot and not for those skipped. No slot is given twice.
func EverySlot(c Clock, first Slot, f func(Slot)) Timer {
	t := &ticker{clock: c, f: f}
	t.fire = t.tick
	t.next = c.At(Start(c, first), t.fire)
	return t
}

type ticker struct {
	clock Clock
	f     func(Slot)
	fire  func() // tick, bound once
	next  Timer
}

func (t *ticker) tick() {
	slot := Current(t.clock)
	t.next = t.clock.At(Start(t.clock, slot+1), t.fire)
	t.f(slot)
}

func (t *ticker) Stop() { t.next.Stop() }
