package overlaytest_test

import (
	"errors"
	"slices"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// A flaw is the one mistake that a plain overlay makes.
type flaw string

const (
	sound          flaw = "sound"
	neverRefreshes flaw = "never refreshes"
	neverExpires   flaw = "never expires"
	picksUniformly flaw = "picks uniformly"
	keepsOldIndex  flaw = "keeps the old index"
	forgetsBans    flaw = "forgets bans"
	skipsProof     flaw = "skips the proof"
	skipsGrid      flaw = "skips the grid check"
	skipsFuture    flaw = "takes future tickets"
	skipsQuota     flaw = "skips the quota"
	skipsPick      flaw = "skips the pick"
	skipsPresenter flaw = "takes stolen tickets"
	skipsSeed      flaw = "skips the seed"
	skipsReplay    flaw = "takes a ticket twice"
	skipsLimit     flaw = "admits without limit"
)

var errEnded = errors.New("the link has ended")

// plain is a second overlay, written straight from Figure 5, with a flaw of choice.
type plain struct {
	overlay.Config
	flaw     flaw
	indexOf  func(stamp clock.Slot) *stake.Index
	own      []ownTicket
	links    []*plainLink
	banned   map[stake.RelayKey]bool
	ticker   clock.Timer
	isClosed bool
}

type ownTicket struct {
	overlay.Ticket
	to      stake.RelayKey
	release func()
}

type plainLink struct {
	fnet.Conn
	overlay *plain
	inbound []overlay.Ticket
	session overlay.Session
}

func newPlain(cfg overlay.Config, index *stake.Index, f flaw) (*plain, error) {
	o := &plain{Config: cfg, flaw: f, banned: map[stake.RelayKey]bool{}, indexOf: func(clock.Slot) *stake.Index { return index }}
	if err := cfg.Net.Serve(o, append(overlay.Specs(), cfg.Protocols[0].Specs()...)); err != nil {
		return nil, err
	}
	first, last := cfg.Params.Stamps(clock.Current(cfg.Clock))
	for stamp := first; stamp <= last; stamp += cfg.Params.Refresh {
		o.draw(stamp)
	}
	o.ticker = clock.EverySlot(cfg.Clock, last+cfg.Params.Refresh, o.refresh)
	return o, nil
}

func (o *plain) SetIndex(from clock.Slot, index *stake.Index) error {
	before := o.indexOf
	o.indexOf = func(stamp clock.Slot) *stake.Index {
		if stamp < from || o.flaw == keepsOldIndex {
			return before(stamp)
		}
		return index
	}
	return nil
}

func (o *plain) Close() {
	o.isClosed = true
	o.ticker.Stop()
	for _, l := range o.links {
		l.Close(errEnded)
	}
}

func (o *plain) sampler(index *stake.Index) overlay.Sampler {
	params := o.Params
	if o.flaw == picksUniformly {
		params.UniformSmall, params.MinStake = true, stake.Fraction(1, 1)
	}
	sampler, _ := overlay.NewSampler(params, index.Distribution())
	return sampler
}

func (o *plain) draw(stamp clock.Slot) {
	index := o.indexOf(stamp)
	self, _ := index.FindRelay(o.Net.Self())
	for j := range uint32(len(o.TicketKeys) * index.Distribution().Multiplier(self, o.Params.MinStake)) {
		t := overlay.Ticket{Owner: index.Party(self).ID, Stamp: stamp, Number: j + 1, Seed: index.Seed()}.Drawn(o.TicketKeys[0], o.Params.Network)
		picked := o.sampler(index).Pick(self, t.Output)
		if picked == self || o.Params.Presenter(index.Party(self), t).Key != o.Net.Self() {
			continue
		}
		to := overlay.PickRelay(index.Party(picked), t.Output)
		o.own = append(o.own, ownTicket{t, to.Key, o.Net.Dial(to)})
		for _, l := range o.links {
			if l.Peer() == to.Key {
				l.Send(overlay.KindTicket, t.Encode())
			}
		}
	}
}

func (o *plain) expired(t overlay.Ticket) bool {
	return o.flaw != neverExpires && o.Params.Expiry(t.Stamp) <= clock.Current(o.Clock)
}

func (o *plain) refresh(slot clock.Slot) {
	if slot%o.Params.Refresh != 0 {
		return
	}
	if o.flaw != neverRefreshes {
		o.draw(slot)
	}
	o.own = slices.DeleteFunc(o.own, func(t ownTicket) bool {
		if o.expired(t.Ticket) {
			t.release()
		}
		return o.expired(t.Ticket)
	})
	for _, l := range o.links {
		l.inbound = slices.DeleteFunc(l.inbound, o.expired)
		if len(l.inbound) == 0 && !slices.ContainsFunc(o.own, func(t ownTicket) bool { return t.to == l.Peer() }) {
			l.Close(errEnded)
		}
	}
}

// valid makes each check that the flaw does not skip.
func (o *plain) valid(t overlay.Ticket, from *plainLink) bool {
	index := o.indexOf(t.Stamp)
	owner, known := index.Find(t.Owner)
	if !known || o.expired(t) {
		return false
	}
	presenter, listed := index.FindRelay(from.Peer())
	same := func(u overlay.Ticket) bool { return u.Output == t.Output }
	sampler, _ := overlay.NewSampler(o.Params, index.Distribution())
	for skippedBy, passed := range map[flaw]bool{
		skipsGrid:      t.Stamp%o.Params.Refresh == 0,
		skipsFuture:    t.Stamp <= clock.Current(o.Clock),
		skipsSeed:      t.Seed == index.Seed(),
		skipsQuota:     t.Number >= 1 && int(t.Number) <= sampler.Tickets(owner),
		skipsPresenter: listed && presenter == owner,
		skipsPick:      overlay.PickRelay(index.Party(o.sampler(index).Pick(owner, t.Output)), t.Output).Key == o.Net.Self(),
		skipsProof:     o.VRF.Verify(index.Party(owner).TicketKey, t.Input(o.Params.Network), t.Output, t.Proof),
		skipsReplay:    !slices.ContainsFunc(o.links, func(l *plainLink) bool { return l != from && slices.ContainsFunc(l.inbound, same) }),
	} {
		if !passed && o.flaw != skippedBy {
			return false
		}
	}
	return true
}

// evict ends the lowest inbound link if there is one too many.
func (o *plain) evict(index *stake.Index) {
	held := slices.DeleteFunc(slices.Clone(o.links), func(l *plainLink) bool { return len(l.inbound) == 0 })
	if o.Params.MaxInbound == 0 || len(held) <= o.Params.MaxInbound || o.flaw == skipsLimit {
		return
	}
	lowest := held[0]
	for _, l := range held {
		a, _ := index.FindRelay(lowest.Peer())
		if b, _ := index.FindRelay(l.Peer()); o.sampler(index).Outranks(a, b) {
			lowest = l
		}
	}
	lowest.Close(errEnded)
}

func (o *plain) find(c fnet.Conn) int {
	return slices.IndexFunc(o.links, func(l *plainLink) bool { return l.Conn == c })
}

func (o *plain) Connected(c fnet.Conn) {
	o.links = append(o.links, &plainLink{Conn: c, overlay: o})
	if o.isClosed || o.banned[c.Peer()] {
		c.Close(errEnded)
	}
	for _, t := range o.own {
		if t.to == c.Peer() {
			c.Send(overlay.KindTicket, t.Encode())
		}
	}
}

func (o *plain) Received(c fnet.Conn, kind fnet.Kind, payload []byte) {
	switch l := o.links[o.find(c)]; kind {
	case overlay.KindTicket:
		if t, err := overlay.ParseTicket(payload); err == nil && o.valid(t, l) {
			l.inbound = append(l.inbound, t)
			l.Send(overlay.KindTicketAnswer, nil)
			l.start()
			o.evict(o.indexOf(t.Stamp))
		}
	case overlay.KindTicketAnswer:
		l.start()
	default:
		l.session.Receive(kind, payload)
	}
}

func (o *plain) Closed(c fnet.Conn, _ error) {
	i := o.find(c)
	if session := o.links[i].session; session != nil {
		session.Close()
	}
	o.links = slices.Delete(o.links, i, i+1)
}

func (l *plainLink) start() {
	if l.session == nil {
		l.session = l.overlay.Protocols[0].Open(l)
	}
}

func (l *plainLink) Self() stake.RelayKey   { return l.overlay.Net.Self() }
func (l *plainLink) Kind() overlay.LinkKind { return overlay.Inbound }

func (l *plainLink) Ban(reason error) {
	l.overlay.banned[l.Peer()] = l.overlay.flaw != forgetsBans
	l.Close(reason)
}
