package mesh

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/gossip"
	"github.com/stakemesh/stakemesh/internal/schedule"
	"github.com/stakemesh/stakemesh/mesh/internal/request"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// stack is the protocol code that a mesh runs, from the top down, and what the mesh
// notes about it.
type stack struct {
	layer      Layer // nil if there is none
	topics     map[string]*Topic
	services   map[string]*Service
	broadcast  *broadcast.Protocol
	pools      *gossip.Topics
	requests   *request.Protocol
	overlay    *overlay.Overlay
	dismantled bool

	publishers schedule.Schedule[clock.Slot, stake.Index] // the validators now, and those to come

	indexes []*stake.Index // the latest for draws, oldest first
	drawn   clock.Slot     // where the last snapshot that the overlay has comes into force
	resting bool           // it has just been given one

	neighbours    *neighbourLog
	linksChanged  chan struct{} // closed and replaced when a neighbour comes or goes
	lastDial      error         // why the latest attempt to connect failed, if any has
	duplicates    duplicateWatch
	callsUnderWay map[*call]bool
}

func (m *Mesh) assemble() (err error) {
	cfg, genesis := m.cfg, m.validators.genesis
	m.topics, m.services, m.callsUnderWay = map[string]*Topic{}, map[string]*Service{}, map[*call]bool{}
	m.neighbours, m.linksChanged, m.duplicates = newNeighbourLog(m.loop, cfg.Logger), make(chan struct{}), duplicateWatch{}
	m.publishers, m.indexes, m.drawn = schedule.New[clock.Slot](genesis), []*stake.Index{genesis}, schedule.Always

	m.broadcast, err = broadcast.New(broadcast.Config{
		Clock: m.loop, Network: cfg.Network.Overlay.Network, Self: m.self, Signer: cfg.Key,
		SignsFor: func(peer stake.RelayKey) bool { return slices.Contains(cfg.Private, stake.Relay{Key: peer}) },
	}, genesis)
	if err != nil {
		return err
	}
	m.pools, m.requests = gossip.NewTopics(m.loop), request.New(m.loop)
	var protocols []overlay.Protocol
	if m.layer != nil {
		if protocols, err = m.layer.Protocols(); err != nil {
			return err
		}
	}
	m.overlay, err = overlay.New(overlay.Config{
		Params: cfg.Network.Overlay, Clock: m.loop, Net: m.endpoint, VRF: cfg.Network.VRF,
		Rand:       rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())),
		Protocols:  slices.Concat(protocols, []overlay.Protocol{m.broadcast, m.pools, m.requests}),
		TicketKeys: cfg.TicketKeys, Private: cfg.Private, Follow: max(cfg.Follow, 0), SwitchGrace: max(cfg.SwitchGrace, 0),
		MaxFollowers: cfg.MaxFollowers, MaxFollowersPerHost: cfg.MaxFollowersPerHost,
		OnLinkUp: m.linkUp, OnLinkDown: m.linkDown,
		OnRefuse: func(peer stake.RelayKey, reason overlay.Refusal) {
			cfg.Logger.Debug("refused a link", "peer", peer, "reason", reason)
		},
	}, genesis)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrConfig, err)
	}
	if present := m.validators.present; present != genesis { // from Config.History
		m.setPresent(schedule.Always, present)
	}
	m.applySnapshots()
	if m.layer != nil {
		return m.layer.Start()
	}
	return nil
}

// dismantle closes whatever assemble got to.
func (m *Mesh) dismantle() {
	m.dismantled = true
	if m.layer != nil {
		m.layer.Close()
	}
	if m.overlay != nil {
		m.overlay.Close()
	}
	if m.broadcast != nil {
		m.broadcast.Close()
	}
}

// setDraws gives the index for the tickets from a slot on.
func (m *Mesh) setDraws(from clock.Slot, index *stake.Index) error {
	if err := m.overlay.SetIndex(from, index); err != nil {
		return err
	}
	if from == schedule.Always {
		m.indexes = nil
	}
	m.indexes = append(slices.Delete(m.indexes, 0, max(len(m.indexes)+1-knownIndexes, 0)), index)
	return nil
}

// setPublishers gives the validators who may publish from a slot on.
func (m *Mesh) setPublishers(from clock.Slot, index *stake.Index) error {
	m.publishers.Set(from, index)
	m.publishers.DropBefore(clock.Current(m.loop))
	return m.broadcast.SetIndex(from, index)
}

// present returns the validators who may publish now.
func (m *Mesh) present() *stake.Index { return m.publishers.At(clock.Current(m.loop)) }

// knows reports whether a key is a private peer's, or a recent validator's.
func (m *Mesh) knows(key stake.RelayKey) bool {
	return slices.ContainsFunc(m.cfg.Private, func(r stake.Relay) bool { return r.Key == key }) || m.listedAddress(key) != ""
}

// listedAddress returns a relay's present address, or else its latest, or nothing if no recent index lists it.
func (m *Mesh) listedAddress(key stake.RelayKey) string {
	if m.publishers == nil { // the transport may ask before the node is assembled
		return ""
	}
	address := m.present().Address(key)
	for i := len(m.indexes) - 1; i >= 0 && address == ""; i-- {
		address = m.indexes[i].Address(key)
	}
	return address
}

func (m *Mesh) dialFailed(to stake.Relay, err error) {
	m.lastDial = fmt.Errorf("the last dial that failed, of %q: %w", to.Address, err)
}
