package overlay

import (
	"bytes"
	"maps"
	"slices"

	"github.com/stakemesh/stakemesh/stake"
)

// A roster is a map by relay that is gone through in a fixed order, so that a
// seed repeats a run.
type roster[T any] map[stake.RelayKey]T

// all returns a copy of the entries, in the order of their keys.
func (r roster[T]) all() []T {
	keys := slices.AppendSeq(make([]stake.RelayKey, 0, len(r)), maps.Keys(r))
	slices.SortFunc(keys, func(a, b stake.RelayKey) int { return bytes.Compare(a[:], b[:]) })
	entries := make([]T, len(keys))
	for i, key := range keys {
		entries[i] = r[key]
	}
	return entries
}
