package node_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/stakemesh/stakemesh/examples/guestbook/book"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/node"
)

// A party's relay publishes a block, and a follower without stake adopts it.
func Example() {
	ctx := context.Background()
	rules, members, err := book.Local(100*time.Millisecond, "north")
	if err != nil {
		log.Fatal(err)
	}
	north := members[0]
	relay, err := node.Open(ctx, node.Config{
		Network: rules.Network(), Rules: rules, Key: north.Key, TicketKeys: []fvrf.SecretKey{north.TicketKey},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer relay.Close()
	follower, err := node.Open(ctx, node.Config{Network: rules.Network(), Rules: rules, Listen: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	defer follower.Close()

	block, _ := rules.Write(north.Key, book.Scribe, 1, relay.Chain(), []byte("Greetings\n"))
	if _, err := relay.Publish(ctx, block); err != nil {
		log.Fatal(err)
	}
	for better := range follower.Chains(ctx) {
		if book.Check(follower, better) != nil {
			continue
		}
		if set, _ := follower.SetChain(ctx, better); set {
			break
		}
	}
	body, _ := follower.Store().Body(follower.Chain().ID())
	fmt.Printf("height %d: %s", follower.Chain().Height(), body)
	// Output: height 1: Greetings
}
