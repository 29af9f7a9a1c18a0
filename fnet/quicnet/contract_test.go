package quicnet

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/testenv/fnettest"
)

type contractNetwork struct {
	world     *world
	loop      *clock.Loop
	sockets   [3]*wall
	endpoints []*Endpoint
}

func (n *contractNetwork) Open(relay int) (fnet.Endpoint, string, error) {
	if old := n.sockets[relay]; old != nil {
		old.up.Store(true)
	}
	address := fmt.Sprintf("10.0.0.%d:1", relay+1)
	n.sockets[relay] = n.world.socket(address)
	e, err := Open(n.loop, Config{Key: testKey(address), Socket: n.sockets[relay]})
	n.endpoints = append(n.endpoints, e)
	return e, address, err
}

func (n *contractNetwork) Do(f func()) { require.NoError(n.world, n.loop.Do(context.Background(), f)) }

func (n *contractNetwork) Wait(d time.Duration) { time.Sleep(d) }

func (n *contractNetwork) Close() {
	for _, e := range n.endpoints {
		require.NoError(n.world, e.Close())
	}
	n.loop.Close()
	time.Sleep(time.Second) // until its last packets have gone
}

func TestQUICKeepsTheContractOfFnet(t *testing.T) {
	simulate(t, func(w *world) {
		require.NoError(w, fnettest.TestNetwork(fnettest.Config{New: func() (fnettest.Network, error) {
			return &contractNetwork{world: w, loop: clock.NewLoop(time.Now(), time.Second)}, nil
		}}))
	})
}
