package chainsync

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
)

// checkHeaders has the link's next headers checked, if they may lead to a
// preferred chain. It returns the reason to ban a peer that has sent a bad one.
func (p *peer) checkHeaders() error {
	e := p.e
	p.countChecked()
	var batch []*block
	for _, b := range p.relaying.announced {
		if b.header == invalid && errors.Is(b.fault, ErrBadHeader) {
			return b.fault
		}
		if !p.checking && b.header != checked && e.worthRelaying(b) && e.checkIsDue(b) {
			batch = append(batch, b)
		}
	}
	if rest := p.path[p.checked:]; len(rest) > 0 {
		if rest[0].header == invalid {
			return rest[0].fault
		}
		if !p.checking && (p.claim.open || e.preferred(p.head.Header)) {
			batch = e.appendDue(batch, rest)
		}
	}
	if len(batch) > 0 {
		p.check(batch)
	}
	return nil
}

func (p *peer) countChecked() {
	for p.checked < len(p.path) && p.path[p.checked].header == checked {
		p.checked++
	}
}

// appendDue passes over headers that other links are checking, so that several
// links check one chain in parallel.
func (e *Endpoint) appendDue(batch, path []*block) []*block {
	for _, b := range path[:min(len(path), maxHeaders)] {
		switch {
		case len(batch) >= checkBatch:
			return batch
		case b.header == checked || b.header == checking || slices.Contains(batch, b):
		case e.checkIsDue(b):
			batch = append(batch, b)
		default:
			return batch
		}
	}
	return batch
}

// checkIsDue reports whether to check b now. For a held header that is not due,
// it has the node look again when it is.
func (e *Endpoint) checkIsDue(b *block) bool {
	if b.header != held {
		return b.header == unchecked
	}
	if b.heldIn != e.generation || e.cfg.Clock.Now() >= b.heldUntil {
		return true
	}
	if e.recheck != nil {
		if e.recheckAt <= b.heldUntil {
			return false
		}
		e.recheck.Stop()
	}
	e.recheckAt = b.heldUntil
	e.recheck = e.cfg.Clock.At(b.heldUntil, func() {
		e.recheck = nil
		e.advance()
	})
	return false
}

var errSkipped = errors.New("its parent has not passed")

func (p *peer) check(batch []*block) {
	e := p.e
	p.checking = true
	headers, verdicts := make([]*chain.Header, len(batch)), make([]error, len(batch))
	for i, b := range batch {
		e.tree.pin(b).header, headers[i] = checking, b.Header
	}
	rules, generation, slot := e.cfg.Rules, e.generation, clock.Current(e.cfg.Clock)
	e.offload(func() {
		for i, h := range headers {
			if i > 0 && verdicts[i-1] != nil && h.Parent == headers[i-1].ID {
				verdicts[i] = errSkipped
			} else {
				verdicts[i] = rules.CheckHeader(h)
			}
		}
	}, func() {
		p.checking = false
		for i, b := range batch {
			if b.header == checking { // and not adopted meanwhile
				e.judgeHeader(b, verdicts[i], generation, slot)
			}
			e.tree.unpin(b)
		}
		e.advance()
	})
}

// judgeHeader records the verdict of a check that began in that generation and slot.
func (e *Endpoint) judgeHeader(b *block, verdict error, generation uint64, slot clock.Slot) {
	if errors.Is(verdict, errSkipped) {
		b.header = unchecked
		return
	}
	e.stats.HeadersChecked++
	switch {
	case verdict == nil:
		b.header = checked
	case errors.Is(verdict, chain.ErrNotYet):
		first := b.heldIn == 0
		b.header, b.heldIn, b.heldUntil = held, generation, clock.Start(e.cfg.Clock, max(b.Slot, slot+1))
		if first && b.Slot > slot {
			e.stats.EarlyHeaders++
		}
	default:
		b.header, b.fault = invalid, fmt.Errorf("%w: block %s: %w", ErrBadHeader, b.ID, verdict)
	}
}
