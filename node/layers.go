package node

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/bilateral/chainsync"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/gossip"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// layers is the protocol code that a host runs, from the top down.
type layers struct {
	consensus Consensus
	sync      *watchedSync
	chains    *chainsync.Endpoint
	gossip    *gossip.Gossip // nil if it is off

	delays [lateBlocks]time.Duration // of the latest blocks, while each was the newest
}

// assemble builds πsync on the endpoint, and starts the consensus code on it.
func (h *Host) assemble() (err error) {
	cfg, rules := h.cfg, h.consensus.Rules()
	if rules == nil {
		return fmt.Errorf("%w: the Consensus has no Rules", ErrConfig)
	}
	if err := checkEncoding(rules, cfg.Network.Genesis.Header); err != nil {
		return fmt.Errorf("%w: the genesis header: %w", ErrConfig, err)
	}
	random := rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	h.chains, err = chainsync.New(chainsync.Config{
		Clock: h.loop, Rules: rules, Store: cfg.Store, FinalDepth: cfg.Network.FinalDepth, Rand: random,
		Hooks: chainsync.Hooks{
			BlockArrived: func(b chain.Block) { h.loop.Post(func() { h.blockArrived(b) }) },
			StoreFailed: func(err error) {
				if !errors.Is(err, chain.ErrNotFound) { // a store may drop old forks
					_ = h.storeFailed(err)
				}
			},
		},
	})
	if err != nil {
		return err
	}
	var protocols []overlay.Protocol
	if cfg.Gossip.Validate != nil {
		if h.gossip, err = gossip.New(h.loop, cfg.Gossip); err != nil {
			return err
		}
		protocols = append(protocols, h.gossip)
	}
	if cfg.Protocols != nil {
		protocols = append(protocols, cfg.Protocols(h.loop)...)
	}
	if slices.Contains(protocols, nil) {
		return fmt.Errorf("%w: one of Protocols is nil", ErrConfig)
	}
	protocol, err := fsync.NewProtocol(fsync.ProtocolConfig{
		Bilateral: h.chains,
		Prefer:    rules.Prefer,
		Overlay: overlay.Config{
			Params: cfg.Network.Overlay, Clock: h.loop, Net: h.endpoint, Verifier: cfg.Network.VRF, Rand: random,
			Keys: cfg.TicketKeys, Protocols: protocols, Private: cfg.Private, Follow: max(cfg.Follow, 0),
			MaxFollowers: cfg.MaxFollowers, MaxFollowersPerHost: cfg.MaxFollowersPerHost,
			OnRefuse: func(peer stake.RelayKey, reason overlay.Refusal) {
				cfg.Logger.Debug("refused a link", "peer", peer, "reason", reason)
			},
			OnLinkDown: func(peer stake.RelayKey, reason error) {
				cfg.Logger.Debug("a link ended", "peer", peer, "reason", reason)
			},
		},
	})
	if err != nil {
		return err
	}
	h.sync = &watchedSync{Protocol: protocol, prefer: rules.Prefer}
	return h.consensus.Start(h.sync)
}

// dismantle closes whatever assemble got to.
func (h *Host) dismantle() {
	if h.consensus != nil {
		h.consensus.Close()
	}
	if h.sync != nil {
		h.sync.Close()
	}
	if h.chains != nil {
		h.chains.Close()
	}
}

func (h *Host) blockArrived(b chain.Block) {
	delay := h.loop.Now().Sub(clock.Start(h.loop, b.Header.Slot))
	newest := b.Header.Height >= h.chains.Stats().BestHeight
	if newest {
		copy(h.delays[1:], h.delays[:])
		h.delays[0] = delay
	} else {
		clear(h.delays[:]) // a node that catches up gets old blocks, whatever its clock says
	}
	if h.cfg.OnBlock != nil {
		h.cfg.OnBlock(b, delay, newest)
	}
}

// knows reports whether a key is a private peer's, or in a recent directory.
func (h *Host) knows(key stake.RelayKey) bool {
	return slices.ContainsFunc(h.cfg.Private, func(r stake.Relay) bool { return r.Key == key }) ||
		h.sync != nil && slices.ContainsFunc(h.sync.indexes, func(index *stake.Index) bool {
			_, listed := index.FindRelay(key)
			return listed
		})
}

// watchedSync is πsync, which notes for the host what the consensus code gives it.
type watchedSync struct {
	*fsync.Protocol
	prefer  chain.Order
	chain   chain.Chain
	indexes []*stake.Index // the latest, oldest first
}

func (s *watchedSync) Setup(index *stake.Index, c chain.Chain, wake func()) error {
	err := s.Protocol.Setup(index, c, wake)
	if err == nil {
		s.chain, s.indexes = c, []*stake.Index{index}
	}
	return err
}

func (s *watchedSync) SetIndex(from clock.Slot, index *stake.Index) error {
	err := s.Protocol.SetIndex(from, index)
	if err == nil {
		s.indexes = append(slices.Delete(s.indexes, 0, max(len(s.indexes)+1-knownIndexes, 0)), index)
	}
	return err
}

func (s *watchedSync) SetChain(c chain.Chain) {
	if s.prefer.Better(c, s.chain) {
		s.chain = c
	}
	s.Protocol.SetChain(c)
}
