package praos

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/chain"
)

// window is the states after the last blocks of a node's chain, from the last
// final one to the tip: at most k+1. It is never changed, and never empty.
type window []*State

func (w window) final() *State { return w[0] }

func (w window) tip() *State { return w[len(w)-1] }

// find returns the position of a block, or -1.
func (w window) find(id chain.ID, height uint64) int {
	if at := height - w.final().header.Height; at < uint64(len(w)) && w[at].header.ID == id {
		return int(at)
	}
	return -1
}

// trimmed returns a copy of the last k+1 states, which lets go of the others.
func (w window) trimmed() window {
	return slices.Clone(w[max(len(w)-1-w.tip().network.params.FinalDepth, 0):])
}

// walker checks stored chains against a window. It runs in offloaded work.
type walker struct {
	store chain.Store
	// refused returns why a block is known to be of no use, or nil. It also ends
	// the walk of a node that has closed.
	refused func(chain.ID) error
	// refuse is told of the block at fault in an invalid chain.
	refuse func(chain.ID, error)
}

// follow checks the chain that ends in tip. It returns its window, and the
// position in w of the last block that the two share.
//
// The chain may be any length ahead. The way back keeps one header of each
// segment, and the way forward reads each segment again.
func (k walker) follow(w window, tip *chain.Header) (next window, common int, err error) {
	var ends []*chain.Header // of the segments yet to be read again, the latest first
	segment, common, err := k.back(w, tip)
	for ; err == nil && common < 0; segment, common, err = k.back(w, tip) {
		ends = append(ends, tip)
		if tip, err = k.parent(segment[len(segment)-1]); err != nil {
			break
		}
	}
	if err != nil {
		return nil, 0, err
	}
	next = slices.Clip(w[:common+1])
	for {
		if next, err = k.forward(next, segment); err != nil || len(ends) == 0 {
			return next, common, err
		}
		tip, ends = ends[len(ends)-1], ends[:len(ends)-1]
		if segment, _, err = k.back(next, tip); err != nil {
			return nil, 0, err
		}
	}
}

// back returns the headers from h back to the window, and the position at which
// they meet it. That is -1 if a whole segment does not reach so far.
func (k walker) back(w window, h *chain.Header) (segment []*chain.Header, common int, err error) {
	final := w.final().header
	for {
		if err := k.refused(h.ID); err != nil {
			return nil, 0, err
		}
		if h.Height <= final.Height {
			return nil, 0, forkedBefore(final)
		}
		segment = append(segment, h)
		if common = w.find(h.Parent, h.Height-1); common >= 0 {
			return segment, common, nil
		}
		if h.Height-1 == final.Height { // the store need not hold this parent
			return nil, 0, forkedBefore(final)
		}
		if len(segment) == segmentLength {
			return segment, -1, nil
		}
		if h, err = k.parent(h); err != nil {
			return nil, 0, err
		}
	}
}

func forkedBefore(final *chain.Header) error {
	if final.Height == 0 {
		return ErrWrongGenesis
	}
	return fmt.Errorf("%w, %s", ErrDeepFork, chain.EndingIn(final))
}

func (k walker) parent(h *chain.Header) (*chain.Header, error) {
	parent, err := k.store.Header(h.Parent)
	if err == nil && parent.Height != h.Height-1 {
		return nil, fmt.Errorf("%w: height %d after height %d", ErrWrongHash, h.Height, parent.Height)
	}
	return parent, err
}

// forward applies a segment, which is in the order in which back found it.
func (k walker) forward(w window, segment []*chain.Header) (window, error) {
	for _, h := range slices.Backward(segment) {
		if err := k.refused(h.ID); err != nil {
			return nil, err
		}
		s, err := w.tip().applyStored(k.store, h)
		if err != nil {
			if errors.Is(err, ErrInvalidBlock) {
				k.refuse(h.ID, err)
			}
			return nil, err
		}
		w = append(w, s)
	}
	return w.trimmed(), nil
}
