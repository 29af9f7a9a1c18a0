package node

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/stakemesh/stakemesh/bilateral/chainsync"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/internal/schedule"
	"github.com/stakemesh/stakemesh/mesh"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// layer is what a host runs on its mesh. It is a [mesh.Layer].
type layer struct {
	cfg  Config
	core mesh.Core
	loop *clock.Loop

	// The protocol code, from the top down. It is owned by the loop.
	consensus Consensus
	sync      *watchedSync
	chains    *chainsync.Endpoint
	gossip    *sharedGossip                              // nil if it is off
	epochs    schedule.Schedule[clock.Slot, stake.Index] // the present one, and those to come
	delays    [lateBlocks]time.Duration                  // of the latest blocks, while each was the newest

	entering sync.Mutex     // orders enter against awaitCallers
	callers  sync.WaitGroup // those who use the store from outside the loop
}

// Protocols builds πsync, and what runs beside it.
func (l *layer) Protocols() (_ []overlay.Protocol, err error) {
	cfg, rules := l.cfg, l.consensus.Rules()
	if rules == nil {
		return nil, fmt.Errorf("%w: the Consensus has no Rules", ErrConfig)
	}
	if err := checkForm(rules, cfg.Network.Genesis); err != nil {
		return nil, fmt.Errorf("%w: the genesis: %w", ErrConfig, err)
	}
	l.epochs = schedule.New[clock.Slot](cfg.Network.Index)
	l.chains, err = chainsync.New(chainsync.Config{
		Clock: l.loop, Rules: rules, Store: cfg.Store, FinalDepth: cfg.Network.FinalDepth,
		Broadcast: l.core.Broadcast(), MayPublish: l.mayPublish, MaxUploadRate: cfg.MaxUploadRate,
		OnBlock: func(b chain.Block) { l.loop.Post(func() { l.blockArrived(b) }) },
		OnStoreError: func(err error) {
			if !errors.Is(err, chain.ErrNotFound) { // a store may drop old forks
				_ = l.storeFailed(err)
			}
		},
	})
	if err != nil {
		return nil, err
	}
	protocol, err := fsync.NewProtocol(fsync.ProtocolConfig{
		Bilateral: l.chains, Prefer: rules.Prefer, Links: links{l}, Overlay: overlay.Config{Params: cfg.Network.Overlay, Clock: l.loop},
	})
	if err != nil {
		return nil, err
	}
	l.sync = &watchedSync{Protocol: protocol, prefer: rules.Prefer}
	protocols := []overlay.Protocol{protocol.LinkProtocol()}
	if cfg.Gossip.Validate != nil {
		if l.gossip, err = newSharedGossip(l.loop, cfg.Gossip); err != nil {
			return nil, err
		}
		protocols = append(protocols, l.gossip)
	}
	if cfg.Protocols != nil {
		protocols = append(protocols, cfg.Protocols(l.loop)...)
	}
	if slices.Contains(protocols, nil) {
		return nil, fmt.Errorf("%w: one of Protocols is nil", ErrConfig)
	}
	return protocols, nil
}

func (l *layer) Start() error { return l.consensus.Start(l.sync) }

// Close closes whatever Protocols got to.
func (l *layer) Close() {
	l.consensus.Close()
	if l.sync != nil {
		l.sync.Close()
	}
	if l.chains != nil {
		l.chains.Close()
	}
}

func (l *layer) mayPublish(h *chain.Header, party stake.PartyID) bool {
	if l.cfg.MayPublish != nil {
		return l.cfg.MayPublish(h, party)
	}
	_, issuerIsParty := l.epochs.At(h.Slot).Find(stake.PartyID(h.Issuer))
	return !issuerIsParty || stake.PartyID(h.Issuer) == party
}

func (l *layer) blockArrived(b chain.Block) {
	delay := l.loop.Now().Sub(clock.Start(l.loop, b.Header.Slot))
	newest := b.Header.Height >= l.chains.Stats().BestHeight
	if newest {
		copy(l.delays[1:], l.delays[:])
		l.delays[0] = delay
	} else {
		clear(l.delays[:]) // a node that catches up gets old blocks, whatever its clock says
	}
	if l.cfg.OnBlock != nil {
		l.cfg.OnBlock(Arrival{Block: b, Delay: delay, Newest: newest})
	}
}

// storeFailed stops the node: one that cannot keep blocks can neither follow the
// chain nor serve it.
func (l *layer) storeFailed(err error) error {
	err = fmt.Errorf("%w: %w", ErrStore, err)
	l.core.Mesh().Stop(err)
	return err
}

// enter fails if the node has stopped, and otherwise makes Close wait for l.callers.Done.
func (l *layer) enter() error {
	l.entering.Lock()
	defer l.entering.Unlock()
	m := l.core.Mesh()
	select {
	case <-m.Done():
	default:
		l.callers.Add(1)
		return nil
	}
	if cause := m.Err(); cause != nil {
		return fmt.Errorf("%w: %w", ErrClosed, cause)
	}
	return ErrClosed
}

// awaitCallers is called once the node has stopped.
func (l *layer) awaitCallers() {
	l.entering.Lock()
	l.entering.Unlock() //nolint:staticcheck // whoever was entering has now done so
	l.callers.Wait()
}

// links is the mesh's overlay, as πsync uses it.
type links struct{ layer *layer }

func (k links) Status() overlay.Status { return k.layer.core.Overlay().Status() }
func (k links) Close()                 { k.layer.core.Overlay().Close() }

func (k links) SetIndex(from clock.Slot, index *stake.Index) error {
	err := k.layer.core.SetIndex(from, index)
	if err == nil {
		k.layer.epochs.Set(from, index)
		k.layer.epochs.DropBefore(clock.Current(k.layer.loop))
	}
	return err
}

// watchedSync is πsync, which notes for the host the chain that the consensus code gives it.
type watchedSync struct {
	*fsync.Protocol
	prefer chain.Order
	chain  chain.Chain
}

func (w *watchedSync) Setup(index *stake.Index, c chain.Chain, wake func()) error {
	err := w.Protocol.Setup(index, c, wake)
	if err == nil {
		w.chain = c
	}
	return err
}

func (w *watchedSync) SetChain(c chain.Chain) {
	if w.prefer.Better(c, w.chain) {
		w.chain = c
	}
	w.Protocol.SetChain(c)
}
