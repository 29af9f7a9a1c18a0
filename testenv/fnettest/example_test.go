package fnettest_test

import (
	"fmt"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/fnettest"
)

// idealNetwork adapts the ideal functionality to the suite.
type idealNetwork struct {
	clock  *clock.Virtual
	ideal  *fnet.Ideal
	relays [3]stake.Relay
}

func newIdealNetwork() (fnettest.Network, error) {
	n := &idealNetwork{clock: clock.NewVirtual(clock.VirtualConfig{})}
	n.ideal = fnet.NewIdeal(n.clock, fnet.IdealConfig{MaxDelay: 50 * time.Millisecond})
	for i := range n.relays {
		n.relays[i] = n.ideal.GetRelay("party")
	}
	return n, nil
}

func (n *idealNetwork) Open(relay int) (fnet.Endpoint, string, error) {
	endpoint, err := n.ideal.Attach(n.relays[relay].Key)
	return endpoint, n.relays[relay].Address, err
}

func (n *idealNetwork) Do(f func())          { f() }
func (n *idealNetwork) Wait(d time.Duration) { n.clock.RunFor(d) }
func (n *idealNetwork) Close()               {}

func Example() {
	fmt.Println(fnettest.TestNetwork(fnettest.Config{New: newIdealNetwork}))
	// Output: <nil>
}
