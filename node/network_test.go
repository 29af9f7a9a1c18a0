package node_test

import (
	"errors"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet/quicnet"
	"github.com/stakemesh/stakemesh/node"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

func TestSlotAtRoundsDownOnBothSidesOfTheStart(t *testing.T) {
	network := node.Network{Start: time.Unix(1000, 0)}
	for since, want := range map[time.Duration]clock.Slot{-time.Second: -1, -1: -1, 0: 0, time.Second - 1: 0, time.Minute: 60} {
		require.Equal(t, want, network.SlotAt(network.Start.Add(since)), since)
	}
}

// logInto keeps a node's log, which may be read once the node is closed.
func logInto(log *strings.Builder) option {
	return func(cfg *node.Config) { cfg.Logger = slog.New(slog.NewTextHandler(log, nil)) }
}

func TestNodeWithOtherParametersIsRefusedByName(t *testing.T) {
	for name, spoil := range map[string]func(*node.Network){
		"nothing":   func(*node.Network) {},
		"start":     func(n *node.Network) { n.Start = n.Start.Add(time.Millisecond) },
		"slot":      func(n *node.Network) { n.SlotLength = 2 * time.Second },
		"genesis":   func(n *node.Network) { n.Genesis = blockOn(chain.Chain{}, 0, []byte("other")) },
		"degree":    func(n *node.Network) { n.Overlay.Degree++ },
		"refresh":   func(n *node.Network) { n.Overlay.Refresh++ },
		"min stake": func(n *node.Network) { n.Overlay.MinStake = stake.Fraction(1, 3) },
	} {
		inWorld(t, 2, func(w *world) {
			var log strings.Builder
			w.network.Overlay.Network = [32]byte{}
			w.start(0)
			n := w.start(1, logInto(&log), func(cfg *node.Config) { spoil(&cfg.Network) })
			time.Sleep(5 * time.Second)
			links := w.status(n).Overlay.Links
			require.Equal(w, name != "nothing", errors.Is(w.warnings(n), quicnet.ErrNetwork), name)
			require.NoError(w, n.Close())
			require.Equal(w, name == "nothing", len(links) > 0, name)
			require.Equal(w, name != "nothing", strings.Contains(log.String(), "networks differ"), "%s: %s", name, &log)
		})
	}
}

func TestRelayThatRestartsWithItsEpochsHasNoTicketRefused(t *testing.T) {
	inWorld(t, 3, func(w *world) {
		later := node.Epoch{From: 50, Index: indexOf(w, 1, 0, 1, 2)}
		var socket net.PacketConn
		nodes := []*node.Node{w.start(0, func(cfg *node.Config) { socket = cfg.Socket }), w.start(1), w.start(2)}
		for _, n := range nodes {
			require.NoError(w, n.SetIndex(w.Context(), later.From, later.Index))
		}
		require.NoError(w, errors.Join(nodes[0].Close(), socket.Close()))
		time.Sleep(100 * time.Second)

		again := w.start(0, func(cfg *node.Config) { cfg.Epochs = []node.Epoch{later} })
		time.Sleep(5 * time.Second)
		require.Positive(w, w.links(again, overlay.Outbound))
		require.Empty(w, w.status(again).Overlay.RefusedByPeers)
	})
}

// lenientRules pass every body, as an honest node's do not.
type lenientRules struct{ plainRules }

func (lenientRules) CheckBody(*chain.Header, []byte) error { return nil }

func TestBanIsLoggedWithItsCause(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		var log strings.Builder
		strict := w.start(0, logInto(&log))
		lenient := w.start(1, func(cfg *node.Config) { cfg.Rules = lenientRules{plainRules{start: w.network.Start}} })
		time.Sleep(2 * time.Second)
		require.NoError(w, errorOf(lenient.Publish(w.Context(), blockOn(lenient.Chain(), lenient.Slot(), []byte("forbidden")))))
		time.Sleep(time.Second)
		require.NoError(w, strict.Close())
		require.Regexp(w, `WARN msg="banned a peer".*a forbidden word`, log.String())
	})
}
