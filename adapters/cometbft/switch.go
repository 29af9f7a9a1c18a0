package cometbft

import (
	"context"
	"net"
	"slices"
	"strings"
	"sync"

	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/p2p"
	prototypes "github.com/cosmos/gogoproto/types"

	"github.com/stakemesh/stakemesh/adapters/cometbft/internal/peers"
)

// A dialler dials through CometBFT's switch, and remembers what for. The switch
// announces a new peer before the dial returns.
type dialler struct {
	sw         *p2p.Switch
	self       p2p.ID
	logger     log.Logger
	persistent []string // as config.toml gives them
	origins    sync.Map // p2p.ID to peers.Origin, for the dials under way
}

// dial blocks, and reports whether it made a connection.
func (d *dialler) dial(address *p2p.NetAddress, origin peers.Origin) bool {
	if address.ID == d.self || !d.sw.IsRunning() {
		return false
	}
	if _, busy := d.origins.LoadOrStore(address.ID, origin); busy {
		return false
	}
	defer d.origins.Delete(address.ID)
	err := d.sw.DialPeerWithAddress(address)
	if err != nil {
		d.logger.Debug("Dial failed", "address", address, "err", err)
	}
	return err == nil
}

// dialString is dial for id@host:port. It looks the host up each time.
//
// A persistent peer is dialled at its configured address. CometBFT stops reconnecting to one
// that is being dialled already, and starts again only if a dial of that address fails.
func (d *dialler) dialString(text string, origin peers.Origin) bool {
	if i := slices.IndexFunc(d.persistent, func(peer string) bool { return idOf(peer) == idOf(text) }); i >= 0 {
		text = d.persistent[i]
	}
	address, err := p2p.NewNetAddressString(text)
	if err != nil {
		d.logger.Debug("Dial failed", "address", text, "err", err)
		return false
	}
	return d.dial(address, origin)
}

// idOf returns the ID of a peer that is written as in config.toml, with or without an address.
func idOf(peer string) p2p.ID {
	id, _, _ := strings.Cut(strings.TrimPrefix(peer, "tcp://"), "@")
	return p2p.ID(id)
}

func (d *dialler) origin(p p2p.Peer) peers.Origin {
	if !p.IsOutbound() {
		return peers.Accepted
	}
	if origin, ours := d.origins.Load(p.ID()); ours {
		return origin.(peers.Origin)
	}
	return peers.Manual
}

// wireKey is the key under which a p2p.Peer stores its wire.
const wireKey = "stakemesh.wire"

// A wire joins one of CometBFT's peers to its place in the table.
type wire struct {
	sw    *p2p.Switch
	peer  p2p.Peer
	place peers.Peer
	added chan struct{} // closed once the table has been told
}

func (w *wire) Send(frame []byte) bool {
	return w.peer.TrySend(p2p.Envelope{ChannelID: Channel, Message: &prototypes.BytesValue{Value: frame}}) || !w.peer.IsRunning()
}

// Drop does its work apart, since the switch calls every reactor.
func (w *wire) Drop(fault error) {
	go func() {
		if fault != nil {
			w.sw.StopPeerForError(w.peer, fault)
		} else if w.peer.IsRunning() {
			w.sw.StopPeerGracefully(w.peer)
		}
	}()
}

// hooks keeps the methods of p2p.Reactor off the surface of [Reactor].
type hooks struct {
	p2p.BaseReactor
	r *Reactor
}

func (h *hooks) OnStart() error { return h.r.start() }
func (h *hooks) OnStop()        { h.r.stop() }

func (*hooks) GetChannels() []*p2p.ChannelDescriptor {
	return []*p2p.ChannelDescriptor{{
		ID:                  Channel,
		Priority:            5,
		SendQueueCapacity:   peers.SendQueue,
		RecvMessageCapacity: peers.MaxFrameSize,
		MessageType:         &prototypes.BytesValue{},
	}}
}

func (h *hooks) InitPeer(p p2p.Peer) p2p.Peer {
	w := &wire{sw: h.r.dialler.sw, peer: p, added: make(chan struct{})}
	info, _ := p.NodeInfo().(p2p.DefaultNodeInfo)
	host, _, _ := net.SplitHostPort(p.RemoteAddr().String())
	w.place = peers.Peer{
		Wire:    w,
		Key:     relayKey(p.ID()),
		Host:    host,
		Origin:  h.r.dialler.origin(p),
		Kept:    p.IsPersistent() || slices.Contains(h.r.named, relayKey(p.ID())),
		Adapter: info.HasChannel(Channel),
	}
	p.Set(wireKey, w)
	return p
}

// AddPeer waits for the table, so that the switch accepts no faster than room is made.
func (h *hooks) AddPeer(p p2p.Peer) {
	w := p.Get(wireKey).(*wire)
	defer close(w.added)
	h.r.do(func(c *core) {
		if p.IsRunning() { // or RemovePeer may have come first
			c.table.Add(&w.place)
		}
	})
}

func (h *hooks) RemovePeer(p p2p.Peer, _ any) {
	w := p.Get(wireKey).(*wire)
	h.r.do(func(c *core) { c.table.Remove(&w.place) })
}

// Receive waits for the table, so that a peer has one frame in memory at a time. The
// switch reads from a peer before it announces it.
func (h *hooks) Receive(e p2p.Envelope) {
	w := e.Src.Get(wireKey).(*wire)
	select {
	case <-w.added:
		h.r.do(func(c *core) { c.table.Receive(&w.place, e.Message.(*prototypes.BytesValue).Value) })
	case <-e.Src.Quit():
	}
}

// do runs f on the event loop and waits for it. It does nothing unless the reactor runs.
func (r *Reactor) do(f func(*core)) {
	if loop := r.loop.Load(); loop != nil {
		_ = loop.Do(context.Background(), func() { f(r.core) })
	}
}
