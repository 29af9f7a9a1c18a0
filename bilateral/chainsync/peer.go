package chainsync

import (
	"math"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
)

// peer is the instance on one link.
type peer struct {
	e       *Endpoint
	link    overlay.Link
	wake    func()
	account *account
	heard   bool   // its session is open
	gone    bool   // closed or banned
	toldIn  uint64 // the generation of the last Tip sent

	yield    alarm // for a Tip that waits a round trip
	tipWaits bool  // for the control lane to drain

	following
	asking   asking
	requests requests
	serving  serving
	relaying relaying
	standing standing

	adopted *chain.Header // the best arrived part of a chain that it has adopted
	answer  *chain.Header // what Fetch returns
}

// Fetch implements [bilateral.Instance].
func (p *peer) Fetch() chain.Chain { return chain.EndingIn(p.answer) }

// Receive implements [overlay.Session].
func (p *peer) Receive(kind fnet.Kind, payload []byte) {
	if p.gone {
		return
	}
	p.heard = true
	if err := p.dispatch(kind, payload); err != nil {
		p.ban(err)
		p.e.advance()
	}
}

func (p *peer) dispatch(kind fnet.Kind, payload []byte) error {
	switch kind {
	case kindTip:
		return p.onTip(payload)
	case kindGetHeaders:
		return handle(payload, p.onGetHeaders)
	case kindHeaders:
		return handle(payload, p.onHeaders)
	case kindNoCommon:
		return handle(payload, p.onNoCommon)
	case kindGetBodies:
		return handle(payload, p.onGetBodies)
	case kindBodyPart:
		return p.onBodyPart(payload)
	case kindNoBody:
		return handle(payload, p.onNoBody)
	case kindAnnounce:
		return handle(payload, p.onAnnounce)
	case kindOffer:
		return handle(payload, p.onOffer)
	case kindOrder:
		return handle(payload, p.onOrder)
	case kindPiece:
		return p.onPiece(payload)
	case kindCancel:
		return handle(payload, p.onCancel)
	case kindDecline:
		return handle(payload, p.onDecline)
	case kindStanding:
		return handle(payload, p.onStanding)
	case kindWant:
		return handle(payload, p.onWant)
	}
	return nil
}

// Close implements [overlay.Session].
func (p *peer) Close() {
	owed := len(p.requests.queue) > 0
	p.leave()
	p.e.peers = slices.DeleteFunc(p.e.peers, func(o *peer) bool { return o == p })
	if owed {
		p.e.advance()
	}
}

func (p *peer) ban(reason error) {
	if !p.gone {
		p.e.stats.Bans++
		p.leave()
		p.link.Ban(reason)
	}
}

// leave gives up all that the link holds. What it owed moves to other links.
func (p *peer) leave() {
	if p.gone {
		return
	}
	p.gone = true
	p.yield.stop()
	p.dropRequests()
	p.dropContacts()
	p.dropReads()
	p.setHead(nil)
	p.following, p.serving, p.relaying = following{}, serving{}, relaying{}
	if p.account.debt > 0 {
		p.e.accounts.put(p.link.Peer(), p.account)
	}
}

// idle reports whether advance has nothing to do.
func (p *peer) idle() bool {
	return p.gone || len(p.path) == 0 && !p.claim.open && len(p.relaying.announced) == 0
}

// freshness is the slot of the link's last checked header. Anyone can make up a later one.
func (p *peer) freshness() clock.Slot {
	if p.checked == 0 {
		return math.MinInt64
	}
	return p.path[p.checked-1].Slot
}

// advance does whatever has become possible on the link. Every event ends in it,
// and it is harmless at any time.
func (p *peer) advance() {
	if p.idle() || !p.e.ready() {
		return
	}
	p.resolveClaim()
	if err := p.checkHeaders(); err != nil {
		p.ban(err)
		p.e.retry.set(p.e.time.now())
		return
	}
	p.speculate()
	p.fetchBodies()
	p.handOn()
	p.askHeaders()
}

// handOn updates the answer of Fetch. A chain that the neighbour has adopted comes
// before a block that it merely relayed, however good: that one may be invalid
// for the ledger through no fault of the neighbour's, and must not hide the other.
func (p *peer) handOn() {
	for p.arrived < p.checked && p.path[p.arrived].body == stored {
		p.arrived++
	}
	if p.arrived > 0 {
		b := p.path[p.arrived-1]
		if p.adopted == nil || b == p.head || p.better(b.Header, p.adopted) {
			p.adopted = b.Header
		}
	}
	best := p.adopted
	if best == nil || !p.e.preferred(best) {
		best = nil
		for _, b := range p.relaying.announced {
			if b.body == stored && !b.own && p.e.preferred(b.Header) && arrived(b) && (best == nil || !p.better(best, b.Header)) {
				best = b.Header
			}
		}
	}
	if best != nil && (p.answer == nil || p.answer.ID != best.ID) {
		p.answer = best
		p.e.wakeLater(p)
	}
}

func (p *peer) better(a, b *chain.Header) bool {
	return p.e.cfg.Rules.Prefer(chain.EndingIn(a), chain.EndingIn(b))
}

// picked reports whether the node chose the neighbour. An attacker can choose the node.
func (p *peer) picked() bool {
	kind := p.link.Kind()
	return kind != overlay.Inbound && kind != overlay.Follower
}

// rtt is the link's round-trip time for deadlines. A peer can inflate what is
// measured, so more than maxRTT is believed only as far as every link is slow.
func (p *peer) rtt() time.Duration {
	rtt := p.link.RTT()
	if rtt <= maxRTT {
		return rtt
	}
	rtt = min(rtt, 4*p.e.cfg.Clock.SlotLength())
	for _, other := range p.e.peers {
		rtt = min(rtt, 4*other.link.RTT())
	}
	return max(rtt, maxRTT)
}
