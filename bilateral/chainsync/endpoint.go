package chainsync

import (
	"cmp"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/bilateral"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// Endpoint is one node's side of the chain sync on all its links. It is called
// from the events of one clock.
type Endpoint struct {
	cfg    Config
	time   steady
	stats  Stats
	closed bool
	peers  []*peer
	busy   int     // how many of those had something to do, when all last advanced
	woken  []*peer // whose Fetch has a new answer

	chain      chain.Chain // the latest given to SetChain; the tree follows it
	tree       tree
	generation uint64 // how often the tree's own chain has moved
	loading    bool   // the own chain is being read from the store

	versions  recent[opportunity, version]
	condemned recent[chain.ID, error]
	accounts  recent[stake.RelayKey, *account]
	followers account

	tips      tipCache
	intake    intake
	reads     reads
	pace      pace
	transfers []*transfer
	patience  float64 // what the deadlines of stripes are multiplied by

	retry      alarm      // for whatever has paused
	pauseUntil clock.Time // after the store has failed
	recheck    clock.Timer
	recheckAt  clock.Time // by the time of day, for held headers
}

var _ bilateral.Endpoint = (*Endpoint)(nil)

// New returns an endpoint with no chain and no links.
func New(cfg Config) (*Endpoint, error) {
	cfg, err := cfg.withDefaults()
	if err != nil {
		return nil, err
	}
	e := &Endpoint{
		cfg:      cfg,
		time:     steady{clock: cfg.Clock, read: cfg.Clock.Now()},
		tree:     tree{blocks: map[chain.ID]*block{}},
		pace:     firstPace(),
		patience: 1,
	}
	e.retry = alarm{time: &e.time, ring: e.advance}
	return e, nil
}

// Specs implements [bilateral.Endpoint].
func (*Endpoint) Specs() []fnet.Spec { return specs() }

// SetChain implements [bilateral.Endpoint].
func (e *Endpoint) SetChain(c chain.Chain) {
	if !e.closed && !c.IsZero() {
		e.chain = c
		e.followOwn()
	}
}

// Open implements [bilateral.Endpoint].
func (e *Endpoint) Open(link overlay.Link, wake func()) bilateral.Instance {
	p := &peer{e: e, link: link, wake: wake, gone: e.closed}
	if e.closed {
		return p
	}
	p.yield = alarm{time: &e.time, ring: p.tell}
	p.requests.window = firstWindow
	p.requests.deadline = alarm{time: &e.time, ring: p.checkDeadline}
	if p.account, _ = e.accounts.get(link.Peer()); p.account == nil {
		p.account = &account{}
	}
	e.peers = append(e.peers, p)
	if e.ready() {
		p.tell()
	}
	return p
}

// Close stops the endpoint's timers, and has it ignore its links and whatever
// offloaded work still returns. It closes no link, and may be called twice.
func (e *Endpoint) Close() {
	e.closed = true
	for _, p := range e.peers {
		p.leave()
	}
	for len(e.transfers) > 0 {
		e.transfers[0].close()
	}
	e.retry.stop()
	if e.recheck != nil {
		e.recheck.Stop()
	}
}

// Stats returns a snapshot.
func (e *Endpoint) Stats() Stats {
	s := e.stats
	s.Headers, s.BodiesUnused, s.BestHeight = len(e.tree.blocks), e.tree.unused, e.chain.Height()
	var leads []time.Duration
	for _, p := range e.peers {
		if p.gone {
			continue
		}
		s.Links++
		s.ClaimedHeight = max(s.ClaimedHeight, p.claim.height)
		if p.checked > 0 {
			s.BestHeight = max(s.BestHeight, p.path[p.checked-1].Height)
		}
		if p.tooDeep && p.claimIsPreferred() {
			s.DeepForks++
		}
		leads = append(leads, p.lead)
	}
	if slices.Sort(leads); len(leads) > 0 {
		s.ClockLag = leads[(len(leads)-1)/2]
	}
	return s
}

// ready reports whether the own chain has been read once.
func (e *Endpoint) ready() bool { return len(e.tree.own) > 0 }

func (e *Endpoint) preferred(h *chain.Header) bool {
	return h.ID != e.chain.ID() && e.cfg.Rules.Prefer(chain.EndingIn(h), e.chain)
}

// advance lets every link do what has become possible, the freshest chain first.
func (e *Endpoint) advance() {
	var few [32]*peer
	busy := few[:0]
	for _, p := range e.peers {
		if !p.idle() {
			p.countChecked()
			busy = append(busy, p)
		}
	}
	e.busy = len(busy)
	slices.SortStableFunc(busy, func(a, b *peer) int {
		return cmp.Or(cmp.Compare(b.freshness(), a.freshness()), cmp.Compare(b.requests.window, a.requests.window))
	})
	for _, p := range busy {
		p.advance()
	}
}

// offload is the clock's, but drops done once the endpoint is closed.
func (e *Endpoint) offload(work, done func()) {
	e.cfg.Clock.Offload(work, func() {
		if !e.closed {
			done()
		}
	})
}

func (e *Endpoint) storeFailed(err error) {
	e.stats.StoreFailures++
	if hook := e.cfg.OnStoreError; hook != nil {
		hook(err)
	}
}

// wakeLater calls a link's wake in an event of its own, where it may do anything.
func (e *Endpoint) wakeLater(p *peer) {
	if p.wake == nil || slices.Contains(e.woken, p) {
		return
	}
	if e.woken = append(e.woken, p); len(e.woken) == 1 {
		e.cfg.Clock.After(0, e.wakeAll)
	}
}

// wakeAll waits while the tree lags behind the own chain, as an answer may turn
// out to fork too deep.
func (e *Endpoint) wakeAll() {
	for len(e.woken) > 0 && !e.loading {
		p := e.woken[0]
		if e.woken = slices.Delete(e.woken, 0, 1); !p.gone {
			p.wake()
		}
	}
}
