package chainsync

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/bilateral"
	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// Endpoint is one node's side of the chain sync on all its links. It is called
// from the events of one clock.
type Endpoint struct {
	env       env
	tree      tree
	own       ownChain
	checker   checker
	budget    budget
	intake    intake
	publisher publisher
	receiver  receiver
	ration    ration
	gap       gap
	reads     reads
	tips      tipCache
	pace      pace

	peers []*peer
	busy  int     // how many of those had something to do, when all last advanced
	woken []*peer // whose Fetch has a new answer
}

var _ bilateral.Endpoint = (*Endpoint)(nil)

// New returns an endpoint with no chain and no links. It joins the broadcast's topic
// for blocks, so one broadcast serves one endpoint at a time.
func New(cfg Config) (*Endpoint, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	e := &Endpoint{pace: firstPace()}
	env, tree := &e.env, &e.tree
	env.Config, env.time, env.advance = cfg, steady{clock: cfg.Clock, read: cfg.Clock.Now()}, e.advance
	env.next = env.newAlarm(e.advance)
	e.tree = newTree(cfg.Rules.Prefer, cfg.FinalDepth)
	e.own = ownChain{env: env, tree: tree, onMove: e.moved, onLoaded: e.wakeAll}
	e.checker = checker{env: env, tree: tree}
	e.budget = budget{env: env}
	e.intake = intake{env: env, tree: tree, onChecked: e.bodyChecked}
	e.reads = reads{env: env}
	e.ration.init(env)
	e.publisher = publisher{env: env, ration: &e.ration, onSettled: e.tellAll}
	e.receiver = receiver{
		env: env, tree: tree, checker: &e.checker, intake: &e.intake, ration: &e.ration,
		onInvalid: e.bodyInvalid, handOn: e.handOn,
	}
	if cfg.Broadcast != nil {
		if err := cfg.Broadcast.Join(e.receiver.topic()); err != nil {
			return nil, fmt.Errorf("%w: Broadcast: %w", ErrConfig, err)
		}
	}
	return e, nil
}

// Specs implements [bilateral.Endpoint].
func (*Endpoint) Specs() []fnet.Spec { return specs() }

// SetChain implements [bilateral.Endpoint].
func (e *Endpoint) SetChain(c chain.Chain) {
	if !e.env.closed && !c.IsZero() {
		e.own.set(c)
	}
}

// Open implements [bilateral.Endpoint].
func (e *Endpoint) Open(link overlay.Link, wake func()) bilateral.Instance {
	p := newPeer(e, link, wake)
	if e.env.closed {
		p.gone = true
		return p
	}
	e.peers = append(e.peers, p)
	p.teller.tell()
	return p
}

// Close stops the endpoint's timers, leaves the broadcast's topic, and has the endpoint
// ignore its links and whatever offloaded work still returns. It closes no link, and
// may be called twice.
func (e *Endpoint) Close() {
	if e.env.closed {
		return
	}
	e.env.closed = true
	for _, p := range e.peers {
		p.leave()
	}
	if b := e.env.Broadcast; b != nil {
		b.Leave(topicName)
	}
	e.env.next.stop()
	e.checker.close()
	e.ration.close()
}

// Stats returns a snapshot.
func (e *Endpoint) Stats() Stats {
	s := e.env.stats
	s.Headers, s.BodiesUnused, s.BestHeight = len(e.tree.blocks), e.tree.unused, e.tree.latest.Height()
	s.UploadRate = int(e.ration.rate)
	var leads []time.Duration
	inStep := 0
	for _, p := range e.peers {
		if p.gone {
			continue
		}
		v := &p.view
		s.Links++
		s.ClaimedHeight = max(s.ClaimedHeight, v.claim.height)
		if b := v.lastChecked(); b != nil {
			s.BestHeight = max(s.BestHeight, b.Height)
		}
		if v.tooDeep && v.claimIsPreferred() {
			s.DeepForks++
		}
		if picked(p.link) && v.claim.id == e.tree.latest.ID() {
			inStep++
		}
		leads = append(leads, v.lead)
	}
	if slices.Sort(leads); len(leads) > 0 {
		s.ClockLag = leads[(len(leads)-1)/2]
	}
	s.LackingHistory, s.HistoryStart = e.gap.report(inStep, e.env.now())
	return s
}

