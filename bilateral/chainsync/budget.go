package chainsync

import (
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/overlay"
)

// A leader can sign any number of blocks for its slot. The first version that
// the node wants is free, as the chain's own rate bounds those. Any other is
// charged to the link that claims to have adopted it, and refunded on adoption.

// opportunity is one party's right to make a block.
type opportunity struct {
	slot   clock.Slot
	issuer string
}

func opportunityOf(h *chain.Header) opportunity { return opportunity{h.Slot, h.Issuer} }

// version is the block on which an opportunity was spent.
type version struct {
	id      chain.ID
	stored  bool
	relayed bool // early, in stripes
}

// account is a neighbour's debt in bodies. It outlives the link.
type account struct {
	debt  int
	since clock.Time // when the debt last shrank with time
}

// payer returns the account that the link is charged to. Followers share one, as a
// new key costs them nothing.
func (p *peer) payer() *account {
	if p.link.Kind() == overlay.Follower {
		return &p.e.followers
	}
	return p.account
}

// solvent reports whether the link may be charged, and otherwise has the node
// look again when it may.
func (p *peer) solvent() bool {
	a, now := p.payer(), p.e.time.now()
	period := clock.Time(debtSlots * p.e.cfg.Clock.SlotLength())
	forgiven := (now - a.since) / period
	a.debt, a.since = int(max(clock.Time(a.debt)-forgiven, 0)), a.since+forgiven*period
	if a.debt >= maxDebt {
		p.e.retry.set(a.since + period)
	}
	return a.debt < maxDebt
}

// spend uses b's opportunity on b, unless it has gone to another version.
func (e *Endpoint) spend(b *block) bool {
	first, spent := e.versions.get(opportunityOf(b.Header))
	if !spent || first.id == b.ID {
		e.versions.put(opportunityOf(b.Header), version{b.ID, b.body == stored, first.relayed})
		return true
	}
	return false
}

// pay reports whether the body of b, a block of the link's chain, may be fetched.
//
// A fork is of no use in part, so a link that was solvent when it switched to a
// chain may overdraw for the rest of it. That holds only while the slots rise,
// which bounds the overdraft by the opportunities of those who signed it.
func (p *peer) pay(b *block) bool {
	if !p.e.spend(b) {
		if p.solvent() {
			p.overdraft = true
		} else if !p.overdraft || b.Slot <= b.parent.Slot {
			return false
		}
		b.debtor = p.payer()
		b.debtor.debt = min(b.debtor.debt+1, 2*maxDebt)
	}
	b.body = wanted
	return true
}

func (b *block) refund() {
	if b.debtor != nil {
		b.debtor.debt, b.debtor = max(b.debtor.debt-1, 0), nil
	}
}
