package broadcasttest_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/broadcasttest"
)

func ExampleTestBroadcaster() {
	fmt.Println(broadcasttest.TestBroadcaster(broadcasttest.Config{NewNetwork: broadcasttest.Ideal}))
	// Output: <nil>
}

func TestTheRealBroadcastKeepsTheContract(t *testing.T) {
	for _, seed := range []uint64{0, 1, 165} { // the first graph of the last cuts a node off
		assert.NoError(t, broadcasttest.TestBroadcaster(broadcasttest.Config{NewNetwork: broadcasttest.Real, Seed: seed}), "seed %d", seed)
	}
}

// altered is the ideal broadcast, with a change to each topic.
type altered struct {
	broadcast.Broadcaster
	alter func(*broadcast.TopicConfig)
}

func (a altered) Join(t broadcast.TopicConfig) error {
	a.alter(&t)
	return a.Broadcaster.Join(t)
}

func TestBrokenBroadcastsFail(t *testing.T) {
	for claim, alter := range map[string]func(*broadcast.TopicConfig){
		"its part of the rate":            func(t *broadcast.TopicConfig) { t.Rate *= 2 },
		"the least rate":                  func(t *broadcast.TopicConfig) { t.MinRate = 0 },
		"unless its publisher accepts it": func(t *broadcast.TopicConfig) { t.Validate = nil },
		"is abandoned":                    func(t *broadcast.TopicConfig) { t.Abandon = nil },
		"reaches every node once": func(t *broadcast.TopicConfig) {
			deliver := t.Deliver
			t.Deliver = func(m broadcast.Message) { deliver(m); deliver(m) }
		},
	} {
		err := broadcasttest.TestBroadcaster(broadcasttest.Config{NewNetwork: func(v *clock.Virtual) broadcasttest.NewNode {
			ideal := broadcasttest.Ideal(v)
			return func(cfg broadcast.Config, index *stake.Index) (broadcast.Broadcaster, error) {
				b, err := ideal(cfg, index)
				return altered{b, alter}, err
			}
		}})
		assert.ErrorContains(t, err, claim)
	}
	err := broadcasttest.TestBroadcaster(broadcasttest.Config{NewNetwork: broadcasttest.Ideal, Bound: 800 * time.Millisecond})
	assert.ErrorContains(t, err, "within the bound")
}
