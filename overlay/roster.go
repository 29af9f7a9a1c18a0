package overlay

import (
	"bytes"
	"slices"

	"github.com/stakemesh/stakemesh/stake"
)

// A roster is a map by relay that is gone through in a fixed order, so that a
// seed repeats a run.
type roster[T any] map[stake.RelayKey]T

// all returns a copy of the entries, in the order of their keys.
func (r roster[T]) all() []T { return r.where(func(T) bool { return true }) }

// where is all, for the entries that f accepts. F sees them in any order.
func (r roster[T]) where(f func(T) bool) []T {
	var keys []stake.RelayKey
	for key, entry := range r {
		if f(entry) {
			keys = append(keys, key)
		}
	}
	slices.SortFunc(keys, func(a, b stake.RelayKey) int { return bytes.Compare(a[:], b[:]) })
	entries := make([]T, len(keys))
	for i, key := range keys {
		entries[i] = r[key]
	}
	return entries
}
