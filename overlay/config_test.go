package overlay_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/overlay"
)

// squatter declares a kind of message that is kept for the overlay.
type squatter struct{ overlay.Protocol }

func (squatter) Specs() []fnet.Spec { return []fnet.Spec{{Kind: 15}} }

func TestBadConfigurationIsRefusedByName(t *testing.T) {
	for cause, spoil := range map[string]func(*overlay.Config){
		"needs a Clock":      func(c *overlay.Config) { c.Clock = nil },
		"the degree is 0":    func(c *overlay.Config) { c.Params.Degree = 0 },
		"the skew is":        func(c *overlay.Config) { c.Params.Skew = math.MaxInt64 },
		"the dial window is": func(c *overlay.Config) { c.Params.DialWindow = math.MaxInt64 },
		"the inbound limit":  func(c *overlay.Config) { c.Params.MaxInbound = -1 },
		"ticket keys is nil": func(c *overlay.Config) { c.TicketKeys = []fvrf.SecretKey{nil} },
		"protocols is nil":   func(c *overlay.Config) { c.Protocols = []overlay.Protocol{nil} },
		"message kind 15":    func(c *overlay.Config) { c.Protocols = []overlay.Protocol{squatter{}} },
	} {
		t.Run(cause, func(t *testing.T) {
			w := evenWorld(t, 2, 1)
			endpoint, err := w.net.Attach(w.relay(0).Key)
			require.NoError(t, err)
			cfg := overlay.Config{Params: w.params, Clock: w.Virtual, Net: endpoint, VRF: w.vrf, Rand: w.Rand("")}
			spoil(&cfg)
			_, err = overlay.New(cfg, w.index)
			assert.ErrorContains(t, err, cause)
		})
	}
	_, err := overlay.NewSampler(overlay.DefaultParams(1), nil)
	assert.ErrorContains(t, err, "stake distribution")
}

func TestNodeThatWouldFollowMoreRelaysThanThereAreFollowsAll(t *testing.T) {
	w := evenWorld(t, 3, 1)
	w.startAll()
	wallet := w.start(w.net.GetRelay("wallet"), func(cfg *overlay.Config) { cfg.Follow = math.MaxInt })
	w.RunToSlot(5)
	require.Len(t, wallet.Status().Links, 3)
}
