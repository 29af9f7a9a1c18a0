package node_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/gossip"
	"github.com/stakemesh/stakemesh/node"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

func TestPublishedBlockReachesEveryNodeWithItsBody(t *testing.T) {
	inWorld(t, 6, func(w *world) {
		var arrivals atomic.Int32
		nodes := w.startAll(func(cfg *node.Config) {
			cfg.OnBlock = func(a node.Arrival) {
				if a.Newest && a.Delay > 0 && a.Delay < time.Second {
					arrivals.Add(1)
				}
			}
		})
		block := blockOn(nodes[0].Chain(), nodes[0].Slot(), bytes.Repeat([]byte("body"), 25_000))
		require.NoError(w, errorOf(nodes[0].Publish(w.Context(), block)))
		time.Sleep(time.Second)
		w.requireChain(chain.EndingIn(block.Header), nodes...)
		for _, n := range nodes {
			body, err := n.Store().Body(block.Header.ID)
			require.NoError(w, err)
			require.Equal(w, block.Body, body)
			require.Equal(w, block.Header.ID, w.status(n).Chain.ID())
			require.NoError(w, w.warnings(n))
		}
		require.EqualValues(w, 5, arrivals.Load())
	})
}

func TestChainIsYieldedOnceAndSwitchingStaysWithTheEmbedder(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		maker, judge := w.start(0), w.open(1)
		yielded := func() (chains []chain.Chain) {
			ctx, cancel := context.WithTimeout(w.Context(), 3*time.Second)
			defer cancel()
			for c := range judge.Chains(ctx) {
				chains = append(chains, c)
			}
			return chains
		}
		w.grow(maker, 3)
		offered := yielded()
		require.Len(w, offered, 1, "only the latest waits for a slow loop")
		require.Equal(w, maker.Chain().ID(), offered[0].ID())
		require.Empty(w, yielded())
		require.Zero(w, judge.Chain().Height())

		branch, err := judge.Branch(offered[0])
		require.NoError(w, err)
		require.Len(w, branch, 3)
		for _, h := range []*chain.Header{branch[1], branch[0]} {
			set, err := judge.SetChain(w.Context(), chain.EndingIn(h))
			require.NoError(w, err)
			require.Equal(w, h == branch[1], set, "a worse chain is ignored")
		}
		require.EqualValues(w, 2, judge.Chain().Height())
		rest, err := judge.Branch(offered[0])
		require.NoError(w, err)
		require.Equal(w, branch[2:], rest)
	})
}

func TestBadBlockIsRefusedAndTheNodeGoesOn(t *testing.T) {
	inWorld(t, 1, func(w *world) {
		n := w.start(0)
		first := blockOn(n.Chain(), 0, nil)
		orphan := blockOn(chain.EndingIn(first.Header), 0, nil)
		require.ErrorContains(w, errorOf(n.Publish(w.Context(), chain.Block{})), "no Raw")
		require.ErrorContains(w, errorOf(n.Publish(w.Context(), chain.Block{Header: first.Header, Body: make([]byte, chain.MaxBodySize+1)})), "limits")
		require.ErrorContains(w, errorOf(n.Publish(w.Context(), chain.Block{Header: first.Header, Body: []byte("other")})), "not the one")
		require.ErrorIs(w, errorOf(n.Publish(w.Context(), blockOn(n.Chain(), -1, nil))), node.ErrBadBlock)
		require.ErrorContains(w, errorOf(n.Publish(w.Context(), blockOn(n.Chain(), 0, []byte("forbidden")))), "a forbidden word")
		misnamed := *first.Header
		misnamed.ID[0]++
		require.ErrorContains(w, errorOf(n.Publish(w.Context(), chain.Block{Header: &misnamed})), "other fields")
		require.ErrorIs(w, errorOf(n.SetChain(w.Context(), chain.EndingIn(first.Header))), chain.ErrNotFound)
		require.ErrorIs(w, errorOf(n.Publish(w.Context(), orphan)), chain.ErrDetached)
		_, err := n.Branch(chain.EndingIn(orphan.Header))
		require.ErrorIs(w, err, chain.ErrDetached)
		require.ErrorIs(w, n.Gossip(w.Context(), nil), node.ErrNoGossip)
		require.NoError(w, errorOf(n.Publish(w.Context(), first)))
		require.NoError(w, w.warnings(n), "a network of one is not eclipsed")
	})
}

