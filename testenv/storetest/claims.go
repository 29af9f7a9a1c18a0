package storetest

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/testenv/internal/claims"
)

var contract = []claims.Script[*subject]{
	{Text: "an empty store finds nothing", Check: empty},
	{Text: "blocks read back as they were put", Check: readBack},
	{Text: "Put takes any order and leaves the chain alone", Check: anyOrder},
	{Text: "SetTip switches to longer and shorter chains", Check: switches},
	{Text: "a refused SetTip changes nothing", Check: refusals},
	{Text: "SetRoot starts a new chain", Check: newRoot},
	{Text: "a random history matches its model", Check: randomHistory},
	{Text: "readers never see half a switch", Check: concurrent},
}

func empty(s *subject) {
	_, err := s.Header(chain.ID{})
	fails("Header", err, chain.ErrNotFound)
	_, err = s.Body(chain.ID{})
	fails("Body", err, chain.ErrNotFound)
	_, err = s.AtHeight(0)
	fails("AtHeight", err, chain.ErrNotFound)
	fails("SetTip", s.SetTip(chain.ID{}), chain.ErrNotFound)
	claims.Must("Put of nothing", s.Put())

	root := rootAt(0)[0]
	claims.Must("Put", s.Put(root))
	fails("SetTip before any root", s.SetTip(root.Header.ID), chain.ErrDetached)
	_, _, err = s.Ends()
	fails("Ends", err, chain.ErrNotFound)
}

func readBack(s *subject) {
	blocks := grow(rootAt(0), 3, "not\xffUTF-8\x00")
	blocks[1].Body = nil
	blocks[2].Body = bytes.Repeat([]byte("large"), chain.MaxBodySize/5)
	blocks[3].Header.Raw = bytes.Repeat([]byte{7}, chain.MaxHeaderSize)
	s.adopt(blocks)
	s.holds(blocks...)
	s.reopen()
	s.holds(blocks...)
}

func anyOrder(s *subject) {
	blocks := grow(rootAt(0), 5, "a")
	claims.Must("SetRoot", s.SetRoot(blocks[0]))
	for _, b := range slices.Backward(blocks) {
		claims.Must("Put", s.Put(b, b))
	}
	claims.Must("Put", s.Put(blocks[1]))
	s.follows(blocks[:1])
	s.extend(blocks)
	s.follows(blocks)
}

func switches(s *subject) {
	trunk := grow(rootAt(0), 10, "a")
	long, short := grow(trunk[:5], 9, "b"), grow(trunk[:3], 2, "c")
	s.adopt(trunk)
	for _, blocks := range [][]chain.Block{long, short, trunk, trunk, trunk[:4], trunk[:1], long} {
		s.extend(blocks)
		s.follows(blocks)
	}
	s.reopen()
	s.follows(long)
	s.holds(slices.Concat(trunk, long, short)...)
}

func refusals(s *subject) {
	own := grow(rootAt(7), 4, "a")
	s.adopt(own)
	gapped := grow(own[:2], 6, "b")
	for name, blocks := range map[string][]chain.Block{
		"a chain with a gap":       slices.Concat(gapped[2:3], gapped[4:]),
		"another root's chain":     grow([]chain.Block{newBlock(chain.ID{}, 7, "other")}, 8, "c"),
		"a block below the root":   rootAt(0),
		"a block that skips ahead": {newBlock(own[4].Header.ID, 13, "d")},
	} {
		claims.Must("Put", s.Put(blocks...))
		fails("SetTip to "+name, s.SetTip(blocks[len(blocks)-1].Header.ID), chain.ErrDetached)
		s.follows(own)
	}
	fails("SetTip to an unknown block", s.SetTip(chain.ID{1}), chain.ErrNotFound)
	s.reopen()
	s.follows(own)
}

func newRoot(s *subject) {
	old := grow(rootAt(0), 8, "a")
	s.adopt(old)
	claims.Must("SetRoot", s.SetRoot(old[4]))
	s.follows(old[4:5])
	fails("SetTip to an ancestor of the root", s.SetTip(old[2].Header.ID), chain.ErrDetached)
	s.extend(old[5:])
	s.follows(old[4:])

	far := grow(rootAt(1<<40), 3, "b")
	s.adopt(far)
	s.reopen()
	s.follows(far)
	s.holds(far...)
	_, err := s.AtHeight(5)
	fails("AtHeight on the former chain", err, chain.ErrNotFound)
}

func randomHistory(s *subject) {
	random := rand.New(rand.NewPCG(s.cfg.Seed, 0))
	chains := [][]chain.Block{grow(rootAt(3), 1, "a")}
	s.adopt(chains[0])
	for step := range 24 {
		err := claims.Catch(func() {
			base := chains[random.IntN(len(chains))]
			keep := max(1, len(base)-random.IntN(4))
			blocks := grow(base[:keep], random.IntN(5), fmt.Sprint(step))
			claims.Must("Put", s.Put(blocks[keep:]...))
			claims.Must("SetTip", s.SetTip(blocks[len(blocks)-1].Header.ID))
			if step%12 == 11 {
				s.reopen()
			}
			s.follows(blocks)
			s.holds(base...)
			chains = append(chains, blocks)
		})
		claims.Must(fmt.Sprintf("seed %d, step %d", s.cfg.Seed, step), err)
	}
}

func concurrent(s *subject) {
	root := rootAt(0)
	forks := [2][]chain.Block{grow(root, 12, "a"), grow(root, 12, "b")}
	s.adopt(forks[0])
	var (
		readers sync.WaitGroup
		done    atomic.Bool
		errs    [3]error
	)
	for i := range errs[1:] {
		readers.Go(func() {
			errs[i+1] = claims.Catch(func() {
				for height := uint64(0); !done.Load(); height++ {
					_, tip, err := s.Ends()
					claims.Must("Ends", err)
					claims.That(tip.Height == 12, "Ends gives the tip %s, which was never set", chain.EndingIn(tip))
					h, err := s.AtHeight(height % 13)
					claims.Must("AtHeight", err)
					_, err = s.Body(h.ID)
					claims.Must("Body", err)
					claims.Must("Put", s.Put(root...))
				}
			})
		})
	}
	errs[0] = claims.Catch(func() {
		for i := range 10 {
			s.extend(forks[(i+1)%2])
		}
	})
	done.Store(true)
	readers.Wait()
	claims.Must("while switching", errors.Join(errs[:]...))
	s.follows(forks[0])
}
