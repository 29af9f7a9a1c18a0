package overlay

import (
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/stake"
)

// A checker makes the checks of Figure 5 on a ticket that arrives at one relay.
// The index given to it is that of the ticket's time stamp.
type checker struct {
	params   Params
	clock    clock.Clock
	verifier fvrf.Verifier
	self     stake.RelayKey // the relay that is asked for a link
	start    clock.Slot     // see [Config.Start]
}

// checkClaims makes every check but that of the proof, and finds the owner.
// From is the relay that presents the ticket.
func (c checker) checkClaims(t Ticket, index *stake.Index, from stake.RelayKey) (owner int, refusal Refusal) {
	if refusal := c.checkStamp(t.Stamp); refusal != accepted {
		return 0, refusal
	}
	if t.Seed != index.Seed() {
		return 0, ErrWrongSeed
	}
	owner, found := index.FindRelay(from)
	if !found || index.Party(owner).ID != t.Owner {
		if _, found := index.Find(t.Owner); !found {
			return 0, ErrUnknownOwner
		}
		return 0, ErrWrongPresenter
	}
	sampler := Sampler{c.params, index.Distribution()}
	if t.Number < 1 || int64(t.Number) > int64(sampler.Tickets(owner)) {
		return 0, ErrBeyondQuota
	}
	if picked := sampler.Pick(owner, t.Output); picked == owner || PickRelay(index.Party(picked), t.Output).Key != c.self {
		return 0, ErrWrongPick
	}
	return owner, accepted
}

func (c checker) checkStamp(stamp clock.Slot) Refusal {
	now := c.clock.Now()
	firstEver, lastAtStart := c.params.Stamps(c.start)
	switch {
	case stamp%c.params.Refresh != 0:
		return ErrOffGrid
	case stamp > lastAtStart && stamp > clock.SlotAt(c.clock, now.Add(c.params.Skew)):
		return ErrFuture
	case stamp < firstEver || c.params.Expiry(stamp) <= clock.SlotAt(c.clock, now.Add(-c.params.Skew)):
		return ErrExpired
	}
	return accepted
}

// checkProof touches nothing that changes, so it can run off the loop.
func (c checker) checkProof(t Ticket, index *stake.Index, owner int) bool {
	return c.verifier.Verify(index.Party(owner).TicketKey, t.Input(c.params.Network), t.Output, t.Proof)
}
