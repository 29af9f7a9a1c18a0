package fsynctest

import (
	"slices"
	"sync"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// Run is what the honest parties of a network did at their interface to Fsync.
// A [Recorder] makes one; so can a reader of nodes' logs, if their clocks agree.
type Run struct {
	// Parties holds every honest party, those that did nothing included.
	Parties map[stake.PartyID]History
	// End is when the recording stopped. Nothing is owed after it.
	End clock.Time
}

// History is one party's part of a [Run]. Each list is in the order of time.
type History struct {
	Sets     []Set
	Fetches  []Fetch
	Eclipses []Eclipse
}

// Set is a call of Setup or SetChain.
type Set struct {
	At    clock.Time
	Chain chain.Chain
}

// Fetch is an answer of Fetch. It stands until the party's next one.
type Fetch struct {
	At     clock.Time
	Chains []chain.Chain
}

// Eclipse is a time in which a party is known to have been down or cut off. Fsync
// promises such a party nothing, and charges its stake to [Bounds.EclipseBudget].
type Eclipse struct {
	From, Until clock.Time
}

// Recorder records a [Run] of nodes in one process. It is safe for concurrent use.
type Recorder struct {
	now func() clock.Time

	mu      sync.Mutex
	parties map[stake.PartyID]History
}

// NewRecorder returns a recorder of these honest parties, and of any other for
// which it is called. It reads the time from now, which must not go back.
func NewRecorder(now func() clock.Time, honest ...stake.PartyID) *Recorder {
	r := &Recorder{now: now, parties: make(map[stake.PartyID]History)}
	for _, party := range honest {
		r.parties[party] = History{}
	}
	return r
}

// Set notes that a party has started with a chain, or has set it.
func (r *Recorder) Set(party stake.PartyID, c chain.Chain) {
	r.note(party, func(h *History) { h.Sets = append(h.Sets, Set{r.now(), c}) })
}

// Fetched notes the chains that are now on offer to a party.
func (r *Recorder) Fetched(party stake.PartyID, chains ...chain.Chain) {
	r.note(party, func(h *History) { h.Fetches = append(h.Fetches, Fetch{r.now(), slices.Clone(chains)}) })
}

// Eclipsed notes a time in which a party was down or cut off.
func (r *Recorder) Eclipsed(party stake.PartyID, from, until clock.Time) {
	r.note(party, func(h *History) { h.Eclipses = append(h.Eclipses, Eclipse{from, until}) })
}

func (r *Recorder) note(party stake.PartyID, add func(*History)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	h := r.parties[party]
	add(&h)
	r.parties[party] = h
}

// Run returns the run so far.
func (r *Recorder) Run() Run {
	r.mu.Lock()
	defer r.mu.Unlock()
	run := Run{Parties: make(map[stake.PartyID]History, len(r.parties)), End: r.now()}
	for party, h := range r.parties {
		run.Parties[party] = History{slices.Clone(h.Sets), slices.Clone(h.Fetches), slices.Clone(h.Eclipses)}
	}
	return run
}