func TestNodeResumesFromItsStoreAndRefusesAnothers(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		store := chain.NewMemory()
		onStore := func(cfg *node.Config) { cfg.Store = store }
		first := w.start(0, onStore)
		w.grow(first, 3)
		require.NoError(w, first.Close())
		again, other := w.start(0, onStore), w.start(1)
		time.Sleep(2 * time.Second)
		w.requireChain(first.Chain(), again, other)

		cfg := node.Config{Network: w.network, Rules: plainRules{}, Store: store, Socket: w.lan.Socket(9)}
		defer cfg.Socket.Close()
		cfg.Network.Genesis = blockOn(chain.Chain{}, 0, []byte("another"))
		_, err := node.Open(w.Context(), cfg)
		require.ErrorIs(w, err, node.ErrOtherGenesis)
	})
}

func TestBadConfigurationIsRefusedByName(t *testing.T) {
	for cause, spoil := range map[string]option{
		"no Rules":            func(c *node.Config) { c.Rules = nil },
		"no Start":            func(c *node.Config) { c.Network.Start = time.Time{} },
		"no Genesis":          func(c *node.Config) { c.Network.Genesis = chain.Block{} },
		"cannot read its Raw": func(c *node.Config) { c.Network.Genesis.Header = &chain.Header{Raw: []byte{1}} },
		"not the one":         func(c *node.Config) { c.Network.Genesis.Body = []byte("other") },
		"other fields":        func(c *node.Config) { c.Network.Genesis.Header.ID = chain.ID{1} },
		"Protocols is nil": func(c *node.Config) {
			c.Protocols = func(clock.Clock) []overlay.Protocol { return []overlay.Protocol{nil} }
		},
		"no Index":            func(c *node.Config) { c.Network.Index = nil },
		"cannot be negative":  func(c *node.Config) { c.Network.FinalDepth = -1 },
		"SlotLength is 1ns":   func(c *node.Config) { c.Network.SlotLength = 1 },
		"Epochs has no Index": func(c *node.Config) { c.Epochs = []node.Epoch{{From: 5}} },
		"not oldest first": func(c *node.Config) {
			c.Epochs = []node.Epoch{{From: 5, Index: c.Network.Index}, {From: 4, Index: c.Network.Index}}
		},
		"degree is -1":        func(c *node.Config) { c.Network.Overlay.Degree = -1 },
		"Key has 0 bytes":     func(c *node.Config) { c.Key = ed25519.PrivateKey(nil) },
		"TicketKeys is nil":   func(c *node.Config) { c.TicketKeys = []fvrf.SecretKey{nil} },
		"no Validate":         func(c *node.Config) { c.Gossip.Deliver = func([]byte) {} },
		"its own key":         func(c *node.Config) { c.Key, c.Private = keyOf(0), []stake.Relay{relayOf(0)} },
		"hidden node needs a": func(c *node.Config) { c.Hidden = true },
	} {
		cfg := node.Config{
			Rules: plainRules{}, Listen: "127.0.0.1:0", Follow: -1,
			Network: node.Network{Start: time.Now(), Genesis: blockOn(chain.Chain{}, 0, nil), Index: indexOf(t, 0, 0)},
		}
		spoil(&cfg)
		_, err := node.Open(t.Context(), cfg)
		require.ErrorIs(t, err, node.ErrConfig, cause)
		require.ErrorContains(t, err, cause)
	}
}

func TestSlotsAreYieldedInOrderAndASlowLoopSkips(t *testing.T) {
	inWorld(t, 1, func(w *world) {
		w.network.Start = time.Now().Add(5 * time.Second)
		n := w.open(0)
		var slots []clock.Slot
		for slot := range n.Slots(w.Context()) {
			require.Equal(w, time.Duration(slot)*time.Second, time.Since(w.network.Start))
			if slots = append(slots, slot); slot == 1 {
				time.Sleep(2500 * time.Millisecond)
			} else if slot == 5 {
				n.Stop(nil)
			}
		}
		require.Equal(w, []clock.Slot{0, 1, 4, 5}, slots)
	})
}

func TestGossipReachesEveryNodeOnceUnlessForgotten(t *testing.T) {
	inWorld(t, 5, func(w *world) {
		var delivered atomic.Int32
		nodes := w.startAll(func(cfg *node.Config) {
			cfg.Gossip = gossip.Config{Validate: func([]byte) error { return nil }, Deliver: func([]byte) { delivered.Add(1) }}
		})
		for _, n := range nodes[1:] {
			n.Forget(gossip.IDOf([]byte("old")))
		}
		require.NoError(w, nodes[0].Gossip(w.Context(), []byte("old")))
		require.NoError(w, nodes[0].Gossip(w.Context(), []byte("new")))
		time.Sleep(3 * time.Second)
		require.EqualValues(w, 4, delivered.Load())
	})
}

