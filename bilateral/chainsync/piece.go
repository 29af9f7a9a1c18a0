package chainsync

import (
	"errors"
	"fmt"
	"time"

	"github.com/stakemesh/stakemesh/internal/merkle"
)

func (p *peer) onPiece(payload []byte) error {
	f, err := readFrame(payload)
	if err != nil {
		return err
	}
	switch b := p.e.tree.blocks[f.block]; {
	case b != nil && b.transfer != nil:
		if len(p.relaying.stash) > 0 {
			p.unstash(b.transfer)
		}
		err = b.transfer.take(p, f, payload)
	case b == nil || b.body <= wanted:
		p.stash(payload)
	default:
		p.waste(f.data)
	}
	if p.relaying.unasked > maxUnasked {
		p.leave()
		p.link.Close(errors.New("the peer pushes too much that is of no use"))
		p.e.advance()
	}
	return err
}

// waste counts a piece that was of no use against the link, unless it was ordered.
func (p *peer) waste(data []byte) {
	p.e.stats.BytesDuplicate += uint64(len(data))
	r := &p.relaying
	if r.expected > 0 {
		r.expected -= merkle.PieceSize
		return
	}
	now := p.e.time.now()
	slots := now.Sub(r.unaskedAt).Seconds() / min(p.e.cfg.Clock.SlotLength(), time.Second).Seconds()
	r.unasked, r.unaskedAt = int(max(float64(r.unasked)-slots*maxPush, 0))+merkle.PieceSize, now
}

func (p *peer) stash(payload []byte) {
	r := &p.relaying
	if r.stash = append(r.stash, payload); len(r.stash) > maxPush/merkle.PieceSize {
		p.waste(r.stash[0])
		r.stash[0], r.stash = nil, r.stash[1:]
	}
}

// unstash takes the pieces of t that came early.
func (p *peer) unstash(t *transfer) {
	r := &p.relaying
	stash := r.stash
	r.stash = nil
	for _, payload := range stash {
		if f, _ := readFrame(payload); f.block != t.block.ID {
			p.stash(payload)
		} else if err := t.take(p, f, payload); err != nil {
			p.ban(err)
			p.e.retry.set(p.e.time.now())
			return
		}
	}
}

// take proves a piece and passes it on. Any link may supply a stripe's next piece.
func (t *transfer) take(from *peer, f frame, payload []byte) error {
	if f.number >= t.count {
		return violation("piece %d of block %s, which has %d", f.number, f.block, t.count)
	}
	s := t.stripeOf(f.number)
	st := &t.stripe[s]
	if !t.missing.has(s) || f.number != st.run.Next() {
		from.waste(f.data)
		return nil
	}
	if !st.run.Accept(f.data) {
		return fmt.Errorf("%w: piece %d of block %s", ErrBadPiece, f.number, f.block)
	}
	t.pieces[f.number], t.progressed = payload, t.e.time.now()
	t.pump()
	if st.run.Next() == t.start(s+1) {
		t.complete(s, from)
	}
	return nil
}

func (t *transfer) complete(s int, from *peer) {
	t.missing.remove(s)
	t.learnStripe(s, from)
	awaited := false
	for _, c := range t.block.contacts {
		if c.ordered.has(s) && c.peer != from {
			c.send(kindCancel, t.block, 1<<s)
		}
		c.ordered.remove(s)
		awaited = awaited || c.wants.has(s)
	}
	if awaited {
		t.advertise()
	}
	if t.missing != 0 {
		return
	}
	t.learnBlock()
	t.reviewStanding()
	if t.block.body == wanted {
		t.e.deliver(t.block, &delivery{pieces: t.pieces})
	}
}
