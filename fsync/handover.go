package fsync

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// HandoverConfig describes one party's [Handover].
type HandoverConfig struct {
	Clock clock.Clock
	// Open returns the party's part in the Fsync whose round 0 is start: ideal,
	// or a πsync with that [overlay.Config.Start] on a network of its own. The
	// first has start 0.
	Open func(start clock.Slot) (Sync, error)
	// InitDelay is Δ_init: how long before its epoch an Fsync is set up.
	InitDelay clock.Slot
	// Overlap is how long an Fsync runs on into the next epoch. With Δ_sync, the
	// chains set at the end of an epoch still arrive in time.
	Overlap clock.Slot
	Prefer  chain.Order // nil means [chain.Longer]
}

// Handover is a [Sync] that crosses epochs in the paper's way (a) (section 5.4):
// each master index gets a new Fsync, started Δ_init early.
type Handover struct {
	cfg    HandoverConfig
	terms  []*term // by epoch, oldest first
	local  chain.Chain
	waker  waker
	closed bool
	err    error
}

// A term is one epoch's Fsync.
type term struct {
	from            clock.Slot
	index           *stake.Index
	sync            Sync        // nil until it is set up
	begin, takeOver clock.Timer // for setting it up, and for closing those before it
}

// NewHandover returns a Sync that does nothing until Setup.
func NewHandover(cfg HandoverConfig) (*Handover, error) {
	switch {
	case cfg.Clock == nil || cfg.Open == nil:
		return nil, errors.New("a handover needs a Clock and an Open")
	case cfg.InitDelay < 0 || cfg.Overlap < 0:
		return nil, errors.New("a handover's InitDelay and Overlap cannot be negative")
	}
	cfg.Prefer = orLonger(cfg.Prefer)
	return &Handover{cfg: cfg}, nil
}

// Setup implements [Sync].
func (h *Handover) Setup(index *stake.Index, c chain.Chain, wake func()) error {
	if err := checkSetup(index, c, !h.local.IsZero() || h.closed); err != nil {
		return err
	}
	h.local, h.waker = c, waker{clock: h.cfg.Clock, wake: wake}
	first := &term{index: index}
	h.terms = []*term{first}
	return h.begin(first)
}

// SetIndex implements [Sync]. It takes the index, and then returns [Handover.Err].
func (h *Handover) SetIndex(from clock.Slot, index *stake.Index) error {
	if err := checkSetIndex(index, !h.local.IsZero() && !h.closed); err != nil {
		return err
	}
	h.end(func(t *term) bool { return t.from > from || t.from == from && t.index.Digest() != index.Digest() })
	if n := len(h.terms); n > 0 && h.terms[n-1].from == from {
		return h.err
	}
	c, next := h.cfg.Clock, &term{from: from, index: index}
	h.terms = append(h.terms, next)
	next.begin = c.At(clock.Start(c, from-h.cfg.InitDelay), func() {
		if err := h.begin(next); err != nil {
			h.err = errors.Join(h.err, err)
			return
		}
		// If it has started late, the old one stays for longer.
		next.takeOver = c.At(clock.Start(c, max(from, clock.Current(c)+h.cfg.InitDelay)+h.cfg.Overlap), func() {
			h.end(func(t *term) bool { return t.from < from })
		})
	})
	return h.err
}

// Err returns why the Fsync of a later epoch could not be set up, or nil. The
// one before it then runs on.
func (h *Handover) Err() error { return h.err }

func (h *Handover) begin(t *term) error {
	s, err := h.cfg.Open(t.from)
	if err == nil {
		var wake func()
		if h.waker.waits() {
			wake = h.waker.signal
		}
		if err = s.Setup(t.index, h.local, wake); err != nil {
			s.Close()
		}
	}
	if err != nil {
		return fmt.Errorf("%w: the Fsync from slot %d: %w", ErrInvalidSetup, t.from, err)
	}
	t.sync = s
	return nil
}

func (h *Handover) end(ends func(*term) bool) {
	h.terms = slices.DeleteFunc(h.terms, func(t *term) bool {
		if !ends(t) {
			return false
		}
		for _, timer := range []clock.Timer{t.begin, t.takeOver} {
			if timer != nil {
				timer.Stop()
			}
		}
		if t.sync != nil {
			t.sync.Close()
		}
		return true
	})
}

// Fetch implements [Sync].
func (h *Handover) Fetch() (chains []chain.Chain) {
	for _, t := range h.terms {
		if t.sync != nil {
			for _, c := range t.sync.Fetch() {
				chains = appendOnce(chains, c)
			}
		}
	}
	return chains
}

// SetChain implements [Sync].
func (h *Handover) SetChain(c chain.Chain) {
	if h.local.IsZero() || !h.cfg.Prefer.Better(c, h.local) {
		return
	}
	h.local = c
	for _, t := range h.terms {
		if t.sync != nil {
			t.sync.SetChain(c)
		}
	}
}

// Close implements [Sync].
func (h *Handover) Close() {
	h.closed = true
	h.waker.stop()
	h.end(func(*term) bool { return true })
}
