package fsync

// This file holds what the implementations of Sync have in common.

import (
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

func checkSetup(index *stake.Index, c chain.Chain, late bool) error {
	switch {
	case late:
		return fmt.Errorf("%w: Setup was called twice, or after Close", ErrInvalidSetup)
	case index == nil || c.IsZero():
		return fmt.Errorf("%w: Setup needs a master index and a chain", ErrInvalidSetup)
	}
	return nil
}

func checkSetIndex(index *stake.Index, running bool) error {
	switch {
	case !running:
		return fmt.Errorf("%w: SetIndex was called before Setup, or after Close", ErrInvalidSetup)
	case index == nil:
		return fmt.Errorf("%w: SetIndex needs a master index", ErrInvalidSetup)
	}
	return nil
}

func orLonger(prefer chain.Order) chain.Order {
	if prefer == nil {
		return chain.Longer
	}
	return prefer
}

func contains(chains []chain.Chain, c chain.Chain) bool {
	return slices.ContainsFunc(chains, func(x chain.Chain) bool { return x.ID() == c.ID() })
}

// appendOnce adds a chain to a set of chains.
func appendOnce(chains []chain.Chain, c chain.Chain) []chain.Chain {
	if contains(chains, c) {
		return chains
	}
	return append(chains, c)
}

// A waker turns any number of signals within one event into one later wake-up.
type waker struct {
	clock   clock.Clock
	wake    func() // nil if the party polls, or has left
	pending bool
}

// waits reports whether the party relies on being woken.
func (w *waker) waits() bool { return w.wake != nil }

func (w *waker) signal() {
	if !w.waits() || w.pending {
		return
	}
	w.pending = true
	w.clock.After(0, func() {
		if w.pending = false; w.waits() {
			w.wake()
		}
	})
}

func (w *waker) stop() { w.wake = nil }
