package ledger_test

import (
	"fmt"
	"log"

	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/praos/kes"
	"github.com/stakemesh/stakemesh/praos/ledger"
	"github.com/stakemesh/stakemesh/stake"
)

// A transfer goes from a wallet through a mempool into a block, and counts as
// stake two epochs later. A deployment draws each seed from crypto/rand.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	suites := praos.Suites{VRF: ecvrf.Suite{}, KES: kes.Sum{}}
	keys, owner := suites.NewKeys("pool", [32]byte{1}), [32]byte{2}
	genesis := &praos.Genesis{
		Params: praos.DefaultParams(1),
		Parties: []praos.Party{keys.Entry(stake.Party{
			ID: "pool", Stake: 100, TicketKey: suites.VRF.NewKey([32]byte{3}).Public(),
			Relays: []stake.Relay{{Address: "relay.example:3001"}},
		})},
		Ledger: ledger.Genesis{Fee: 1, Accounts: []ledger.Account{{ID: "alice", Owner: ledger.OwnerOf(owner), Balance: 500}}}.Encode(),
	}
	genesis.ActiveSlots, genesis.EpochLength = stake.Fraction(1, 1), 1000
	network, err := praos.NewNetwork(genesis, suites, ledger.Open)
	check(err)

	tip := network.Origin()
	pool, err := ledger.NewMempool(tip, ledger.MempoolConfig{})
	check(err)
	check(pool.Add(ledger.NewWallet(network, "alice", owner).Transfer(pool.NextNonce("alice"), "pool", 50)))
	block, err := tip.Forge(keys, 1, pool.Payload(tip, 1))
	check(err)
	tip, err = tip.Apply(block)
	check(err)

	before, _ := tip.Epoch(1999).Party("pool")
	after, _ := tip.Epoch(2000).Party("pool")
	fmt.Println(before.Stake, after.Stake)
	// Output: 100 150
}
