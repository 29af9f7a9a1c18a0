package mesh_test

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/mesh"
	"github.com/stakemesh/stakemesh/mesh/meshtest"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

func TestNeighboursAreSeenToComeAndGoWithBans(t *testing.T) {
	run(t, meshtest.Config{Validators: 2}, func(w *world) {
		m, peer, events := w.nodes[0], w.nodes[1].Key(), make(chan string, 10)
		go func() {
			defer close(events)
			for e := range m.WatchNeighbours(w.Context()) {
				events <- fmt.Sprint(e.Party, " ", e.Gone)
			}
		}()
		require.Equal(w, "node1 false", <-events)
		m.Ban(peer, 0, "it is rude")
		require.Equal(w, "node1 true", <-events)
		time.Sleep(11 * time.Minute)
		require.Empty(w, m.Neighbours())
		m.Unban(peer)
		require.Equal(w, "node1 false", <-events)
		require.Equal(w, peer, m.Neighbours()[0].Key)
		m.Ban(peer, time.Second, "")
		require.Equal(w, "node1 true, node1 false", <-events+", "+<-events)
		require.NoError(w, m.Close())
		require.Empty(w, <-events)
	})
}

func TestFailureOfTheTransportStopsTheNodeAndEveryCallWithItsCause(t *testing.T) {
	meshtest.Run(t, meshtest.Config{Validators: 2}, func(t *testing.T, net *meshtest.Network) {
		cause := errors.New("the line is dead")
		m := must(net.Open(0, func(c *mesh.Config) {
			c.Transport = func(c mesh.TransportConfig) (fnet.Endpoint, error) {
				time.AfterFunc(time.Second, func() { c.OnFailed(cause) })
				return net.Transport(0)(c)
			}
		}))
		topic, service := must(m.Join(mesh.TopicConfig{Name: "votes", Validate: accept})), must(m.Serve(mesh.ServiceConfig{Name: "blocks"}))
		errs := []error{topic.Ready(t.Context()), topic.Publish(t.Context(), nil), m.Advance(mesh.Block{})}
		note := func(_ any, err error) { errs = append(errs, err) }
		note(topic.Subscribe().Next(t.Context()))
		note(service.Request(t.Context(), stake.RelayKey{}, nil))
		require.NoError(t, m.Close())
		note(m.Status(t.Context()))
		note(m.Join(mesh.TopicConfig{Name: "late", Validate: accept}))
		for i, err := range errs {
			require.ErrorIs(t, err, mesh.ErrClosed, i)
			require.ErrorIs(t, err, cause, i)
		}
		require.Equal(t, cause, m.Err())
	})
}

// idleLayer runs nothing, and counts the calls of Close.
type idleLayer struct{ closed int }

func (*idleLayer) Protocols() ([]overlay.Protocol, error) { return nil, nil }
func (*idleLayer) Start() error                           { return nil }
func (l *idleLayer) Close()                               { l.closed++ }

func TestLayerIsClosedIfTheTransportFailsWhileItOpens(t *testing.T) {
	meshtest.Run(t, meshtest.Config{Validators: 1}, func(t *testing.T, net *meshtest.Network) {
		cause, cfg, layer := errors.New("the line is dead"), net.Config(0), &idleLayer{}
		cfg.Transport = func(c mesh.TransportConfig) (fnet.Endpoint, error) {
			time.AfterFunc(time.Second, func() { c.OnFailed(cause) })
			return net.Transport(0)(c)
		}
		_, err := mesh.OpenWithLayer(t.Context(), cfg, func(mesh.Core) (mesh.Layer, error) {
			time.Sleep(2 * time.Second)
			return layer, nil
		})
		require.ErrorIs(t, err, cause)
		require.Equal(t, 1, layer.closed)
	})
}

func TestNodeOfAnotherNetworkIsRefusedByName(t *testing.T) {
	meshtest.Run(t, meshtest.Config{Validators: 2}, func(t *testing.T, net *meshtest.Network) {
		must(net.Open(0))
		stray := must(net.Open(1, func(c *mesh.Config) { c.Network.Name = "other" }))
		time.Sleep(5 * time.Second)
		require.ErrorIs(t, (&world{T: t}).warning(stray, mesh.ErrEclipsed), fnet.ErrNetwork)
	})
}

func TestBadConfigurationIsRefusedByName(t *testing.T) {
	meshtest.Run(t, meshtest.Config{}, func(t *testing.T, net *meshtest.Network) {
		for want, spoil := range map[string]func(*mesh.Config){
			"no Name":           func(c *mesh.Config) { c.Network.Name = "" },
			"no Seed":           func(c *mesh.Config) { c.Network.Seed = stake.Seed{} },
			"no Validators":     func(c *mesh.Config) { c.Network.Validators = nil },
			"has 0 relays":      func(c *mesh.Config) { c.Network.Validators[1].Relays = nil },
			"SlotLength is 1ns": func(c *mesh.Config) { c.Network.SlotLength = 1 },
			"Key has 32 bytes":  func(c *mesh.Config) { c.Key = ed25519.PrivateKey(net.SecretKey(0).Seed()) },
			"its History":       func(c *mesh.Config) { c.History = []mesh.Block{{}} },
			"leave out Listen":  func(c *mesh.Config) { c.Listen = "127.0.0.1:0" },
			"switch grace":      func(c *mesh.Config) { c.SwitchGrace = time.Minute },
			"authenticates as": func(c *mesh.Config) {
				c.Transport = func(c mesh.TransportConfig) (fnet.Endpoint, error) {
					c.Key = net.SecretKey(1)
					return net.Transport(0)(c)
				}
			},
		} {
			_, err := net.Open(0, spoil)
			require.ErrorIs(t, err, mesh.ErrConfig, want)
			require.ErrorContains(t, err, want)
		}
	})
}
