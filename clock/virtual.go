package clock

import (
	"container/heap"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"time"
)

// Virtual is a [Clock] in simulated time. It jumps from event to event, and
// events of one instant run in the order in which they were scheduled. It is
// not safe for concurrent use.
type Virtual struct {
	seed       uint64
	slotLength time.Duration
	now        Time
	instants   instantHeap
	byTime     map[Time]*instant
}

// VirtualConfig describes a simulated clock. Its zero value is usable.
type VirtualConfig struct {
	Seed       uint64        // fixes every stream of [Virtual.Rand]
	SlotLength time.Duration // one second, unless positive
	Start      Slot          // the slot at whose start the clock stands
}

// NewVirtual returns a simulated clock with nothing scheduled.
func NewVirtual(cfg VirtualConfig) *Virtual {
	if cfg.SlotLength <= 0 {
		cfg.SlotLength = time.Second
	}
	v := &Virtual{seed: cfg.Seed, slotLength: cfg.SlotLength, byTime: map[Time]*instant{}}
	v.now = Start(v, cfg.Start)
	return v
}

// Rand returns the random stream that the seed and label name. Streams are
// independent, so a part that draws more numbers does not disturb the others.
func (v *Virtual) Rand(label string) *rand.Rand {
	key := sha256.Sum256(append(binary.BigEndian.AppendUint64(nil, v.seed), label...))
	return rand.New(rand.NewPCG(binary.BigEndian.Uint64(key[:]), binary.BigEndian.Uint64(key[8:])))
}

// Now implements [Clock].
func (v *Virtual) Now() Time { return v.now }

// SlotLength implements [Clock].
func (v *Virtual) SlotLength() time.Duration { return v.slotLength }

// At implements [Clock].
func (v *Virtual) At(t Time, f func()) Timer { return v.instant(t).ordinary.push(f) }

// AtFirst is At, but f runs ahead of the ordinary events of its instant. Ideal
// functionalities deliver this way, so that whatever is due in a slot has
// arrived before any party acts in it.
func (v *Virtual) AtFirst(t Time, f func()) Timer { return v.instant(t).first.push(f) }

// After implements [Clock].
func (v *Virtual) After(d time.Duration, f func()) Timer { return v.At(v.now.Add(d), f) }

// Offload implements [Clock]. The work takes no simulated time.
func (v *Virtual) Offload(work, done func()) {
	v.At(v.now, func() { work(); done() })
}

// RunUntil runs every event before t, and leaves the clock standing at t with
// the AtFirst events of that instant done. The caller then acts as the
// instant's first ordinary event.
func (v *Virtual) RunUntil(t Time) {
	for len(v.instants) > 0 && v.instants[0].at <= t {
		in := v.instants[0]
		v.now = in.at
		e := in.first.pop()
		if e == nil && in.at == t {
			return
		}
		if e == nil {
			e = in.ordinary.pop()
		}
		if e == nil {
			heap.Pop(&v.instants)
			delete(v.byTime, in.at)
		} else if f := e.f; f != nil {
			e.f = nil
			f()
		}
	}
	v.now = max(v.now, t)
}

// RunFor is RunUntil, d from now.
func (v *Virtual) RunFor(d time.Duration) { v.RunUntil(v.now.Add(d)) }

// RunToSlot is RunUntil, to the start of a slot.
func (v *Virtual) RunToSlot(s Slot) { v.RunUntil(Start(v, s)) }

func (v *Virtual) instant(t Time) *instant {
	t = max(t, v.now)
	if len(v.instants) > 0 && v.instants[0].at == t {
		return v.instants[0]
	}
	in := v.byTime[t]
	if in == nil {
		in = &instant{at: t}
		v.byTime[t] = in
		heap.Push(&v.instants, in)
	}
	return in
}

// An instant holds the events of one point in time. Most events of a large
// run fall on slot boundaries, so they cost a list append and no heap work.
type instant struct {
	at              Time
	first, ordinary eventList
}

type event struct {
	f    func()
	next *event
}

func (e *event) Stop() { e.f = nil }

type eventList struct{ head, tail *event }

func (l *eventList) push(f func()) *event {
	e := &event{f: f}
	if l.head == nil {
		l.head = e
	} else {
		l.tail.next = e
	}
	l.tail = e
	return e
}

func (l *eventList) pop() *event {
	e := l.head
	if e != nil {
		l.head, e.next = e.next, nil
	}
	return e
}

type instantHeap []*instant

func (h instantHeap) Len() int           { return len(h) }
func (h instantHeap) Less(i, j int) bool { return h[i].at < h[j].at }
func (h instantHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *instantHeap) Push(x any)        { *h = append(*h, x.(*instant)) }

func (h *instantHeap) Pop() any {
	last := len(*h) - 1
	in := (*h)[last]
	(*h)[last] = nil
	*h = (*h)[:last]
	return in
}
