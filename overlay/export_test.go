package overlay

import (
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/stake"
)

const DefaultTicketDeadline = defaultTicketDeadline

// Checker makes a relay's checks on a ticket, without the rest of an overlay.
type Checker struct {
	Params Params
	Clock  clock.Clock
	VRF    fvrf.Verifier
	Self   stake.RelayKey
}

// Check returns nil or a [Refusal].
func (c Checker) Check(t Ticket, index *stake.Index, from stake.RelayKey) error {
	checks := checker{params: c.Params, clock: c.Clock, verifier: c.VRF, self: c.Self}
	owner, refusal := checks.checkClaims(t, index, from)
	if refusal != accepted {
		return refusal
	}
	if !checks.checkProof(t, index, owner) {
		return ErrBadProof
	}
	return nil
}
