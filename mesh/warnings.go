package mesh

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// What [Status.Warnings] wrap. None stops the node.
var (
	// ErrEclipsed says that most of the neighbours that the node picked are out of reach.
	ErrEclipsed = errors.New("the node looks eclipsed")
	// ErrUnreachable says that the node is a validator's relay, and that nobody has
	// dialled it for so long that many should have.
	ErrUnreachable = errors.New("nobody seems able to dial this relay")
	// ErrDuplicateKey says that, by its neighbours' word, another node runs with the same Key.
	ErrDuplicateKey = errors.New("another machine seems to run with this node's key")
	// ErrNoTickets says that a node which is meant to be a relay draws no tickets.
	ErrNoTickets = errors.New("the node draws no tickets")
	// ErrOutOfStep says that most of the relays that the node picked refuse its tickets,
	// because they have other validators or another seed. That is normal while it catches up.
	ErrOutOfStep = errors.New("the node's validators or seed are not the network's")
	// ErrStuck says that a callback, which it names, has not returned. Other messages go on.
	ErrStuck = errors.New("a callback is stuck")
)

func (m *Mesh) warnings(st overlay.Status) []error {
	contested, duplicate := m.duplicates.check(m.self, st, m.present().Len(), m.loop.Now())
	all := []error{duplicate, m.checkLinks(st, contested), m.checkReachable(st), m.checkTickets(st), checkDisputes(st)}
	return append(slices.DeleteFunc(all, func(err error) bool { return err == nil }), m.checkCalls()...)
}

// checkLinks counts only the links that the node chose: others prove nothing, as
// an attacker can choose the node. Relays that it contests with a duplicate of itself
// are within reach. A liar gains nothing by that, as it could as well keep its link up.
func (m *Mesh) checkLinks(st overlay.Status, contested map[stake.RelayKey]bool) error {
	chosen := len(contested)
	for _, l := range st.Links {
		dialled := func(r stake.Relay) bool { return r.Key == l.Peer && r.Address != "" }
		if !contested[l.Peer] && (l.Kind == overlay.Outbound || l.Kind == overlay.Following || slices.ContainsFunc(m.cfg.Private, dialled)) {
			chosen++
		}
	}
	alone := st.Party != "" && m.present().Len() == 1
	var warning error
	switch {
	case len(st.Links)+len(contested) == 0 && !alone:
		warning = fmt.Errorf("%w: it has no link", ErrEclipsed)
	case 2*chosen < st.Wanted && st.Wanted > 1:
		warning = fmt.Errorf("%w: it reaches %d of the %d relays that it picked", ErrEclipsed, chosen, st.Wanted)
	}
	if warning != nil && m.lastDial != nil {
		return fmt.Errorf("%w; %w", warning, m.lastDial)
	}
	return warning
}

func (m *Mesh) checkReachable(st overlay.Status) error {
	if st.Party == "" || st.MissedDials < maxMissedDials {
		return nil
	}
	return fmt.Errorf("%w: at least %.0f others should have by now, and none has; check that UDP to its listed address %q "+
		"gets through the firewall and any address translation to its socket at %v", ErrUnreachable, st.MissedDials, m.listedAddress(m.self), m.Addr())
}

func (m *Mesh) checkTickets(st overlay.Status) error {
	switch {
	case st.Party != "" && !st.Drawing:
		return fmt.Errorf("%w: it is a relay of %q, and lacks the ticket key that the index names", ErrNoTickets, st.Party)
	case st.Party == "" && len(m.cfg.TicketKeys) > 0 && !m.awaitsFirstDraw():
		return fmt.Errorf("%w: the present index does not list its key, so it only follows", ErrNoTickets)
	}
	return nil
}

// awaitsFirstDraw reports whether the node's validator has joined after the snapshot in force.
func (m *Mesh) awaitsFirstDraw() bool {
	return m.validators.height() > 0 && m.present().Address(m.self) != ""
}

func checkDisputes(st overlay.Status) error {
	if 2*st.Disputed <= st.Picked {
		return nil
	}
	return fmt.Errorf("%w: %d of the %d relays that it picked refuse its tickets for that; if its chain is up to date, "+
		"check the validators and seeds that it was given, those from before its last restart included", ErrOutOfStep, st.Disputed, st.Picked)
}
