// Package stakesub keeps a running GossipSub supplied with neighbours that are drawn by
// stake and verified, as in "The Generals' Scuttlebutt". The chain keeps its topics,
// validators and wire format, and nodes without this package still take part.
// See docs/libp2p.md for what that guarantees.
package stakesub

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/stakemesh/stakemesh/adapters/libp2p/hostnet"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/mesh"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// syncPeriod is how often GossipSub is told of changes. A link can gain or lose its
// ticket without opening or closing, so there is no event to wait for.
const syncPeriod = 250 * time.Millisecond

// Config describes a [Feed].
type Config struct {
	// Mesh describes the node that draws the neighbours. Its Key defaults to
	// [hostnet.Key] of the host's identity. Leave out Transport, Listen and Socket.
	Mesh mesh.Config
	// AnnounceOnly keeps the neighbours connected, and does not make them direct peers.
	// Those outside GossipSub's mesh then fetch what they have missed, which is slower
	// under attack and cheaper otherwise. GossipSub's GossipFactor must be 1, so that it
	// announces to every peer. All nodes of a network should use the same mode.
	AnnounceOnly bool
	// Keep lists direct peers of your own. The feed neither adds nor removes them. Give them
	// to GossipSub with AddDirectPeer: WithDirectPeers starts a goroutine that reads the
	// direct peers without a lock, a second later, while the feed changes them.
	Keep []peer.ID
}

// Feed supplies one GossipSub with neighbours. It is safe for concurrent use.
type Feed struct {
	mesh     *mesh.Mesh
	endpoint *hostnet.Endpoint
	router   *pubsub.PubSub
	cfg      Config
	stopped  chan struct{}

	mu    sync.Mutex
	peers map[peer.ID]stake.RelayKey // written by run alone
}

// Attach starts to supply a GossipSub that runs on h. The context bounds the start alone:
// the feed runs until it is closed, which should be before the host is.
func Attach(ctx context.Context, h host.Host, router *pubsub.PubSub, cfg Config) (_ *Feed, err error) {
	switch {
	case h == nil || router == nil:
		return nil, errors.New("stakesub: the host or the PubSub is nil")
	case cfg.Mesh.Transport != nil:
		return nil, errors.New("stakesub: the mesh runs on the host, so leave out its Transport")
	}
	if err := router.RemoveDirectPeer(h.ID()); err != nil { // which changes nothing
		return nil, fmt.Errorf("stakesub: want a running GossipSub: %w", err)
	}
	if cfg.Mesh.Key == nil {
		if cfg.Mesh.Key, err = hostnet.Key(h.Peerstore().PrivKey(h.ID())); err != nil {
			return nil, err
		}
	}
	cfg.Keep = slices.Clone(cfg.Keep)
	f := &Feed{router: router, cfg: cfg, stopped: make(chan struct{})}
	cfg.Mesh.Transport = func(transport mesh.TransportConfig) (_ fnet.Endpoint, err error) {
		f.endpoint, err = hostnet.Open(h, transport)
		return f.endpoint, err
	}
	if f.mesh, err = mesh.Open(ctx, cfg.Mesh); err != nil {
		return nil, err
	}
	go f.run()
	return f, nil
}

// Mesh returns the node that draws the neighbours. Tell it of each final block with
// Advance, and ask it for its Status. Its own topics and services work too.
func (f *Feed) Mesh() *mesh.Mesh { return f.mesh }

// Neighbour returns the relay key of a peer that the feed supplies at present. GossipSub
// ignores the scores of direct peers, so use Mesh().Ban on one that sends invalid messages.
// It may be called from GossipSub's validators and score functions.
func (f *Feed) Neighbour(id peer.ID) (key stake.RelayKey, ok bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	key, ok = f.peers[id]
	return key, ok
}

// Close takes back the direct peers and closes the mesh. GossipSub, the host and its
// connections go on. It may be called twice.
func (f *Feed) Close() error {
	err := f.mesh.Close()
	<-f.stopped
	return err
}

func (f *Feed) run() {
	defer close(f.stopped)
	ticker := time.NewTicker(syncPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			if err := f.supply(f.neighbours()); err != nil {
				f.mesh.Stop(fmt.Errorf("GossipSub has stopped: %w", err))
			}
		case <-f.mesh.Done():
			_ = f.supply(nil) // a GossipSub that has stopped needs no telling
			return
		}
	}
}

// neighbours leaves out followers and the followed. Anyone can follow, and a direct peer
// is sent everything and is exempt from scoring.
func (f *Feed) neighbours() map[peer.ID]stake.RelayKey {
	peers := map[peer.ID]stake.RelayKey{}
	for _, n := range f.mesh.Neighbours() {
		if id, linked := f.endpoint.PeerID(n.Key); linked && n.Kind != overlay.Follower && n.Kind != overlay.Following {
			peers[id] = n.Key
		}
	}
	return peers
}

// supply makes these peers the present ones.
func (f *Feed) supply(now map[peer.ID]stake.RelayKey) (err error) {
	f.mu.Lock()
	before := f.peers
	f.peers = now
	f.mu.Unlock()
	if f.cfg.AnnounceOnly {
		return nil
	}
	for _, id := range f.onlyIn(now, before) {
		// Without addresses, which GossipSub would keep for ever. The mesh does the dialling.
		err = errors.Join(err, f.router.AddDirectPeer(peer.AddrInfo{ID: id}))
	}
	for _, id := range f.onlyIn(before, now) {
		err = errors.Join(err, f.router.RemoveDirectPeer(id))
	}
	return err
}

// onlyIn returns the peers of these that are neither among those nor kept.
func (f *Feed) onlyIn(these, those map[peer.ID]stake.RelayKey) []peer.ID {
	return slices.DeleteFunc(slices.Collect(maps.Keys(these)), func(id peer.ID) bool {
		_, shared := those[id]
		return shared || slices.Contains(f.cfg.Keep, id)
	})
}
