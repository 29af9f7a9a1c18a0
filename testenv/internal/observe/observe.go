// Package observe watches the interface between an environment and its network
// layer. From what parties fetch and set it measures the common prefix, the
// time that synchronization takes, and whether the environment is H-improving
// (Definition 3.4 of "The Generals' Scuttlebutt").
package observe

import (
	"fmt"
	"math"
	"slices"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
)

// never is a round before all others, far enough from the end of the range to
// be subtracted from.
const never = clock.Slot(math.MinInt64 / 2)

// Config describes the run that is watched.
type Config struct {
	Parties    int
	Genesis    chain.Block
	Prefer     chain.Order
	FinalDepth uint64     // k
	SyncDelay  clock.Slot // how long a party stays outside the core after an eclipse
}

// Observer is told, in each round, first what the parties fetch, then what they
// set, and then that the round has ended.
type Observer struct {
	cfg     Config
	blocks  *chain.Memory
	parties []party
	tree    tree
	best    chain.Chain
	round   clock.Slot

	inSync      bool // every honest party has a chain as good as the best
	maxRollback uint64
	syncSlots   clock.Slot
	lapse       *Lapse
}

type party struct {
	corrupt      bool
	lastEclipsed clock.Slot
	tip          *node
	history      []change      // every chain that it has set, oldest first
	knows        chain.Chain   // the best endorsed chain that it held or fetched as this round began
	declined     []chain.Chain // fetched, and still better than its own
}

type change struct {
	round clock.Slot
	chain chain.Chain
}

// Lapse shows that an environment is not H-improving.
type Lapse struct {
	Round      clock.Slot
	Party      int
	Held, Left chain.Chain // it kept Held, although it had fetched the endorsed chain Left
}

// New returns an observer in whose eyes all parties hold the genesis block.
func New(cfg Config) *Observer {
	o := &Observer{cfg: cfg, blocks: chain.NewMemory(), parties: make([]party, cfg.Parties), syncSlots: 1}
	_ = o.blocks.SetRoot(cfg.Genesis) // a Memory cannot fail at this
	root := o.tree.plant(cfg.Genesis.Header)
	o.best = chain.EndingIn(root.header)
	for i := range o.parties {
		o.parties[i] = party{lastEclipsed: never, tip: root, knows: o.best, history: []change{{never, o.best}}}
	}
	return o
}

// Blocks holds every block that an honest party has had in its chain.
func (o *Observer) Blocks() *chain.Memory { return o.blocks }

// Corrupt stops watching a party.
func (o *Observer) Corrupt(party int) { o.parties[party].corrupt = true }

// Eclipsed notes that a party was eclipsed in the round that has just ended.
func (o *Observer) Eclipsed(party int) { o.parties[party].lastEclipsed = o.round - 1 }

// Fetched notes this round's answer to a party's Fetch.
func (o *Observer) Fetched(party int, chains []chain.Chain) {
	p := &o.parties[party]
	p.knows = o.Chain(party)
	for _, c := range chains {
		if o.cfg.Prefer.Better(c, p.knows) && o.endorsed(c) {
			p.knows = c
		}
		if !slices.ContainsFunc(p.declined, func(d chain.Chain) bool { return d.ID() == c.ID() }) {
			p.declined = append(p.declined, c)
		}
	}
}

// Set notes that an honest party has set a better chain, whose blocks are in store.
func (o *Observer) Set(party int, c chain.Chain, store chain.Store) error {
	tip, err := o.learn(c.Tip(), store)
	if err != nil {
		return fmt.Errorf("chain %s: %w", c, err)
	}
	tip.endorsed = true
	p := &o.parties[party]
	o.maxRollback = max(o.maxRollback, o.Rollback(party, c))
	p.tip, p.history = tip, append(p.history, change{o.round, c})
	if o.cfg.Prefer.Better(c, o.best) {
		o.best, o.inSync = c, false
	}
	return nil
}

// Rollback returns how many blocks a party would give up for an endorsed chain.
func (o *Observer) Rollback(party int, c chain.Chain) uint64 {
	own := o.parties[party].tip
	return own.header.Height - fork(own, o.tree.nodes[c.ID()]).header.Height
}

