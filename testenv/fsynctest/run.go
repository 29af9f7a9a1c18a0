package fsynctest

import (
	"slices"
	"sync"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// Run records what the honest parties of a network did at their interface to Fsync.
// Running nodes can write to it, or a reader of their logs if their clocks agree.
// Entries may come in any order; those of one party and one time keep theirs.
//
// The zero value is an empty run. It is safe for concurrent use.
type Run struct {
	mu      sync.Mutex
	parties map[stake.PartyID]history
}

// A history is one party's part of a run.
type history struct {
	sets     []entry
	fetches  []fetch
	eclipses []eclipse
}

// An entry is a chain that a party had at some time.
type entry struct {
	at    clock.Time
	chain chain.Chain
}

type fetch struct {
	at     clock.Time
	chains []chain.Chain
}

type eclipse struct{ from, until clock.Time }

// Add notes honest parties, so that they are held to Fsync even if they do nothing.
// Any other note adds its party too.
func (r *Run) Add(parties ...stake.PartyID) {
	for _, party := range parties {
		r.note(party, func(*history) {})
	}
}

// Set notes that a party started with a chain, or set it.
func (r *Run) Set(party stake.PartyID, at clock.Time, c chain.Chain) {
	r.note(party, func(h *history) { h.sets = append(h.sets, entry{at, c}) })
}

// Fetched notes the chains that were on offer to a party. The offer stands until
// the party's next one.
func (r *Run) Fetched(party stake.PartyID, at clock.Time, chains ...chain.Chain) {
	r.note(party, func(h *history) { h.fetches = append(h.fetches, fetch{at, slices.Clone(chains)}) })
}

// Eclipsed notes a time in which a party is known to have been down or cut off. Fsync
// promises such a party nothing, and charges its stake to [Bounds.EclipseBudget].
func (r *Run) Eclipsed(party stake.PartyID, from, until clock.Time) {
	r.note(party, func(h *history) { h.eclipses = append(h.eclipses, eclipse{from, until}) })
}

func (r *Run) note(party stake.PartyID, add func(*history)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.parties == nil {
		r.parties = map[stake.PartyID]history{}
	}
	h := r.parties[party]
	add(&h)
	r.parties[party] = h
}

// histories returns a copy of the run so far.
func (r *Run) histories() map[stake.PartyID]history {
	r.mu.Lock()
	defer r.mu.Unlock()
	all := make(map[stake.PartyID]history, len(r.parties))
	for party, h := range r.parties {
		all[party] = history{slices.Clone(h.sets), slices.Clone(h.fetches), slices.Clone(h.eclipses)}
	}
	return all
}