// advance lets every part do what has become possible. The broadcast comes first, so
// that no link fetches what it is bringing, and then the link with the freshest chain.
func (e *Endpoint) advance() {
	e.receiver.advance()
	var few [32]*peer
	busy := few[:0]
	for _, p := range e.peers {
		if !p.idle() {
			p.view.count()
			busy = append(busy, p)
		}
	}
	e.busy = len(busy)
	slices.SortStableFunc(busy, func(a, b *peer) int {
		return cmp.Or(cmp.Compare(b.view.freshness(), a.view.freshness()), cmp.Compare(b.requests.window, a.requests.window))
	})
	for _, p := range busy {
		p.advance()
	}
}

// moved is called when blocks have joined the tree's own chain. If it has jumped, as
// to a checkpoint, they do not continue the chain before.
func (e *Endpoint) moved(joined []*block, jumped bool) {
	for _, b := range joined {
		e.budget.adopted(b)
		b.demand.dropParts(b)
	}
	e.gap = gap{}
	e.tips.forgetSent()
	for _, p := range e.peers {
		p.ownChainMoved(len(joined), jumped)
	}
	if !jumped {
		e.publisher.publish(joined)
	}
	e.tellAll()
	e.advance()
}

func (e *Endpoint) tellAll() {
	for _, p := range e.peers {
		p.teller.tell()
	}
}

// bodyChecked acts on the intake's verdict.
func (e *Endpoint) bodyChecked(d *delivery) {
	b, stats := d.block, &e.env.stats
	stats.BodiesFetched++
	stats.BytesFetched += uint64(len(d.body))
	if d.from == nil {
		stats.BodiesBroadcast++
		if len(d.body) > broadcast.MaxSmallSize {
			stats.BodiesStriped++
		}
	}
	if d.wrong != nil {
		b.demand.failures++
		d.from.ban(fmt.Errorf("%w: block %s: %w", ErrBadPiece, b.ID, d.wrong))
	}
	switch {
	case b.body == stored || b.header == invalid: // settled meanwhile
	case d.invalid != nil:
		e.bodyInvalid(b, d.invalid)
	case !d.put:
		b.body = wanted
	default:
		e.tree.markFetched(b, d.body)
		e.budget.spend(b)
		b.demand.dropParts(b)
		if d.from != nil && d.from.link.Kind() == overlay.Private {
			b.markUnpublished() // a relay stands in for a producer that has no broadcast
		}
		if hook := e.env.OnBlock; hook != nil {
			hook(chain.Block{Header: b.Header, Body: d.body})
		}
	}
}

// bodyInvalid bans those who say that they have adopted b. Those who merely passed
// on its broadcast could not know.
func (e *Endpoint) bodyInvalid(b *block, cause error) {
	e.env.stats.BodiesInvalid++
	e.tree.markInvalid(b, fmt.Errorf("%w: block %s: %w", ErrInvalidChain, b.ID, cause))
	for _, p := range e.peers {
		if p.view.index(b) >= 0 {
			p.ban(b.fault)
		}
	}
}

// handOn has some link's Fetch return a block that the broadcast brought, and reports
// whether there is a link. The block may be invalid for the ledger, so if possible it
// displaces no other chain.
func (e *Endpoint) handOn(b *block, from stake.RelayKey) bool {
	for _, suits := range []func(*peer) bool{
		func(p *peer) bool { return !p.offer.pending() && p.link.Peer() == from },
		func(p *peer) bool { return !p.offer.pending() },
		func(*peer) bool { return true },
	} {
		for _, p := range e.peers {
			if !p.gone && suits(p) {
				p.offer.setRelayed(b)
				p.updateOffer()
				return true
			}
		}
	}
	return false
}

// wakeLater calls a link's wake in an event of its own, where it may do anything.
func (e *Endpoint) wakeLater(p *peer) {
	if p.wake == nil || slices.Contains(e.woken, p) {
		return
	}
	if e.woken = append(e.woken, p); len(e.woken) == 1 {
		e.env.Clock.After(0, e.wakeAll)
	}
}

// wakeAll waits while the tree lags behind the own chain, as an answer may turn
// out to fork too deep.
func (e *Endpoint) wakeAll() {
	for len(e.woken) > 0 && !e.own.loading {
		p := e.woken[0]
		if e.woken = slices.Delete(e.woken, 0, 1); !p.gone {
			p.wake()
		}
	}
}
