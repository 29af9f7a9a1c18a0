package testenv_test

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"log"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv"
)

// roundRobin is a consensus in which the parties take turns, five slots apart. A
// header is its parent's ID, its height and its slot, and a body is empty.
type roundRobin struct{}

func (roundRobin) ParseHeader(raw []byte) (*chain.Header, error) {
	if len(raw) != 48 {
		return nil, errors.New("a header has 48 bytes")
	}
	return &chain.Header{
		ID: sha256.Sum256(raw), Parent: chain.ID(raw), Raw: raw,
		Height: binary.BigEndian.Uint64(raw[32:]), Slot: clock.Slot(binary.BigEndian.Uint64(raw[40:])),
	}, nil
}

func (roundRobin) CheckHeader(*chain.Header) error       { return nil }
func (roundRobin) CheckBody(*chain.Header, []byte) error { return nil }
func (roundRobin) Prefer(a, b chain.Chain) bool          { return chain.Longer(a, b) }

func (r roundRobin) block(parent chain.ID, height uint64, slot clock.Slot) chain.Block {
	h, _ := r.ParseHeader(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(parent[:], height), uint64(slot)))
	return chain.Block{Header: h}
}

// Begin makes the genesis and the first index, from the parties of the stage.
func (r roundRobin) Begin(stage testenv.Stage) (testenv.Execution, error) {
	genesis := r.block(chain.ID{}, 0, 0)
	index, err := stake.NewIndex(stage.Parties, stake.Seed{1})
	open := func(party int, store chain.Store) (testenv.Consensus, error) {
		return &turnTaker{stage: stage, index: index, party: party, store: store, own: chain.EndingIn(genesis.Header)}, nil
	}
	return testenv.Execution{Genesis: genesis, Index: index, Open: open}, err
}

// A turnTaker is one party of roundRobin.
type turnTaker struct {
	stage testenv.Stage
	index *stake.Index
	party int
	store chain.Store
	own   chain.Chain
	sync  fsync.Sync
	turns clock.Timer
}

func (*turnTaker) Rules() chain.Rules { return roundRobin{} }
func (n *turnTaker) Close()           { n.turns.Stop() }

func (n *turnTaker) Start(sync fsync.Sync) error {
	n.sync, n.turns = sync, clock.EverySlot(n.stage.Clock, 1, n.lead)
	return sync.Setup(n.index, n.own, func() {
		for _, c := range sync.Fetch() {
			n.adopt(c) // a real consensus validates it first
		}
	})
}

func (n *turnTaker) lead(slot clock.Slot) {
	if slot%5 != 0 || int(slot/5)%n.index.Len() != n.party {
		return
	}
	b := roundRobin{}.block(n.own.ID(), n.own.Height()+1, slot)
	if err := n.store.Put(b); err != nil {
		n.stage.Fail(err)
		return
	}
	n.adopt(chain.EndingIn(b.Header))
}

// adopt tells the store first, and then the network.
func (n *turnTaker) adopt(c chain.Chain) {
	if !chain.Longer(c, n.own) {
		return
	}
	if err := n.store.SetTip(c.ID()); err != nil {
		n.stage.Fail(err)
		return
	}
	n.own = c
	n.sync.SetChain(c)
}

// A consensus of your own runs in a world as an Environment.
func ExampleEnvironment() {
	cfg := testenv.Config{Stake: stake.Generate(10, 1), Environment: roundRobin{}, Bilateral: testenv.ChainSync}
	verdict, err := testenv.Conform(context.Background(), cfg, 100)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("height:", verdict.Real.Height)
	fmt.Println("violation:", verdict.Violation)
	// Output:
	// height: 19
	// violation: <nil>
}
