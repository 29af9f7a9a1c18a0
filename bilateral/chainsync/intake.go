package chainsync

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/chain"
)

// intake is the queue of bodies that wait to be checked and stored.
type intake struct {
	queue []*delivery
	bytes int // queued or in a job
	jobs  int
}

// delivery is a body on its way into the store. It came whole from one peer, or
// as pieces that have each been proven.
type delivery struct {
	block  *block // pinned; not for the job to touch
	header *chain.Header
	size   int
	from   *peer
	body   []byte
	pieces [][]byte

	wrong, invalid error // the job's verdict: the sender's fault, or the block's
}

func (e *Endpoint) deliver(b *block, d *delivery) {
	b.body = storing
	d.block, d.header, d.size = e.tree.pin(b), b.Header, len(d.body)
	if d.pieces != nil {
		d.size = b.BodySize
	}
	e.intake.queue = append(e.intake.queue, d)
	e.intake.bytes += d.size
	e.startStoring()
}

func (e *Endpoint) startStoring() {
	in := &e.intake
	for in.jobs < maxStoreJobs && len(in.queue) > 0 {
		n := 0
		for size := 0; n < min(len(in.queue), checkBatch) && size < batchBytes; n++ {
			size += in.queue[n].size
		}
		batch := slices.Clone(in.queue[:n])
		in.queue = slices.Delete(in.queue, 0, n)
		in.jobs++
		rules, store := e.cfg.Rules, e.cfg.Store
		var err error
		e.offload(func() { err = checkAndPut(rules, store, batch) }, func() { e.finishStoring(batch, err) })
	}
}

func checkAndPut(rules chain.Rules, store chain.Store, batch []*delivery) error {
	var good []chain.Block
	for _, d := range batch {
		if d.check(rules); d.wrong == nil && d.invalid == nil {
			good = append(good, chain.Block{Header: d.header, Body: d.body})
		}
	}
	if len(good) == 0 {
		return nil
	}
	return store.Put(good...)
}

func (d *delivery) check(rules chain.Rules) {
	h := d.header
	if d.pieces != nil {
		d.body = join(h, d.pieces)
	} else if rooted(h) && (len(d.body) != h.BodySize || chain.BodyRoot(d.body) != h.BodyRoot) {
		d.wrong = chain.ErrWrongBody
		return
	}
	if err := rules.CheckBody(h, d.body); errors.Is(err, chain.ErrWrongBody) && !rooted(h) {
		d.wrong = err
	} else {
		d.invalid = err
	}
}

func (e *Endpoint) finishStoring(batch []*delivery, putErr error) {
	e.intake.jobs--
	if putErr != nil {
		e.pauseUntil = e.time.now().Add(retryPause)
		e.storeFailed(fmt.Errorf("storing fetched blocks: %w", putErr))
	}
	for _, d := range batch {
		e.intake.bytes -= d.size
		e.judgeBody(d, putErr == nil)
		e.tree.unpin(d.block)
	}
	e.startStoring()
	e.advance()
}

func (e *Endpoint) judgeBody(d *delivery, put bool) {
	b := d.block
	e.stats.BodiesFetched++
	e.stats.BytesFetched += uint64(d.size)
	if d.pieces != nil {
		e.stats.BodiesStriped++
	}
	if d.wrong != nil {
		d.from.ban(fmt.Errorf("%w: block %s: %w", ErrBadPiece, b.ID, d.wrong))
	}
	switch {
	case b.body != storing: // adopted meanwhile
	case d.invalid != nil:
		e.condemn(b, d.invalid)
	case d.wrong != nil || !put:
		b.body = wanted
	default:
		b.markStored()
		b.fetched = true
		if len(d.body) <= maxTinyBody {
			b.tiny, b.cameOver = &d.body, d.from.rtt()
		}
		e.spend(b)
		if b.transfer != nil && b.transfer.missing != 0 {
			b.transfer.close()
		}
		if hook := e.cfg.OnBlock; hook != nil {
			hook(chain.Block{Header: b.Header, Body: d.body})
		}
	}
}

// markStored notes that b is in the store, and lets go of its unchecked bodies.
func (b *block) markStored() {
	b.body, b.riders = stored, nil
	for _, p := range b.askedOf {
		if p.owes(b.ID) {
			p.requests.partial = nil
		}
	}
}

// condemn bans those who say that they have adopted b. Those who merely relayed
// it could not know.
func (e *Endpoint) condemn(b *block, cause error) {
	e.stats.BodiesInvalid++
	b.header, b.body, b.riders = invalid, unwanted, nil
	b.fault = fmt.Errorf("%w: block %s: %w", ErrInvalidChain, b.ID, cause)
	e.condemned.put(b.ID, b.fault)
	for _, p := range e.peers {
		if p.index(b) >= 0 {
			p.ban(b.fault)
		}
	}
}