// hello is a two-party protocol in which each side greets the other.
type hello struct{ heard *atomic.Int32 }

func (hello) Specs() []fnet.Spec          { return []fnet.Spec{{Kind: fnet.FirstUserKind}} }
func (h hello) Receive(fnet.Kind, []byte) { h.heard.Add(1) }
func (hello) Close()                      {}

func (h hello) Open(link overlay.Link) overlay.Session {
	link.Send(fnet.FirstUserKind, nil)
	return h
}

func TestEmbeddersProtocolRunsOnEveryLink(t *testing.T) {
	inWorld(t, 4, func(w *world) {
		var heard atomic.Int32
		nodes := w.startAll(func(cfg *node.Config) {
			cfg.Protocols = func(clock.Clock) []overlay.Protocol { return []overlay.Protocol{hello{&heard}} }
		})
		ends := 0
		for _, n := range nodes {
			ends += len(w.status(n).Overlay.Links)
		}
		require.Positive(w, ends)
		require.GreaterOrEqual(w, int(heard.Load()), ends)
	})
}

func TestFullFollowerQuotaStillAdmitsEveryTicket(t *testing.T) {
	inWorld(t, 4, func(w *world) {
		quota := func(cfg *node.Config) { cfg.MaxFollowers, cfg.Follow = 2, -1 }
		relay := w.start(0, quota)
		var followers []*node.Node
		for host := 10; host < 14; host++ {
			followers = append(followers, w.start(host, withoutStake, func(cfg *node.Config) { cfg.Network.Index = indexOf(w, 0, 0) }))
		}
		w.grow(relay, 3)
		require.Equal(w, 2, w.links(relay, overlay.Follower))
		require.Positive(w, w.status(relay).Overlay.Refused[overlay.ErrFull])

		parties := []*node.Node{w.start(1, quota), w.start(2, quota), w.start(3, quota)}
		w.grow(relay, 42) // every ticket is drawn anew
		w.requireChain(relay.Chain(), parties...)
		for _, n := range parties {
			s := w.status(n).Overlay
			require.Empty(w, s.RefusedByPeers)
			require.Equal(w, s.Wanted, w.links(n, overlay.Outbound))
		}
		require.Equal(w, 2, w.links(relay, overlay.Follower))
		require.Equal(w, 3, w.links(relay, overlay.Inbound)+w.links(relay, overlay.Outbound))
		following := 0
		for _, f := range followers {
			following += w.links(f, overlay.Following)
		}
		require.Equal(w, 2, following)
	})
}

// watchedSocket counts the packets that go to other addresses than one.
type watchedSocket struct {
	net.PacketConn
	only   string
	others *atomic.Int32
}

func (s watchedSocket) WriteTo(p []byte, to net.Addr) (int, error) {
	if to.String() != s.only {
		s.others.Add(1)
	}
	return s.PacketConn.WriteTo(p, to)
}

func TestHiddenNodeSendsToItsRelayAlone(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		var others atomic.Int32
		hidden := w.start(9, withoutStake, func(cfg *node.Config) {
			cfg.Hidden, cfg.Private, cfg.Socket = true, []stake.Relay{relayOf(0)}, watchedSocket{cfg.Socket, relayOf(0).Address, &others}
		})
		relay := w.start(0, func(cfg *node.Config) { cfg.Private = []stake.Relay{{Key: relayOf(9).Key}} })
		near := w.start(1)
		curious := w.start(2, func(cfg *node.Config) { cfg.Private = []stake.Relay{relayOf(9)} })
		w.grow(hidden, 8)
		w.grow(near, 8)
		w.requireChain(near.Chain(), hidden, relay, curious)
		require.EqualValues(w, 16, hidden.Chain().Height())
		require.Zero(w, others.Load())
		require.NoError(w, w.warnings(hidden))
	})
}

func TestRelayWithoutItsTicketKeyFollowsAndSaysSo(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		maker, keyless, unlisted := w.start(0), w.start(1, withoutStake), w.start(7)
		w.grow(maker, 6)
		w.requireChain(maker.Chain(), keyless, unlisted)
		require.ErrorIs(w, w.warnings(keyless), node.ErrNoTickets)
		require.ErrorContains(w, w.warnings(keyless), "lacks the ticket key")
		require.ErrorContains(w, w.warnings(unlisted), "does not list its key")
	})
}
