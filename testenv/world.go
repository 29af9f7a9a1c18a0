package testenv

import (
	"context"
	"math"
	"slices"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/internal/network"
	"github.com/stakemesh/stakemesh/testenv/internal/observe"
)

// World is one simulated network. It is not safe for concurrent use, but worlds
// share nothing, so each can have a goroutine.
type World struct {
	cfg       Config
	clock     *clock.Virtual
	directory []stake.Party
	keys      []fvrf.SecretKey
	parties   []party
	prefer    chain.Order

	consensus   Consensus
	network     *network.Network
	control     *Control
	checkpoints checkpoints
	observer    *observe.Observer

	started  bool
	deferred []func()   // what the adversary did before the parties had set up
	round    clock.Slot // the one under way, or else the next
	eclipsed []int      // in the last round
	refused  uint64
	err      error

	violation *Violation // the first that Fsync has reported to S
}

// Report sums up a run so far. Shares are of all stake.
type Report struct {
	Slots  clock.Slot
	Blocks int    // that have been in an honest party's chain, genesis aside
	Height uint64 // of the best honest chain
	Epochs int    // that have begun

	// PrefixViolations counts the blocks that one core party held k deep and that
	// the chain of a core party contradicted, then or later. A core party is honest,
	// and was not eclipsed in the last Δ_sync slots.
	PrefixViolations int
	// MaxRollback is the most blocks that an honest party gave up at once.
	MaxRollback uint64
	// SyncSlots is the least Δ_sync that would have held: the longest that a core
	// party waited for a chain as good as another core party's.
	SyncSlots clock.Slot
	// Eclipsed is the most stake that was honest and non-free at once, that is,
	// eclipsed in the last r slots.
	Eclipsed float64
	// Corrupt is the stake that the adversary holds.
	Corrupt float64
	// StakeMoved is the stake that has changed hands since genesis, net.
	StakeMoved float64
	// RefusedTickets counts the requests for a link that honest parties turned down.
	RefusedTickets uint64
}

// Step runs one round. After an error the world stands still.
func (w *World) Step() error {
	if w.err == nil {
		w.fetch()
		w.act()
	}
	return w.err
}

// Run runs so many rounds, or until the context ends.
func (w *World) Run(ctx context.Context, slots clock.Slot) error {
	for range slots {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := w.Step(); err != nil {
			return err
		}
	}
	return nil
}

// fetch is the first half of a round: every honest party's Fetch.
func (w *World) fetch() {
	w.clock.RunToSlot(w.round)
	for i := range w.parties {
		if p := &w.parties[i]; !p.corrupt {
			p.fetched = w.network.Fetch(i)
			w.observer.Fetched(i, p.fetched)
		}
	}
}

// act is the second half: the environment acts, then the adversary, then S.
func (w *World) act() {
	for i := range w.parties {
		if p := &w.parties[i]; len(p.fetched) > 0 && !p.corrupt && p.wake != nil {
			p.wake()
		}
	}
	w.clock.RunUntil(clock.Start(w.clock, w.round) + 1)
	w.fail(w.checkpoints.supply())
	w.observer.EndRound()
	w.control.act(w.round)
	w.eclipsed = w.network.EndRound(w.control.doomed)
	for _, party := range w.eclipsed {
		w.observer.Eclipsed(party)
	}
	w.round++
}

func (w *World) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

func (w *World) whenStarted(f func()) {
	if w.started {
		f()
	} else {
		w.deferred = append(w.deferred, f)
	}
}

// Round returns how many rounds have run, which is the number of the next.
func (w *World) Round() clock.Slot { return w.round }

// Stake returns the parties at genesis, with the adversary's dust.
func (w *World) Stake() *stake.Distribution { return w.cfg.Stake }

// Honest reports whether a party is not corrupt.
func (w *World) Honest(party int) bool { return !w.parties[party].corrupt }

// Eclipsed reports whether a party was eclipsed in the last round: it was outside I_t.
func (w *World) Eclipsed(party int) bool { return slices.Contains(w.eclipsed, party) }

// Chain returns the last chain that a party set while it was honest.
func (w *World) Chain(party int) chain.Chain { return w.observer.Chain(party) }

// Blocks returns the headers of all chains that honest parties have set: the genesis
// first, and each block after its parent.
func (w *World) Blocks() []*chain.Header { return slices.Clone(w.observer.Headers()) }

// Report returns the figures of the run so far.
func (w *World) Report() Report {
	o := w.observer
	r := Report{
		Slots: w.round, Blocks: len(o.Headers()) - 1, Height: o.Best().Height(), Epochs: w.network.Epochs(w.round),
		PrefixViolations: o.PrefixViolations(), MaxRollback: o.MaxRollback(), SyncSlots: o.SyncSlots(),
		Eclipsed: w.network.MaxNonFree().Float64(), RefusedTickets: w.refused,
	}
	now := w.network.Index(w.round - 1).Distribution()
	var corrupt uint64
	for party := range w.parties {
		r.StakeMoved += math.Abs(now.Share(party).Float64()-w.cfg.Stake.Share(party).Float64()) / 2
		if !w.Honest(party) {
			corrupt += now.Holder(party).Stake
		}
	}
	r.Corrupt = stake.Fraction(corrupt, now.Total()).Float64()
	return r
}
