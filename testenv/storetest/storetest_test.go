package storetest_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/testenv/storetest"
)

func Example() {
	err := storetest.TestStore(storetest.Config{
		New: func() (chain.Store, error) { return chain.NewMemory(), nil },
	})
	fmt.Println(err)
	// Output: <nil>
}

// broken is a memory store with one fault.
type broken struct {
	*chain.Memory
	fault string
}

func (b broken) Header(id chain.ID) (*chain.Header, error) {
	h, err := b.Memory.Header(id)
	switch {
	case b.fault == "has an error of its own" && err != nil:
		return nil, errors.New("no such block")
	case b.fault == "panics" && err != nil:
		panic(err)
	case b.fault == "drops a field" && err == nil:
		changed := *h
		changed.BodyRoot = chain.ID{}
		return &changed, nil
	}
	return h, err
}

func (b broken) Put(blocks ...chain.Block) error {
	for _, block := range blocks {
		if b.fault == "cuts large bodies" {
			block.Body = block.Body[:min(len(block.Body), 1<<20)]
		}
		_ = b.Memory.Put(block)
		if b.fault == "adopts what is put" {
			_ = b.Memory.SetTip(block.Header.ID)
		}
	}
	return nil
}

func (b broken) SetTip(id chain.ID) error {
	_, tip, _ := b.Ends()
	h, _ := b.Memory.Header(id)
	if b.fault == "never rolls back" && h != nil && tip != nil && h.Height < tip.Height {
		return nil
	}
	err := b.Memory.SetTip(id)
	if b.fault == "rolls back before it refuses" && err != nil && tip != nil {
		_ = b.Memory.SetTip(tip.Parent)
	}
	return err
}

func (b broken) SetRoot(block chain.Block) error {
	if _, _, err := b.Ends(); b.fault == "keeps its first root" && err == nil {
		return b.Memory.Put(block)
	}
	return b.Memory.SetRoot(block)
}

func TestBrokenStoresAreCaught(t *testing.T) {
	for fault, claim := range map[string]string{
		"has an error of its own":      "an empty store finds nothing",
		"panics":                       "an empty store finds nothing: panic",
		"drops a field":                "blocks read back as they were put",
		"cuts large bodies":            "blocks read back as they were put",
		"adopts what is put":           "Put takes any order and leaves the chain alone",
		"never rolls back":             "SetTip switches to longer and shorter chains",
		"rolls back before it refuses": "a refused SetTip changes nothing",
		"keeps its first root":         "SetRoot starts a new chain",
	} {
		err := storetest.TestStore(storetest.Config{New: func() (chain.Store, error) { return broken{chain.NewMemory(), fault}, nil }})
		require.ErrorContains(t, err, claim, "a store that %s", fault)
	}
}

func TestStoreThatForgetsItsChainOnReopeningIsCaught(t *testing.T) {
	err := storetest.TestStore(storetest.Config{
		New:    func() (chain.Store, error) { return chain.NewMemory(), nil },
		Reopen: func(s chain.Store) (chain.Store, error) { return s.(*chain.Memory).Share(), nil },
	})
	require.ErrorContains(t, err, "a random history matches its model: seed 0")
}
