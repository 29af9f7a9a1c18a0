package network

// This file is the simulator S of section 4.2.

import (
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/stake"
)

// simulator is "Simulation basics": S passes each party's calls on to its πsync,
// and answers each Fetch with what that returns.
func (t *term) simulator() fsync.IdealAdversary {
	n := t.network
	inner := func(id stake.PartyID) fsync.Sync { return t.hybrids.protocols[n.position(id)] }
	check := func(err error) {
		if err != nil {
			n.cfg.Fail(err)
		}
	}
	return fsync.IdealAdversary{
		OnSetup:    func(id stake.PartyID, index *stake.Index, c chain.Chain) { check(inner(id).Setup(index, c, nil)) },
		OnSetIndex: func(id stake.PartyID, from clock.Slot, index *stake.Index) { check(inner(id).SetIndex(from, index)) },
		OnSetChain: func(id stake.PartyID, c chain.Chain) { inner(id).SetChain(c) },
		OnClose:    func(id stake.PartyID) { inner(id).Close() },
		Fetch:      func(stake.PartyID) []chain.Chain { return t.hybrids.protocols[n.fetcher].Fetch() },
		OnAdded: func(id stake.PartyID, c chain.Chain, holder stake.PartyID) {
			n.cfg.OnAdded(n.position(id), c, n.position(holder))
		},
	}
}

func (n *Network) publicKey(id stake.PartyID) fvrf.PublicKey {
	return n.cfg.Index.Party(n.position(id)).TicketKey
}

// announce is "Determining whom to eclipse": S eclipses the honest parties outside
// I_t, ξ_ecl rounds before t. In the real world the same list says who is excused.
func (t *term) announce(now clock.Slot, doomed []bool) {
	n, f := t.network, t.network.cfg.Fsync
	round := now + f.EclipseDelay
	if round < t.start {
		return
	}
	var granted []int
	for _, party := range t.graphs.Outside(round, doomed, n.cfg.Hops) {
		if t.ideal != nil {
			if err := t.ideal.Eclipse(n.id(party)); err != nil {
				n.cfg.OnOverspent(party, err)
				continue
			}
		}
		granted, t.nonFreeTill[party] = append(granted, party), round+f.Lookback
	}
	t.eclipses[round] = granted

	var nonFree uint64
	index := n.Index(now)
	if n.cfg.Handover {
		index = n.Index(t.start)
	}
	for party, till := range t.nonFreeTill {
		if till <= round || n.corrupt[party] {
			delete(t.nonFreeTill, party)
		} else {
			nonFree += index.Party(party).Stake
		}
	}
	if share := stake.Fraction(nonFree, index.Distribution().Total()); n.maxNonFree.Less(share) {
		n.maxNonFree = share
	}
}
