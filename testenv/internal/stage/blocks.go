package stage

import (
	"errors"
	"fmt"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/testenv/internal/toychain"
)

// LaterSlot is an order that pays no heed to length: the chain with the latest
// block wins. It shows up code that takes preference for height.
func LaterSlot(a, b chain.Chain) bool { return a.Tip().Slot > b.Tip().Slot }

// Stores makes the stores of one world, each holding the toy genesis.
type Stores struct {
	Shared bool // whether a block put in one can be read from all
	pool   *chain.Memory
}

// New returns one more store.
func (s *Stores) New() *chain.Memory {
	if s.pool == nil || !s.Shared {
		s.pool = chain.NewMemory()
	}
	store := s.pool.Share()
	_ = store.SetRoot(toychain.Genesis()) // a memory store never fails
	return store
}

// Adopt puts blocks in a store, and makes the last one its tip.
func Adopt(store chain.Store, blocks []chain.Block) chain.Chain {
	tip := blocks[len(blocks)-1].Header
	if err := errors.Join(store.Put(blocks...), store.SetTip(tip.ID)); err != nil {
		panic(fmt.Errorf("the chain cannot be stored: %w", err))
	}
	return chain.EndingIn(tip)
}

// Read follows a fetched chain back to the store's own. It fails if a block is
// missing or damaged, and else reports whether all those blocks are sound.
func Read(store chain.Store, c chain.Chain) (sound bool, err error) {
	sound = true
	for id, height := c.ID(), c.Height(); ; height-- {
		if own, err := store.AtHeight(height); err == nil && own.ID == id {
			return sound, nil
		}
		h, err := store.Header(id)
		if err != nil {
			return false, fmt.Errorf("chain %v lacks its header at height %d: %w", c, height, err)
		}
		body, err := store.Body(id)
		if err != nil {
			return false, fmt.Errorf("chain %v lacks its body at height %d: %w", c, height, err)
		}
		if h.Height != height || errors.Is(toychain.Rules{}.CheckBody(h, body), chain.ErrWrongBody) {
			return false, fmt.Errorf("chain %v has a damaged block at height %d", c, height)
		}
		id, sound = h.Parent, sound && toychain.FlawOf(body) == toychain.Sound
	}
}
