package main

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/stakemesh/stakemesh/examples/guestbook/book"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/gossip"
	"github.com/stakemesh/stakemesh/node"
)

const (
	maxEntrySize = 255
	maxWaiting   = book.MaxBodySize / (maxEntrySize + 1) // so that all fit in one block
)

// A writer is one party's node, with the entries that wait for a block.
type writer struct {
	*node.Node
	rules  book.Rules
	member book.Member
	loops  sync.WaitGroup

	mu      sync.Mutex
	waiting []string
}

func start(ctx context.Context, rules book.Rules, member book.Member) (w *writer, err error) {
	w = &writer{rules: rules, member: member}
	w.Node, err = node.Open(ctx, node.Config{
		Network: rules.Network(), Rules: rules,
		Key: member.Key, TicketKeys: []fvrf.SecretKey{member.TicketKey},
		Gossip: gossip.Config{Validate: checkEntry, Deliver: w.hold, MaxMessageSize: maxEntrySize},
	})
	if err != nil {
		return nil, err
	}
	w.loops.Go(func() { w.adopt(ctx) })
	w.loops.Go(func() { w.write(ctx) })
	return w, nil
}

// adopt switches to each better chain that is valid.
func (w *writer) adopt(ctx context.Context) {
	for c := range w.Chains(ctx) {
		if book.Check(w.Node, c) != nil {
			continue
		}
		if _, err := w.SetChain(ctx, c); err != nil {
			w.Stop(err)
		}
	}
}

// write makes a block as scribe, or as deputy if none has come by mid-slot.
func (w *writer) write(ctx context.Context) {
	for slot := range w.Slots(ctx) {
		block, ok := w.rules.Write(w.member.Key, book.Scribe, slot, w.Chain(), w.body())
		if !ok {
			time.Sleep(w.rules.SlotLength / 2)
			block, ok = w.rules.Write(w.member.Key, book.Deputy, slot, w.Chain(), w.body())
		}
		if !ok {
			continue
		}
		if _, err := w.Publish(ctx, block); err != nil {
			w.Stop(err)
		}
	}
}

// sign sends an entry to all parties, so that the next scribe has it.
func (w *writer) sign(ctx context.Context, entry string) error {
	if err := checkEntry([]byte(entry)); err != nil {
		return err
	}
	w.hold([]byte(entry))
	return w.Gossip(ctx, []byte(entry))
}

func checkEntry(entry []byte) error {
	if len(entry) == 0 || len(entry) > maxEntrySize || !utf8.Valid(entry) || slices.Contains(entry, '\n') {
		return errors.Join(gossip.ErrInvalid, errors.New("an entry is one short line of UTF-8"))
	}
	return nil
}

// hold keeps the latest entries, even those in the chain: it may roll back.
func (w *writer) hold(entry []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting = append(w.waiting[max(len(w.waiting)+1-maxWaiting, 0):], string(entry))
}

// body returns the entries that the node's chain lacks.
func (w *writer) body() (body []byte) {
	written := w.entries()
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, entry := range w.waiting {
		if !slices.Contains(written, entry) {
			body = append(body, entry+"\n"...)
		}
	}
	return body
}

// entries reads the whole book. A real chain would keep its state instead.
func (w *writer) entries() (entries []string) {
	for h := w.Chain().Tip(); h != nil; h, _ = w.Store().Header(h.Parent) {
		body, _ := w.Store().Body(h.ID) // a store in memory holds every block of its chain
		entries = append(strings.FieldsFunc(string(body), func(r rune) bool { return r == '\n' }), entries...)
	}
	return entries
}

func (w *writer) stop() error {
	defer w.loops.Wait()
	return w.Close()
}
