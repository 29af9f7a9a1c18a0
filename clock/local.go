package clock

import (
	"container/list"
	"time"
)

// Local is one simulated machine's view of a [Virtual] clock. It can be wrong,
// step, take time over its work, and crash.
type Local struct {
	virtual  *Virtual
	offset   time.Duration
	workTime func() time.Duration
	alarms   list.List // of *alarm: At timers, which a step moves
	stopped  bool
}

// Local returns a new machine's clock, which starts out right.
func (v *Virtual) Local() *Local { return &Local{virtual: v} }

// Step moves the machine's time of day by d, which may be negative.
func (l *Local) Step(d time.Duration) {
	l.offset += d
	for e := l.alarms.Front(); e != nil; e = e.Next() {
		a := e.Value.(*alarm)
		a.timer.Stop()
		a.arm()
	}
}

// SetWorkTime makes each offloaded job take as long as f says.
func (l *Local) SetWorkTime(f func() time.Duration) { l.workTime = f }

// Stop crashes the machine: none of its callbacks or pending jobs runs again.
func (l *Local) Stop() { l.stopped = true }

// Now implements [Clock].
func (l *Local) Now() Time { return l.virtual.now.Add(l.offset) }

// SlotLength implements [Clock].
func (l *Local) SlotLength() time.Duration { return l.virtual.slotLength }

// At implements [Clock].
func (l *Local) At(t Time, f func()) Timer {
	a := &alarm{local: l, at: t, f: f}
	a.entry = l.alarms.PushBack(a)
	a.arm()
	return a
}

// After implements [Clock].
func (l *Local) After(d time.Duration, f func()) Timer {
	return l.virtual.After(d, func() {
		if !l.stopped {
			f()
		}
	})
}

// Offload implements [Clock].
func (l *Local) Offload(work, done func()) {
	var d time.Duration
	if l.workTime != nil {
		d = l.workTime()
	}
	l.After(d, func() { work(); done() })
}

type alarm struct {
	local *Local
	at    Time
	f     func()
	timer Timer
	entry *list.Element
}

func (a *alarm) arm() {
	a.timer = a.local.After(a.at.Sub(a.local.Now()), func() {
		a.Stop()
		a.f()
	})
}

func (a *alarm) Stop() {
	a.timer.Stop()
	a.local.alarms.Remove(a.entry)
}
