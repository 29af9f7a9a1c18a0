// Package overlaytest checks that an overlay keeps the links of Figure 5 of "The
// Generals' Scuttlebutt", and no others.
//
// Fsync cannot see a link that should not exist: an overlay that admits forged
// tickets synchronizes all the faster, until someone attacks it. So this suite
// works out from the parties' keys which links are due, and shows a relay tickets
// that each fail exactly one check.
package overlaytest

import (
	"slices"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/internal/claims"
)

// Overlay is what the suite needs of a running relay. See [overlay.Overlay].
type Overlay interface {
	SetIndex(from clock.Slot, index *stake.Index) error
	Close()
}

// opener starts one relay of the implementation.
type opener func(overlay.Config, *stake.Index) (Overlay, error)

// TestOverlay runs the contract on the relays that open starts. It returns nil,
// or an error with a line for each claim that failed. It is deterministic, and
// runs in simulated time on the ideal Fnet and Fvrf.
//
//	if err := overlaytest.TestOverlay(myoverlay.New); err != nil {
//		t.Fatal(err)
//	}
//
// The suite sets the configuration's required fields, Keys and Protocols. The
// implementation must draw the tickets of [overlay.Ticket], and read them as
// [overlay.KindTicket] messages.
func TestOverlay[O Overlay](open func(overlay.Config, *stake.Index) (O, error)) error {
	var subject opener = func(cfg overlay.Config, index *stake.Index) (Overlay, error) { return open(cfg, index) }
	return claims.CheckAll(subject, slices.Concat(graphClaims, admissionClaims, refusalClaims()))
}
