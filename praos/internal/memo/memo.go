// Package memo remembers the latest results of a pure function. It lets the
// workers of one node, and the nodes of one simulation, share the work of
// validation (Figure 6 of "The Generals' Scuttlebutt").
package memo

import "sync"

// Table holds a bounded number of entries and forgets the oldest first. It is
// safe for concurrent use, and takes no room until something is put.
type Table[K comparable, V any] struct {
	mu     sync.RWMutex
	size   int
	values map[K]V
	order  []K // a ring, once it is full
	oldest int
}

// New returns a table for size entries, which must be positive.
func New[K comparable, V any](size int) *Table[K, V] { return &Table[K, V]{size: size} }

// Get returns the value of a key, if it is still remembered.
func (t *Table[K, V]) Get(key K) (V, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	value, ok := t.values[key]
	return value, ok
}

// Put remembers a value, unless the key has one. It returns the one that stands.
func (t *Table[K, V]) Put(key K, value V) V {
	t.mu.Lock()
	defer t.mu.Unlock()
	if known, ok := t.values[key]; ok {
		return known
	}
	if t.values == nil {
		t.values = map[K]V{}
	}
	if len(t.order) < t.size {
		t.order = append(t.order, key)
	} else {
		delete(t.values, t.order[t.oldest])
		t.order[t.oldest] = key
		t.oldest = (t.oldest + 1) % t.size
	}
	t.values[key] = value
	return value
}
