package mesh

import (
	"crypto"
	"fmt"
	"log/slog"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/fnet/quicnet"
	"github.com/stakemesh/stakemesh/stake"
)

// Transport makes the endpoint on which a node reaches others. All nodes of a network
// use the same kind, and the validators' addresses are in its format. If the endpoint is
// an [io.Closer], the mesh closes it, while the loop still runs. Package testenv/fnettest
// checks an endpoint.
type Transport func(TransportConfig) (fnet.Endpoint, error)

// TransportConfig is what a mesh gives its [Transport]. No field is nil.
type TransportConfig struct {
	// Loop is where the endpoint is called, and where it calls its handler.
	Loop *clock.Loop
	// Key is [Config.Key]. The endpoint must authenticate as its public half.
	Key crypto.Signer
	// Network names the network. The endpoint should refuse peers of another.
	Network [32]byte
	// Hidden says that the endpoint should answer nobody who dials it.
	Hidden bool

	// Known reports whether a key is a validator's or a private peer's, and so worth
	// sparing in a flood. Call it on the loop.
	Known func(stake.RelayKey) bool
	// OnDialFailed gives the mesh a cause to name in its warnings. Call it on the loop.
	OnDialFailed func(to stake.Relay, err error)
	// OnFailed stops the mesh, if the endpoint can work no longer. Call it anywhere.
	OnFailed func(error)
	Logger   *slog.Logger
}

func (m *Mesh) openEndpoint() error {
	open := m.cfg.Transport
	if open == nil {
		open = m.openQUIC
	}
	endpoint, err := open(TransportConfig{
		Loop: m.loop, Key: m.cfg.Key, Network: m.cfg.Network.Overlay.Network, Hidden: m.cfg.Hidden,
		Known: m.knows, OnDialFailed: m.dialFailed, OnFailed: m.Stop, Logger: m.cfg.Logger,
	})
	if err != nil {
		return err
	}
	if m.endpoint = endpoint; endpoint == nil || endpoint.Self() != m.self {
		return fmt.Errorf("%w: the Transport made no endpoint that authenticates as the Key, %s", ErrConfig, m.self)
	}
	return nil
}

func (m *Mesh) openQUIC(c TransportConfig) (fnet.Endpoint, error) {
	return quicnet.Open(c.Loop, quicnet.Config{
		Key: c.Key, Network: c.Network, Listen: m.cfg.Listen, Socket: m.cfg.Socket, DialOnly: c.Hidden,
		Known: c.Known, OnDialFailed: c.OnDialFailed, OnFailed: c.OnFailed, Logger: c.Logger,
	})
}
