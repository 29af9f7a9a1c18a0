package chainsync

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/internal/wire"
)

// serving is what the node owes a neighbour. A link has at most one read of
// headers and one of bodies under way, and reads no faster than it drains.
type serving struct {
	readingHeaders bool
	readingBodies  bool
	draining       bool
	wanted         []chain.ID // bodies not yet read
	outbox         []answer   // read, and not yet sent
}

type answer struct {
	block chain.ID
	found bool
	body  []byte
	sent  int
}

// reads is the queue of reads of the store for neighbours.
type reads struct {
	waiting []read
	running int
}

type read struct {
	peer       *peer
	work, done func()
}

// read offloads work in its turn, unless the link has ended by then.
func (p *peer) read(work, done func()) {
	p.e.reads.waiting = append(p.e.reads.waiting, read{p, work, done})
	p.e.startReading()
}

func (p *peer) dropReads() {
	p.e.reads.waiting = slices.DeleteFunc(p.e.reads.waiting, func(r read) bool { return r.peer == p })
}

func (e *Endpoint) startReading() {
	for q := &e.reads; q.running < maxReads && len(q.waiting) > 0; q.running++ {
		next := q.waiting[0]
		q.waiting = slices.Delete(q.waiting, 0, 1)
		e.offload(next.work, func() {
			q.running--
			next.done()
			e.startReading()
		})
	}
}

func (p *peer) onGetHeaders(m getHeadersMsg) error {
	if p.serving.readingHeaders || len(m.Probes) > maxProbes {
		return violation("too many requests for headers, or too many probes")
	}
	p.serving.readingHeaders = true
	store, top := p.e.cfg.Store, p.e.chain.Height()
	var (
		kind    fnet.Kind
		payload []byte
		err     error
	)
	p.read(func() { kind, payload, err = answerProbes(store, m.Probes, top) }, func() {
		if err != nil {
			p.e.storeFailed(fmt.Errorf("reading headers for a peer: %w", err))
			kind, payload = kindHeaders, wire.Encode(headersMsg{})
		}
		if p.serving.readingHeaders = false; !p.gone {
			p.link.Send(kind, payload)
		}
	})
	return nil
}

func answerProbes(store chain.Store, probes []probe, top uint64) (fnet.Kind, []byte, error) {
	for _, probe := range probes {
		h, err := store.AtHeight(probe.Height)
		if err != nil && !errors.Is(err, chain.ErrNotFound) {
			return 0, nil, err
		}
		if err == nil && h.ID == probe.Block {
			raws, err := headersAfter(store, h, top)
			return kindHeaders, wire.Encode(headersMsg{Headers: raws}), err
		}
	}
	root, _, err := store.Ends()
	if err != nil {
		return 0, nil, err
	}
	return kindNoCommon, wire.Encode(noCommonMsg{Root: root.Height}), nil
}

// headersAfter stops early if the store's chain switches under it.
func headersAfter(store chain.Store, last *chain.Header, top uint64) (raws [][]byte, err error) {
	for size := 0; len(raws) < maxHeaders && last.Height < top; {
		h, err := store.AtHeight(last.Height + 1)
		if errors.Is(err, chain.ErrNotFound) {
			break
		}
		if err != nil {
			return nil, err
		}
		if size += len(h.Raw); size > maxHeaderBytes || h.Parent != last.ID {
			break
		}
		raws, last = append(raws, h.Raw), h
	}
	return raws, nil
}

func (p *peer) onGetBodies(m getBodiesMsg) error {
	s := &p.serving
	if len(s.wanted)+len(s.outbox)+len(m.Blocks) > maxRequests {
		return violation("requests for more than %d bodies at once", maxRequests)
	}
	s.wanted = append(s.wanted, m.Blocks...)
	p.pump()
	return nil
}

// pump fills the bulk lane, with pieces of fresh blocks first.
func (p *peer) pump() {
	s := &p.serving
	for !p.gone && !s.draining {
		if p.link.Queued(fnet.Bulk) > sendAhead {
			s.draining = true
			p.link.AfterDrain(fnet.Bulk, sendAhead/2, func() {
				s.draining = false
				p.pump()
			})
		} else if !p.sendPiece() && !p.sendPart() {
			break
		}
	}
	if len(s.outbox) == 0 && len(s.wanted) > 0 && !s.readingBodies {
		p.readBodies()
	}
}

func (p *peer) sendPart() bool {
	s := &p.serving
	if len(s.outbox) == 0 {
		return false
	}
	a := &s.outbox[0]
	if a.found {
		part := a.body[a.sent:min(a.sent+maxPart, len(a.body))]
		p.link.Send(kindBodyPart, append(startFrame(a.block, len(a.body), len(part)), part...))
		a.sent += len(part)
	} else {
		p.link.Send(kindNoBody, wire.Encode(noBodyMsg{Block: a.block}))
	}
	if a.sent == len(a.body) {
		*a, s.outbox = answer{}, s.outbox[1:]
	}
	return true
}

func (p *peer) readBodies() {
	s := &p.serving
	s.readingBodies = true
	store, ids := p.e.cfg.Store, slices.Clone(s.wanted)
	var (
		answers []answer
		failure error
	)
	p.read(func() {
		for size := 0; size < batchBytes && len(answers) < len(ids); {
			a := answer{block: ids[len(answers)]}
			if body, err := store.Body(a.block); err == nil {
				a.found, a.body = true, body
			} else if !errors.Is(err, chain.ErrNotFound) {
				failure = fmt.Errorf("reading block %s for a peer: %w", a.block, err)
			}
			answers, size = append(answers, a), size+len(a.body)
		}
	}, func() {
		if failure != nil {
			p.e.storeFailed(failure)
		}
		if !p.gone {
			s.readingBodies, s.wanted, s.outbox = false, s.wanted[len(answers):], answers
			p.pump()
		}
	})
}
