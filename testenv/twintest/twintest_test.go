package twintest_test

import (
	"flag"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/twintest"
)

var seeds = flag.Uint64("seeds", 0, "further seeds on which to run the suite on our broadcast")

func newBroadcast(cfg broadcast.Config, index *stake.Index) (twintest.Protocol, error) {
	return broadcast.New(cfg, index)
}

func ExampleTestBroadcast() {
	fmt.Println(twintest.TestBroadcast(twintest.Config{New: newBroadcast}))
	// Output: <nil>
}

func TestOurBroadcastPassesOnFurtherSeeds(t *testing.T) {
	if *seeds == 0 {
		t.Skip("give -seeds")
	}
	for seed := range *seeds {
		require.NoError(t, twintest.TestBroadcast(twintest.Config{New: newBroadcast, Seed: seed + 1}), "seed %d", seed+1)
	}
}

// trusting takes no notice of what Validate says.
type trusting struct{ twintest.Protocol }

func (p trusting) Join(t broadcast.TopicConfig) error {
	t.Validate = nil
	return p.Protocol.Join(t)
}

func TestBroadcastThatValidatesNothingIsCaught(t *testing.T) {
	err := twintest.TestBroadcast(twintest.Config{New: func(cfg broadcast.Config, index *stake.Index) (twintest.Protocol, error) {
		p, err := broadcast.New(cfg, index)
		return trusting{p}, err
	}})
	require.ErrorContains(t, err, "what the application refuses goes no further: in the real world")
}

func TestUnusableConfigurationIsRefused(t *testing.T) {
	require.ErrorContains(t, twintest.TestBroadcast(twintest.Config{}), "needs a New")
}
