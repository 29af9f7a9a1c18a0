package praos

import (
	"fmt"
	"sort"
	"sync/atomic"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/praos/internal/memo"
)

// rules is a node's [chain.Rules]. The network layer calls it from its workers,
// so it shares nothing with the node but the latest window.
type rules struct {
	network *Network
	clock   clock.Clock
	window  atomic.Pointer[window]
	// views holds the epochs that a valid header has opened on a block of the
	// window. The headers after that one are judged by them.
	views *memo.Table[viewID, *Epoch]
}

func (r *rules) ReadHeader(raw []byte) (*chain.Header, error) { return ReadHeader(raw) }

func (r *rules) Prefer(a, b chain.Chain) bool { return chain.Longer(a, b) }

func (r *rules) CheckHeader(given *chain.Header) error {
	h, err := reread(given)
	if err != nil {
		return err
	}
	if h.Height == 0 {
		if h.id != r.network.origin.header.ID {
			return ErrWrongGenesis
		}
		return nil
	}
	if err := r.network.checkSize(int(h.BodySize)); err != nil {
		return err
	}
	if err := r.checkTime(h.Slot); err != nil {
		return fmt.Errorf("%w: %w", chain.ErrNotYet, err)
	}
	e, err := r.epochOf(h)
	if err != nil {
		return err
	}
	if err := e.checkIssuer(h); err != nil {
		return err
	}
	r.views.Put(e.id, e)
	return nil
}

// checkTime is the sixth validity check.
func (r *rules) checkTime(slot clock.Slot) error {
	now := r.clock.Now()
	if start := clock.Start(r.clock, slot); start > now.Add(r.network.params.Skew) {
		return fmt.Errorf("%w: slot %d starts in %s", ErrFutureSlot, slot, start.Sub(now))
	}
	return nil
}

// epochOf finds the parties and seed that a header names, among those that follow
// from the node's own chain. A header's word alone is never taken for them.
func (r *rules) epochOf(h *header) (*Epoch, error) {
	w := *r.window.Load()
	if at := w.find(h.Parent, h.Height-1); at >= 0 {
		return w[at].checkLink(h)
	}
	number := r.network.params.EpochOf(h.Slot)
	if e, ok := r.views.Get(h.View); ok && e.number == number {
		return e, nil
	}
	// The node's own chain knows the epoch from its blocks on either side of its start.
	at := sort.Search(len(w), func(i int) bool { return w[i].schedule.current().number >= number })
	for _, s := range w[max(at-1, 0):min(at+1, len(w))] {
		// Any later epoch would cost a snapshot of the ledger, and be a guess.
		if number <= s.schedule.current().number+1 {
			if e := s.epoch(number); e != nil && e.id == h.View {
				return e, nil
			}
		}
	}
	return nil, fmt.Errorf("%w: its parties and seed for epoch %d do not follow from the local chain", chain.ErrNotYet, number)
}

// CheckBody leaves the body's meaning to the ledger, which needs its ancestors.
func (r *rules) CheckBody(h *chain.Header, body []byte) error {
	// The network layer checks the root, unless it is zero, which no body has.
	if len(body) != h.BodySize || h.BodyRoot == (chain.ID{}) {
		return chain.ErrWrongBody
	}
	return r.network.checkSize(len(body))
}
