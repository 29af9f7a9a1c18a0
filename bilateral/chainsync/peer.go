package chainsync

import (
	"errors"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
)

// peer is the instance on one link. It hands each message to its part.
type peer struct {
	e        *Endpoint
	link     overlay.Link
	wake     func()
	gone     bool // closed or banned
	useless  bool // as the overlay was last told
	checking bool // it has headers in a check

	inlined []chain.ID // the blocks that may hold a body from one of its Tips, oldest first

	view     view
	teller   teller
	search   search
	requests requests
	payer    payer
	server   server
	offer    offer
	legacy   legacy
}

func newPeer(e *Endpoint, link overlay.Link, wake func()) *peer {
	env, tree := &e.env, &e.tree
	p := &peer{e: e, link: link, wake: wake, payer: e.budget.open(link), offer: offer{tree: tree}, legacy: legacy{env: env}}
	p.view = view{env: env, tree: tree, onTooDeep: p.offer.dropAdopted}
	p.teller = teller{env: env, tree: tree, view: &p.view, link: link, cache: &e.tips}
	p.search = search{env: env, tree: tree, view: &p.view, link: link}
	p.requests = requests{env: env, tree: tree, pace: &e.pace, window: firstWindow, deadline: env.newAlarm(p.requests.checkDeadline)}
	p.server = server{env: env, tree: tree, reads: &e.reads, ration: &e.ration, upload: newUpload(link, env.now()), onNoHeaders: p.teller.clarify}
	return p
}

// Fetch implements [bilateral.Instance].
func (p *peer) Fetch() chain.Chain { return chain.EndingIn(p.offer.answer) }

// Receive implements [overlay.Session].
func (p *peer) Receive(kind fnet.Kind, payload []byte) {
	if p.gone {
		return
	}
	switch err := p.dispatch(kind, payload); {
	case err == nil:
		return
	case errors.Is(err, errUnasked):
		p.leave()
		p.link.Close(err)
	default:
		p.ban(err)
	}
	p.e.advance()
}

func (p *peer) dispatch(kind fnet.Kind, payload []byte) error {
	switch kind {
	case kindTip:
		return p.thenAdvance(p.onTip(payload))
	case kindHeaders:
		return p.thenAdvance(handle(payload, p.search.onHeaders))
	case kindNoCommon:
		return p.thenAdvance(handle(payload, p.search.onNoCommon))
	case kindBodyPart:
		return p.onBodyPart(payload)
	case kindNoBody:
		return handle(payload, p.onNoBody)
	case kindGetHeaders:
		return handle(payload, p.server.onGetHeaders)
	case kindGetBodies:
		return handle(payload, p.server.onGetBodies)
	default:
		return p.legacy.receive(kind, payload)
	}
}

func (p *peer) thenAdvance(err error) error {
	if err == nil {
		p.advance()
	}
	return err
}

func (p *peer) onTip(payload []byte) error {
	env, tree, v := &p.e.env, &p.e.tree, &p.view
	t, err := p.e.tips.decode(env.Rules, payload)
	if err != nil {
		return err
	}
	headers, wasOpen := p.legacy.complete(t), v.claim.open
	var header *chain.Header
	if len(headers) > 0 {
		header = headers[len(headers)-1]
	}
	v.setClaim(t.Block, t.Height, header)
	p.requests.resume()
	p.search.restart()

	// A neighbour leaves out a header that the broadcast is bringing. Further tips do not
	// lengthen the wait for it, or a fast chain would put the request off for ever.
	switch {
	case header != nil || t.Height > tree.latest.Height()+maxFreshDepth || !reaches(env, p.link):
		p.search.await(0)
	case !wasOpen:
		p.search.await(headerPatience(p.rtt(), env.Clock.SlotLength()))
	}

	last, err := tree.attach(headers...)
	defer tree.unpin(last)
	if err != nil {
		return err
	}
	for i, h := range t.headers {
		if b, body := tree.blocks[h.ID], t.Blocks[i].Body; b != nil && b.body != stored && body != nil {
			p.addInline(b, *body)
		}
	}
	v.resolveClaim()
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
		p.e.env.stats.Bans++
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
	p.teller.close()
	p.requests.close()
	p.server.close()
	p.keepInline(0)
	p.view.close()
	p.offer.setRelayed(nil)
	p.e.budget.close(&p.payer)
}

// ownChainMoved fits the link to an own chain that so many blocks have joined.
func (p *peer) ownChainMoved(joined int, jumped bool) {
	if jumped {
		p.view.reopenClaim()
	}
	p.search.resume()
	p.view.retrace()
	p.server.allowFresh(joined)
}

// idle reports whether advance has nothing to do.
func (p *peer) idle() bool {
	return p.gone || len(p.view.path) == 0 && !p.view.claim.open && p.offer.relayed == nil && !p.useless
}

// advance does whatever has become possible on the link. It is harmless at any time.
func (p *peer) advance() {
	if p.gone || !p.e.tree.ready() {
		return
	}
	v := &p.view
	v.resolveClaim()
	v.count()
	if v.checked < len(v.path) && v.path[v.checked].header == invalid {
		p.ban(v.path[v.checked].fault)
		p.e.env.advanceAt(p.e.env.now())
		return
	}
	p.checkHeaders()
	p.fetchBodies()
	p.updateOffer()
	p.search.ask()
	p.reviewHistory()
}

// checkHeaders has the link's next headers checked, if they may lead to a preferred chain.
func (p *peer) checkHeaders() {
	v := &p.view
	if p.checking || v.checked == len(v.path) || !v.claim.open && !p.e.tree.preferred(v.head.Header) {
		return
	}
	if batch := p.e.checker.due(v.path[v.checked:]); len(batch) > 0 {
		p.checking = true
		p.e.checker.check(batch, func() { p.checking = false })
	}
}

func (p *peer) updateOffer() {
	if p.offer.update(&p.view) {
		p.e.wakeLater(p)
	}
}

// reviewHistory notes whether the neighbour lacks the blocks that lead to its better chain.
func (p *peer) reviewHistory() {
	lacks := (p.search.startsTooLate() || p.search.missesForkPoint() || p.requests.refusals >= maxRefusals) && p.view.claimIsPreferred()
	if lacks && picked(p.link) {
		p.e.gap.note(p.link.Peer(), p.search.root, p.e.env.now())
	}
	if link, ok := p.link.(overlay.Replaceable); ok && lacks != p.useless {
		p.useless = lacks
		link.SetUseless(lacks)
	}
}

// rtt is the link's round-trip time for deadlines.
func (p *peer) rtt() time.Duration {
	measured := p.link.RTT()
	fastest := measured
	if measured > maxRTT {
		for _, other := range p.e.peers {
			fastest = min(fastest, other.link.RTT())
		}
	}
	return believedRTT(measured, fastest, p.e.env.Clock.SlotLength())
}

// picked reports whether the node chose the neighbour. An attacker can choose the node.
func picked(link overlay.Link) bool {
	kind := link.Kind()
	return kind != overlay.Inbound && kind != overlay.Follower
}
