package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/bilateral/chainsync"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet/quicnet"
	"github.com/stakemesh/stakemesh/gossip"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// What [Status.Warnings] wrap. None stops the node.
var (
	// ErrEclipsed says that most of the neighbours that the node picked are out of reach.
	ErrEclipsed = errors.New("the node looks eclipsed")
	// ErrDeepFork says that neighbours claim a better chain, which the node will not
	// fetch because it leaves the node's own more than FinalDepth blocks back.
	ErrDeepFork = errors.New("neighbours are on a better chain that forks too deep to adopt")
	// ErrClockSkew says that the times at which blocks arrive do not fit their slots.
	ErrClockSkew = errors.New("the clock looks wrong")
	// ErrNoTickets says that a node which is meant to be a relay draws no tickets.
	ErrNoTickets = errors.New("the node draws no tickets")
)

// Status is a snapshot of a node.
type Status struct {
	Slot  clock.Slot  // by the node's clock
	Chain chain.Chain // the node's own

	Overlay   overlay.Status  // links and refused tickets
	Sync      chainsync.Stats // neighbours' heights, headers and bodies
	Gossip    gossip.Stats
	Transport quicnet.Stats // bytes and connections

	// Warnings is what an operator should know. Each names its cause, and wraps
	// [ErrEclipsed], [ErrDeepFork], [ErrClockSkew] or [ErrNoTickets].
	Warnings []error
}

// Status returns a snapshot of the node.
func (h *Host) Status(ctx context.Context) (Status, error) {
	var s Status
	err := h.Do(ctx, func() {
		s = Status{Slot: h.Slot(), Chain: h.sync.chain, Overlay: h.sync.Status(), Sync: h.chains.Stats()}
		if h.gossip != nil {
			s.Gossip = h.gossip.Stats()
		}
		s.Warnings = slices.DeleteFunc(
			[]error{h.checkLinks(s.Overlay), h.checkTickets(s.Overlay), checkForks(s.Sync), h.checkClock(s.Sync)},
			func(err error) bool { return err == nil })
	})
	if err != nil {
		return Status{}, err
	}
	s.Transport = h.endpoint.Stats()
	return s, nil
}

// checkLinks counts only the links that the node chose: others prove nothing, as
// an attacker can choose the node.
func (h *Host) checkLinks(s overlay.Status) error {
	chosen := 0
	for _, l := range s.Links {
		dialled := func(r stake.Relay) bool { return r.Key == l.Peer && r.Address != "" }
		if l.Kind == overlay.Outbound || l.Kind == overlay.Following || slices.ContainsFunc(h.cfg.Private, dialled) {
			chosen++
		}
	}
	alone := s.Party != "" && h.sync.indexes[len(h.sync.indexes)-1].Len() == 1
	switch {
	case len(s.Links) == 0 && !alone:
		return fmt.Errorf("%w: it has no link", ErrEclipsed)
	case 2*chosen < s.Wanted && s.Wanted > 1:
		return fmt.Errorf("%w: it reaches %d of the %d relays that it picked", ErrEclipsed, chosen, s.Wanted)
	}
	return nil
}

func (h *Host) checkTickets(s overlay.Status) error {
	switch {
	case s.Party != "" && !s.Drawing:
		return fmt.Errorf("%w: it is a relay of %q, and lacks the ticket key that the index names", ErrNoTickets, s.Party)
	case s.Party == "" && len(h.cfg.TicketKeys) > 0:
		return fmt.Errorf("%w: the present index does not list its key, so it only follows", ErrNoTickets)
	}
	return nil
}

func checkForks(s chainsync.Stats) error {
	if s.DeepForks == 0 {
		return nil
	}
	return fmt.Errorf("%w: %d of %d; if theirs is the network's chain, restart from a checkpoint of it", ErrDeepFork, s.DeepForks, s.Links)
}

func (h *Host) checkClock(s chainsync.Stats) error {
	network := h.cfg.Network
	if s.ClockLag > network.Overlay.Skew {
		return fmt.Errorf("%w: blocks come %v before their slots, so it is probably behind", ErrClockSkew, s.ClockLag.Round(time.Millisecond))
	}
	if least := slices.Min(h.delays[:]); least > network.SlotLength+network.Overlay.Skew+lateMargin {
		return fmt.Errorf("%w: new blocks come at least %v after their slots begin, so it is ahead or the network is slow",
			ErrClockSkew, least.Round(time.Millisecond))
	}
	return nil
}
