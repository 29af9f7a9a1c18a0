// Package storetest checks that a [chain.Store] keeps its contract: it holds
// the chain of a party of "The Generals' Scuttlebutt" (section 3.4). It finds
// mistakes of logic. It does not cut the power, so it cannot prove durability.
package storetest

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/testenv/internal/claims"
)

// Config says how to reach the store under test.
type Config struct {
	// New returns an empty store, once for each claim. If the store is an
	// [io.Closer], it is closed afterwards. It must keep forks 100 blocks deep.
	New func() (chain.Store, error)
	// Reopen, if set, closes a store and opens what it had stored.
	Reopen func(chain.Store) (chain.Store, error)
	// Seed picks the random history that the store is led through.
	Seed uint64
}

// TestStore runs the contract. It returns nil, or an error with a line for each
// claim that failed.
//
//	if err := storetest.TestStore(storetest.Config{New: openMine}); err != nil {
//		t.Fatal(err)
//	}
func TestStore(cfg Config) error {
	if cfg.New == nil {
		return errors.New("storetest: Config.New is nil")
	}
	open := func() *subject {
		store, err := cfg.New()
		claims.Must("New", err)
		return &subject{store, cfg}
	}
	return claims.RunAll(contract, open, func(s *subject) {
		if closer, ok := s.Store.(io.Closer); ok {
			claims.Must("Close", closer.Close())
		}
	})
}

type subject struct {
	chain.Store
	cfg Config
}

func (s *subject) reopen() {
	if s.cfg.Reopen != nil {
		store, err := s.cfg.Reopen(s.Store)
		s.Store = store
		claims.Must("Reopen", err)
	}
}

// adopt makes blocks the node's chain.
func (s *subject) adopt(blocks []chain.Block) {
	claims.Must("SetRoot", s.SetRoot(blocks[0]))
	s.extend(blocks[1:])
}

func (s *subject) extend(blocks []chain.Block) {
	claims.Must("Put", s.Put(blocks...))
	claims.Must("SetTip", s.SetTip(blocks[len(blocks)-1].Header.ID))
}

// holds checks that blocks read back as they were put.
func (s *subject) holds(blocks ...chain.Block) {
	for _, want := range blocks {
		h, err := s.Header(want.Header.ID)
		claims.Must("Header", err)
		claims.That(same(h, want.Header), "Header gives %+v, want %+v", h, want.Header)
		body, err := s.Body(want.Header.ID)
		claims.Must("Body", err)
		claims.That(bytes.Equal(body, want.Body), "Body gives %d other bytes for the %d that were put", len(body), len(want.Body))
	}
}

// follows checks that the node's chain is exactly these blocks.
func (s *subject) follows(blocks []chain.Block) {
	first, last := blocks[0].Header, blocks[len(blocks)-1].Header
	root, tip, err := s.Ends()
	claims.Must("Ends", err)
	claims.That(same(root, first) && same(tip, last), "Ends gives %s and %s, want %s and %s",
		chain.EndingIn(root), chain.EndingIn(tip), chain.EndingIn(first), chain.EndingIn(last))
	for _, want := range blocks {
		h, err := s.AtHeight(want.Header.Height)
		claims.Must("AtHeight", err)
		claims.That(same(h, want.Header), "AtHeight gives %s, want %s", chain.EndingIn(h), chain.EndingIn(want.Header))
	}
	for _, outside := range []uint64{first.Height - 1, last.Height + 1} {
		_, err := s.AtHeight(outside)
		fails(fmt.Sprintf("AtHeight(%d), outside the chain,", outside), err, chain.ErrNotFound)
	}
}

func fails(call string, got, want error) {
	claims.That(errors.Is(got, want), "%s gives the error %v, want %q", call, got, want)
}

func same(a, b *chain.Header) bool {
	return a != nil && a.ID == b.ID && a.Parent == b.Parent && a.Height == b.Height && a.Slot == b.Slot &&
		a.Issuer == b.Issuer && a.BodyRoot == b.BodyRoot && a.BodySize == b.BodySize && bytes.Equal(a.Raw, b.Raw)
}

func newBlock(parent chain.ID, height uint64, issuer string) chain.Block {
	raw := fmt.Appendf(nil, "%s %d %s", parent, height, issuer)
	id := sha256.Sum256(raw)
	body := bytes.Repeat(id[:], int(id[0])) // from nothing to 8 KiB
	return chain.Block{Body: body, Header: &chain.Header{
		ID: id, Parent: parent, Height: height, Slot: clock.Slot(height%1000) - 2, Issuer: issuer,
		BodyRoot: sha256.Sum256(body), BodySize: len(body), Raw: raw,
	}}
}

func rootAt(height uint64) []chain.Block { return []chain.Block{newBlock(chain.ID{}, height, "root")} }

// grow returns a copy of a chain with n more blocks.
func grow(blocks []chain.Block, n int, issuer string) []chain.Block {
	blocks = blocks[:len(blocks):len(blocks)]
	for range n {
		tip := blocks[len(blocks)-1].Header
		blocks = append(blocks, newBlock(tip.ID, tip.Height+1, issuer))
	}
	return blocks
}
