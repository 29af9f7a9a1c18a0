package mesh

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// Neighbour is a node to which this one has a link.
type Neighbour struct {
	Key   stake.RelayKey
	Party stake.PartyID    // the validator whose relay it is, or empty
	Kind  overlay.LinkKind // who picked whom
	RTT   time.Duration
}

func neighbourOf(l overlay.LinkStatus) Neighbour { return Neighbour{l.Peer, l.Party, l.Kind, l.RTT} }

// Neighbours returns the present neighbours, in the order of their keys. A node that has stopped has none.
func (m *Mesh) Neighbours() (all []Neighbour) {
	_ = m.try(context.Background(), func() error {
		for _, l := range m.overlay.Status().Links {
			all = append(all, neighbourOf(l))
		}
		return nil
	})
	return all
}

// NeighbourEvent says that a neighbour has come or gone. It describes the neighbour as it came.
type NeighbourEvent struct {
	Neighbour
	Gone bool
}

// WatchNeighbours yields an event for each present neighbour, and then one whenever a
// neighbour comes or goes, until the context ends or the node stops. Nothing piles up behind
// a slow loop: it is not told of a link that came and went while its body ran.
func (m *Mesh) WatchNeighbours(ctx context.Context) iter.Seq[NeighbourEvent] {
	return func(yield func(NeighbourEvent) bool) {
		var told, open map[stake.RelayKey]neighbour
		var changed <-chan struct{}
		for m.try(ctx, func() error { open, changed = maps.Clone(m.neighbours.open), m.linksChanged; return nil }) == nil {
			for _, e := range slices.Concat(missing(told, open, true), missing(open, told, false)) {
				if !yield(e) {
					return
				}
			}
			told = open
			select {
			case <-changed:
			case <-ctx.Done():
			case <-m.Done():
			}
		}
	}
}

// missing returns an event for each link of one set that the other lacks.
func missing(these, those map[stake.RelayKey]neighbour, gone bool) (events []NeighbourEvent) {
	for key, n := range these {
		if those[key].number != n.number {
			events = append(events, NeighbourEvent{neighbourOf(n.LinkStatus), gone})
		}
	}
	return events
}

func (m *Mesh) linkUp(l overlay.LinkStatus) {
	m.neighbours.came(l)
	m.signalLinks()
}

func (m *Mesh) linkDown(peer stake.RelayKey, reason error) {
	m.duplicates.linkEnded(m.neighbours.went(peer, reason), reason, m.loop.Now())
	m.signalLinks()
}

func (m *Mesh) signalLinks() {
	close(m.linksChanged)
	m.linksChanged = make(chan struct{})
}

// Ban ends any link with a peer and refuses it for a time, or until [Mesh.Unban] if d is zero.
// A negative d does nothing. No ban outlasts the node. The reason is logged, and told to the peer. What
// the peer publishes still comes by way of others: refuse that in Screen or Validate. Ban does not wait.
func (m *Mesh) Ban(peer stake.RelayKey, d time.Duration, reason string) {
	m.post(func() { m.overlay.Ban(peer, d, errors.New(cmp.Or(reason, "by the application"))) })
}

// Unban lifts a peer's ban, whether [Mesh.Ban] or a verdict placed it. It does not wait.
func (m *Mesh) Unban(peer stake.RelayKey) {
	m.post(func() {
		if m.overlay.Unban(peer) {
			m.cfg.Logger.Info("lifted a ban", "peer", peer)
		}
	})
}