// learn adds the blocks of a chain that are new.
func (o *Observer) learn(h *chain.Header, store chain.Store) (*node, error) {
	if n := o.tree.nodes[h.ID]; n != nil {
		return n, nil
	}
	body, err := store.Body(h.ID)
	if err != nil {
		return nil, err
	}
	before, err := store.Header(h.Parent)
	if err != nil {
		return nil, err
	}
	if before.Height+1 != h.Height || h.Height == 0 {
		return nil, chain.ErrDetached
	}
	parent, err := o.learn(before, store)
	if err != nil {
		return nil, err
	}
	return o.tree.grow(parent, h), o.blocks.Put(chain.Block{Header: h, Body: body})
}

// EndRound judges the round, and moves on to the next.
func (o *Observer) EndRound() {
	for i := range o.parties {
		p := &o.parties[i]
		if len(p.declined) > 0 && !p.corrupt {
			o.checkImproving(i)
		}
		if o.inCore(p, o.cfg.SyncDelay) {
			o.tree.hold(p.tip)
		}
	}
	o.tree.judge(o.cfg.FinalDepth)
	if !o.inSync {
		for o.syncSlots <= o.round && !o.synchronizedWithin(o.syncSlots) {
			o.syncSlots++
		}
		o.inSync = !slices.ContainsFunc(o.parties, func(p party) bool {
			return !p.corrupt && o.cfg.Prefer.Better(o.best, chain.EndingIn(p.tip.header))
		})
	}
	o.round++
}

func (o *Observer) inCore(p *party, delta clock.Slot) bool {
	return !p.corrupt && o.round-p.lastEclipsed > delta
}

// endorsed is Definition 3.3: an honest party has set the chain.
func (o *Observer) endorsed(c chain.Chain) bool {
	n := o.tree.nodes[c.ID()]
	return n != nil && n.endorsed
}

func (o *Observer) checkImproving(party int) {
	p, own := &o.parties[party], o.Chain(party)
	p.declined = slices.DeleteFunc(p.declined, func(c chain.Chain) bool { return !o.cfg.Prefer.Better(c, own) })
	for _, c := range p.declined {
		if o.lapse == nil && o.endorsed(c) {
			o.lapse = &Lapse{Round: o.round, Party: party, Held: own, Left: c}
		}
	}
}

// synchronizedWithin reports whether Fsync, had delta been its Δ_sync, would
// have added nothing to any Fetch of this round.
func (o *Observer) synchronizedWithin(delta clock.Slot) bool {
	var due, worst chain.Chain
	for i := range o.parties {
		p := &o.parties[i]
		if !o.inCore(p, delta) {
			continue
		}
		if c := p.heldIn(o.round - delta); o.cfg.Prefer.Better(c, due) {
			due = c
		}
		if worst.IsZero() || o.cfg.Prefer.Better(worst, p.knows) {
			worst = p.knows
		}
	}
	return !o.cfg.Prefer.Better(due, worst)
}

func (p *party) heldIn(round clock.Slot) chain.Chain {
	i := len(p.history) - 1
	for p.history[i].round > round {
		i--
	}
	return p.history[i].chain
}

// Chain returns the last chain that a party set while it was honest.
func (o *Observer) Chain(party int) chain.Chain { return chain.EndingIn(o.parties[party].tip.header) }

// Best returns the first of the best chains that honest parties have set.
func (o *Observer) Best() chain.Chain { return o.best }

// Headers returns the blocks of honest parties' chains, genesis first and each
// after its parent.
func (o *Observer) Headers() []*chain.Header { return o.tree.order }

// PrefixViolations counts the blocks that one core party held k deep and that
// the chain of a core party contradicted, then or later.
func (o *Observer) PrefixViolations() int { return o.tree.violations }

// MaxRollback returns the most blocks that an honest party has given up at once.
func (o *Observer) MaxRollback() uint64 { return o.maxRollback }

// SyncSlots returns the least Δ_sync with which the run so far is timely.
func (o *Observer) SyncSlots() clock.Slot { return o.syncSlots }

// Lapse returns the first sign that the environment is not H-improving, or nil.
func (o *Observer) Lapse() *Lapse { return o.lapse }
