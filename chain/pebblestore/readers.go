package pebblestore

import (
	"runtime"
	"sync"
)

// readers runs reads of bodies on a few fixed threads.
//
// With cgo, Pebble caches what it reads in memory from malloc, which keeps a
// pool for each thread and seldom shrinks one. Were bodies read on any thread,
// every pool would in time grow to the size of the cache.
type readers struct {
	jobs    chan func()
	running sync.WaitGroup
}

func (r *readers) start() {
	r.jobs = make(chan func())
	for range bodyReaders {
		r.running.Go(func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			for job := range r.jobs {
				job()
			}
		})
	}
}

func (r *readers) do(read func()) {
	done := make(chan struct{})
	r.jobs <- func() { read(); close(done) }
	<-done
}

func (r *readers) stop() {
	close(r.jobs)
	r.running.Wait()
}
