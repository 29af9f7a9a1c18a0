// Package fsync is the network layer as a consensus protocol sees it: Fsync,
// Figure 4 of "The Generals' Scuttlebutt", and πsync, the protocol of Figure 5
// that realises it. [Ideal] and [Protocol] both give a [Sync], and code that
// uses one cannot tell which it has.
package fsync

import (
	"errors"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// ErrInvalidSetup is wrapped by every refusal of Setup or SetIndex, and by the
// error with which the ideal functionality halts.
var ErrInvalidSetup = errors.New("invalid setup")

// Sync is one party's interface to chain synchronization. It is called from
// the events of one clock.
//
// Validity and switching are the caller's: it checks the chains that Fetch
// returns, and sets the best valid one. Chains spread only if it does so at once
// (the paper's H-improving environment).
type Sync interface {
	// Setup gives the master index and the party's chain. It is called once,
	// before all else. From then on wake is called, in an event of its own,
	// whenever Fetch has something new, and perhaps at other times. It may be nil
	// for a caller that polls.
	Setup(index *stake.Index, c chain.Chain, wake func()) error
	// SetIndex gives the master index in force from a slot on, and takes back
	// any given for that slot or a later one. Call it at least Δ_init ahead.
	SetIndex(from clock.Slot, index *stake.Index) error
	// Fetch returns chains that other parties hold, each once. Their blocks can
	// be read from the party's store. A chain stays in the answer for as long as
	// it is on offer and preferred to the party's own, valid or not.
	Fetch() []chain.Chain
	// SetChain makes c the party's chain if it is preferred to the present one.
	// The caller has already made it the chain that its store names.
	SetChain(c chain.Chain)
	// Close leaves the network. After it, Fetch returns nothing.
	Close()
}
