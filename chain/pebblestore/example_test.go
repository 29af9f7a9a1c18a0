package pebblestore_test

import (
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/chain/pebblestore"
)

func Example() {
	dir, err := os.MkdirTemp("", "store")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	genesis := chain.Block{Header: &chain.Header{ID: chain.ID{1}}}
	first := chain.Block{Header: &chain.Header{ID: chain.ID{2}, Parent: genesis.Header.ID, Height: 1}, Body: []byte("hello")}
	config := pebblestore.Config{Network: genesis.Header.ID}

	store, err := pebblestore.Open(dir, config)
	if err != nil {
		log.Fatal(err)
	}
	if err := errors.Join(store.SetRoot(genesis), store.Put(first), store.SetTip(first.Header.ID), store.Close()); err != nil {
		log.Fatal(err)
	}

	if store, err = pebblestore.Open(dir, config); err != nil {
		log.Fatal(err)
	}
	defer store.Close()
	_, tip, _ := store.Ends()
	body, _ := store.Body(tip.ID)
	fmt.Printf("height %d: %s\n", tip.Height, body)
	// Output: height 1: hello
}
