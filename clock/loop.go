package clock

import (
	"context"
	"errors"
	"sync"
	"time"
)

// ErrClosed says that a [Loop] no longer runs events.
var ErrClosed = errors.New("the event loop is closed")

// stepCheck is the longest that an At timer sleeps before it reads the time of
// day again, and so the longest that a step of the clock goes unnoticed.
const stepCheck = time.Second

// Loop is a [Clock] in real time: one goroutine runs all events. Other
// goroutines reach it through Post and Do. Now and SlotLength are safe anywhere.
type Loop struct {
	genesis    time.Time
	slotLength time.Duration
	wake       chan struct{}
	ended      chan struct{}
	jobs       sync.WaitGroup

	mu     sync.Mutex
	queue  []func()
	timers map[*loopTimer]struct{}
	closed bool
}

// NewLoop starts an event loop whose slot 0 begins at genesis. A slot length
// that is not positive means one second.
func NewLoop(genesis time.Time, slotLength time.Duration) *Loop {
	if slotLength <= 0 {
		slotLength = time.Second
	}
	l := &Loop{
		genesis:    genesis.Round(0), // without its monotonic reading, so that Now follows steps
		slotLength: slotLength,
		wake:       make(chan struct{}, 1),
		ended:      make(chan struct{}),
		timers:     map[*loopTimer]struct{}{},
	}
	go l.run()
	return l
}

func (l *Loop) run() {
	defer close(l.ended)
	var batch []func()
	for range l.wake {
		l.mu.Lock()
		batch, l.queue = l.queue, batch[:0]
		l.mu.Unlock()
		for i, f := range batch {
			batch[i] = nil
			f()
		}
	}
}

// Post queues f as an event, and reports whether it will run: it will unless
// the loop is closed. Post never blocks, so the caller bounds what it posts.
func (l *Loop) Post(f func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return false
	}
	l.queue = append(l.queue, f)
	select {
	case l.wake <- struct{}{}:
	default:
	}
	return true
}

// Do runs f as an event and waits for it. If it returns an error, f has not run
// and never will. An event must not call Do.
func (l *Loop) Do(ctx context.Context, f func()) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	var decide sync.Once // between running f and giving up
	done := make(chan struct{})
	if !l.Post(func() { decide.Do(f); close(done) }) {
		return ErrClosed
	}
	var err error
	select {
	case <-done:
	case <-ctx.Done():
		decide.Do(func() { err = ctx.Err() })
	}
	return err
}

// Close runs the events already queued, drops all timers, and waits for
// offloaded work. It may be called twice, but not from an event or a job.
func (l *Loop) Close() {
	l.mu.Lock()
	if !l.closed {
		l.closed = true
		close(l.wake)
	}
	l.mu.Unlock()
	<-l.ended
	l.jobs.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	for t := range l.timers {
		t.timer.Stop()
	}
	clear(l.timers)
}

// Now implements [Clock].
func (l *Loop) Now() Time { return Time(time.Since(l.genesis)) }

// SlotLength implements [Clock].
func (l *Loop) SlotLength() time.Duration { return l.slotLength }

// Offload implements [Clock]. Once the loop is closed, done is dropped.
func (l *Loop) Offload(work, done func()) {
	l.jobs.Go(func() {
		work()
		l.Post(done)
	})
}

// After implements [Clock].
func (l *Loop) After(d time.Duration, f func()) Timer {
	t := &loopTimer{loop: l}
	t.arm(d, f)
	return t
}

// At implements [Clock].
func (l *Loop) At(at Time, f func()) Timer {
	t := &loopTimer{loop: l}
	var check func()
	check = func() {
		if left := at.Sub(l.Now()); left > 0 {
			t.arm(min(left, stepCheck), check)
			return
		}
		f()
	}
	t.arm(min(at.Sub(l.Now()), stepCheck), check)
	return t
}

type loopTimer struct {
	loop    *Loop
	timer   *time.Timer // nil while nothing had to be waited for
	stopped bool
}

func (t *loopTimer) arm(d time.Duration, f func()) {
	fire := func() {
		t.disarm()
		if !t.stopped {
			f()
		}
	}
	if d <= 0 {
		t.loop.Post(fire)
		return
	}
	t.loop.mu.Lock()
	defer t.loop.mu.Unlock()
	t.timer = time.AfterFunc(d, func() { t.loop.Post(fire) })
	t.loop.timers[t] = struct{}{}
}

func (t *loopTimer) disarm() {
	t.loop.mu.Lock()
	defer t.loop.mu.Unlock()
	if t.timer != nil {
		t.timer.Stop()
		delete(t.loop.timers, t)
	}
}

func (t *loopTimer) Stop() {
	t.stopped = true
	t.disarm()
}
