package hostnet

import (
	"context"
	"crypto/ed25519"
	"errors"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/mesh"
	"github.com/stakemesh/stakemesh/testenv/fnettest"
)

const (
	onQUIC = "/ip4/127.0.0.1/udp/0/quic-v1"
	onTCP  = "/ip4/127.0.0.1/tcp/0"
)

// newHost starts a host on loopback, with libp2p's defaults.
func newHost(t *testing.T, listen string, options ...libp2p.Option) host.Host {
	h, err := libp2p.New(append([]libp2p.Option{libp2p.ListenAddrStrings(listen), libp2p.DisableRelay(), libp2p.DisableMetrics()}, options...)...)
	require.NoError(t, err)
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func identity(t *testing.T, kind int) libp2p.Option {
	key, _, err := crypto.GenerateKeyPair(kind, 0)
	require.NoError(t, err)
	return libp2p.Identity(key)
}

func keyOf(t *testing.T, h host.Host) ed25519.PrivateKey {
	key, err := Key(h.Peerstore().PrivKey(h.ID()))
	require.NoError(t, err)
	return key
}

// contractNetwork has hosts with both kinds of identity.
type contractNetwork struct {
	t         *testing.T
	listen    string
	loop      *clock.Loop
	hosts     [3]host.Host
	endpoints []*Endpoint
}

func (n *contractNetwork) Open(number int) (fnet.Endpoint, string, error) {
	listen, id := n.listen, identity(n.t, []int{crypto.Ed25519, crypto.Secp256k1}[number%2])
	if old := n.hosts[number]; old != nil { // the host goes, and its endpoint says nothing
		listen, id = old.Addrs()[0].String(), libp2p.Identity(old.Peerstore().PrivKey(old.ID()))
		if err := old.Close(); err != nil {
			return nil, "", err
		}
	}
	h := newHost(n.t, listen, id)
	relay, err := Relay(keyOf(n.t, h), *host.InfoFromHost(h))
	e, openErr := Open(h, mesh.TransportConfig{Loop: n.loop, Key: keyOf(n.t, h)})
	n.hosts[number], n.endpoints = h, append(n.endpoints, e)
	return e, relay.Address, errors.Join(err, openErr)
}

func (n *contractNetwork) Do(f func())          { require.NoError(n.t, n.loop.Do(context.Background(), f)) }
func (n *contractNetwork) Wait(d time.Duration) { time.Sleep(d) }

func (n *contractNetwork) Close() {
	for _, e := range n.endpoints {
		require.NoError(n.t, e.Close())
	}
	n.loop.Close()
}

func TestEndpointKeepsTheContractOfFnet(t *testing.T) {
	t.Parallel()
	for name, listen := range map[string]string{"QUIC": onQUIC, "TCP": onTCP} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			require.NoError(t, fnettest.TestNetwork(fnettest.Config{New: func() (fnettest.Network, error) {
				return &contractNetwork{t: t, listen: listen, loop: clock.NewLoop(time.Now(), time.Second)}, nil
			}}))
		})
	}
}
