package gossip

import (
	"errors"
	"fmt"
)

// An arrival is a message on its way through validation.
type arrival struct {
	from    *session
	want    *want
	msg     []byte
	retries int // how often it has been held
}

// check queues a message for validation. It counts against its link and the node
// until that is done, so a slow validator slows the asking.
func (g *Gossip) check(a arrival) {
	g.backlog += cost(a.msg)
	g.unchecked = append(g.unchecked, a)
	g.startChecking()
}

func (g *Gossip) startChecking() {
	if g.checking || len(g.unchecked) == 0 {
		return
	}
	g.checking = true
	batch := make([]arrival, min(len(g.unchecked), checkBatch))
	for i := range batch {
		batch[i] = shift(&g.unchecked)
	}
	validate, verdicts := g.cfg.Validate, make([]error, len(batch))
	g.clock.Offload(func() {
		for i, a := range batch {
			verdicts[i] = validate(a.msg)
		}
	}, func() {
		for i, a := range batch {
			g.conclude(a, verdicts[i])
		}
		g.checking = false
		g.startChecking()
		g.wake()
	})
}

func (g *Gossip) conclude(a arrival, verdict error) {
	g.backlog -= cost(a.msg)
	if a.retries == 0 {
		a.from.fetching -= len(a.msg)
		a.from.changed = true
	}
	switch id := a.want.id; {
	case errors.Is(verdict, ErrNotYet) && !errors.Is(verdict, ErrInvalid):
		g.hold(a)
	case verdict != nil:
		g.counts.Rejected++
		g.settle(id)
		g.remember(id)
		if errors.Is(verdict, ErrInvalid) {
			a.from.ban(fmt.Errorf("message %s: %w", id, verdict))
		}
	case !a.want.settled: // it was not published or forgotten meanwhile
		g.counts.Delivered++
		g.accept(&entry{id: id, msg: a.msg})
		if g.cfg.Deliver != nil {
			g.cfg.Deliver(a.msg)
		}
	}
}

// hold keeps a message that may pass later, and validates it again after a wait.
// The offers of it are closed meanwhile, or they would stop their windows. One
// that cannot be kept is not remembered, so a later offer fetches it again.
func (g *Gossip) hold(a arrival) {
	if a.want.settled {
		return
	}
	id, size := a.want.id, cost(a.msg)
	g.settle(id)
	if a.retries == maxRetries || g.held+size > maxHeld || a.from.held > 0 && a.from.held+size > maxHeldOfLink {
		g.counts.Rejected++
		return
	}
	a.want = &want{id: id, arrived: true, held: true}
	g.wants[id] = a.want
	g.held += size
	a.from.held += size
	g.clock.After(firstRetry<<a.retries, func() {
		g.held -= size
		a.from.held -= size
		if a.retries++; !a.want.settled {
			g.check(a)
		}
	})
}
