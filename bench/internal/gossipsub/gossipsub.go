// Package gossipsub runs go-libp2p-pubsub on the workload: real libp2p hosts
// over QUIC, 10 random dials a node, and unsigned messages with content ids.
package gossipsub

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/stakemesh/stakemesh/bench/internal/workload"
)

// dials gives a node 19 or 20 peers, as many as our overlay gives it.
const dials = 10

// Setting is a choice of GossipSub's parameters.
type Setting string

// The settings.
const (
	// Library is the library's defaults: D = 6 and a heartbeat of 1 s.
	Library Setting = "library"
	// Ethereum is Ethereum's mesh: D = 8, Dlo = 6 and a heartbeat of 700 ms.
	Ethereum Setting = "ethereum"
)

func (s Setting) params() pubsub.GossipSubParams {
	params := pubsub.DefaultGossipSubParams()
	if s == Ethereum {
		params.D, params.Dlo, params.HeartbeatInterval = 8, 6, 700*time.Millisecond
	}
	return params
}

// side is the nodes of one run.
type side struct {
	ctx     context.Context
	cancel  context.CancelFunc
	hosts   []*host
	topics  []*pubsub.Topic
	readers sync.WaitGroup
}

// Start is a [workload.Start].
func (s Setting) Start(w *workload.Workload, network *workload.Network, arrived func(node int, body []byte)) (workload.Side, error) {
	nodes := &side{}
	nodes.ctx, nodes.cancel = context.WithCancel(context.Background())
	for node := range w.Spec.Nodes {
		h, err := newHost(network.Socket(node))
		if err != nil {
			return nil, errors.Join(err, nodes.Close())
		}
		nodes.hosts = append(nodes.hosts, h)
	}
	if err := nodes.connect(w); err != nil {
		return nil, errors.Join(err, nodes.Close())
	}
	for node, h := range nodes.hosts {
		if err := nodes.subscribe(h, s, w.Spec.Size, func(body []byte) { arrived(node, body) }); err != nil {
			return nil, errors.Join(err, nodes.Close())
		}
	}
	return nodes, nil
}

// connect has each node dial others, drawn uniformly.
func (s *side) connect(w *workload.Workload) error {
	rng := w.Rand("gossipsub dials")
	var group errgroup.Group
	dialled := make(map[[2]int]bool)
	for from, h := range s.hosts {
		others := slices.DeleteFunc(rng.Perm(len(s.hosts)), func(to int) bool { return to == from })
		for _, to := range others[:min(dials, len(others))] {
			if dialled[[2]int{to, from}] {
				continue // a pair shares one connection
			}
			dialled[[2]int{from, to}] = true
			group.Go(func() error {
				if err := h.Connect(s.ctx, peer.AddrInfo{ID: s.hosts[to].ID(), Addrs: s.hosts[to].Addrs()}); err != nil {
					return fmt.Errorf("node %d dials node %d: %w", from, to, err)
				}
				return nil
			})
		}
	}
	return group.Wait()
}

func (s *side) subscribe(h *host, setting Setting, size int, arrived func(body []byte)) error {
	router, err := pubsub.NewGossipSub(s.ctx, h,
		pubsub.WithGossipSubParams(setting.params()),
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign),
		pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(contentID),
		pubsub.WithMaxMessageSize(size+pubsub.DefaultMaxMessageSize),
	)
	if err != nil {
		return err
	}
	topic, err := router.Join("blocks")
	if err != nil {
		return err
	}
	subscription, err := topic.Subscribe()
	if err != nil {
		return err
	}
	s.topics = append(s.topics, topic)
	s.readers.Go(func() {
		for {
			message, err := subscription.Next(s.ctx)
			if err != nil {
				return
			}
			arrived(message.Data)
		}
	})
	return nil
}

// contentID is as long as Ethereum's. Bodies are random and CPU time is free,
// so their first bytes serve as well as a hash and the run ends sooner.
func contentID(m *pb.Message) string { return string(m.Data[:20]) }

func (s *side) Publish(block workload.Block) error {
	return s.topics[block.Leader].Publish(s.ctx, block.Body)
}

func (s *side) Close() error {
	s.cancel()
	s.readers.Wait()
	var err error
	for _, h := range s.hosts {
		err = errors.Join(err, h.Close())
	}
	// The library has no Close: its goroutines end as their timers fire.
	time.Sleep(time.Minute)
	return err
}
