package gossip

import (
	"errors"
	"fmt"
)

// An arrival is a message on its way through validation.
type arrival struct {
	from *session
	want *want
	msg  []byte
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
	a.from.fetching -= len(a.msg)
	a.from.changed = true
	switch id := a.want.id; {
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
