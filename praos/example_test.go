package praos_test

import (
	"fmt"
	"log"
	"math/rand/v2"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/praos/kes"
	"github.com/stakemesh/stakemesh/stake"
)

// Three parties run Praos over the ideal Fsync for 1,000 slots.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	virtual := clock.NewVirtual(clock.VirtualConfig{})
	suites := praos.Suites{VRF: fvrf.NewIdeal(1), KES: kes.NewIdeal()}
	sync, err := fsync.NewIdeal(virtual, fsync.IdealConfig{SyncDelay: 2, Adversary: fsync.IdealAdversary{
		ChooseKey: func(id stake.PartyID) fvrf.PublicKey { return suites.VRF.NewKey([32]byte{id[0]}).Public() },
	}})
	check(err)

	finit := praos.NewInit(praos.Genesis{Params: praos.DefaultParams(3)})
	var parties []*praos.Keys
	for i, id := range []stake.PartyID{"alice", "bob", "carol"} {
		keys, link := suites.NewKeys(id, [32]byte{byte(i)}), sync.Party(id)
		check(finit.Register(keys.Entry(stake.Party{ID: id, Stake: 100, Relays: []stake.Relay{link.GetRelay()}, TicketKey: link.GetKey()})))
		parties = append(parties, keys)
	}
	genesis, err := finit.Finish(rand.NewChaCha8([32]byte{})) // a deployment uses crypto/rand.Reader
	check(err)
	network, err := praos.NewNetwork(genesis, suites, nil)
	check(err)

	blocks := chain.NewMemory()
	var nodes []*praos.Node
	for _, keys := range parties {
		node, err := praos.Open(praos.Config{Network: network, Clock: virtual, Store: blocks.Share(), Keys: keys})
		check(err)
		check(node.Start(sync.Party(keys.Party)))
		nodes = append(nodes, node)
	}
	virtual.RunToSlot(1000)
	for _, node := range nodes {
		fmt.Println("final:", node.Final().Chain())
	}
	// Output:
	// final: 26/a3dcb6d6
	// final: 26/a3dcb6d6
	// final: 26/a3dcb6d6
}
