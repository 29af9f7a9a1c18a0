package testenv_test

import (
	"context"
	"fmt"
	"log"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv"
	"github.com/stakemesh/stakemesh/testenv/adversary"
)

func Example() {
	world, err := testenv.New(testenv.Config{Seed: 1, Stake: stake.Generate(20, 1)})
	if err != nil {
		log.Fatal(err)
	}
	if err := world.Run(context.Background(), 1000); err != nil {
		log.Fatal(err)
	}
	report := world.Report()
	fmt.Println("chain longer than k:", report.Height > 20)
	fmt.Println("prefix violations:", report.PrefixViolations)
	// Output:
	// chain longer than k: true
	// prefix violations: 0
}

func ExampleConform() {
	verdict, err := testenv.Conform(context.Background(), testenv.Config{
		Seed:        1,
		Stake:       stake.Generate(20, 1),
		Environment: testenv.Random{},
		Adversary:   adversary.Equivocate(),
		Corrupt:     stake.Fraction(3, 10),
		Bilateral:   testenv.ChainSync, // or your own
	}, 120)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("violation:", verdict.Violation)
	// Output: violation: <nil>
}

// This adversary corrupts each leader as soon as it has seen its block.
func ExampleAdversary() {
	headhunter := testenv.Adversary{Start: func(c *testenv.Control) {
		c.EveryRound(func(round clock.Slot) {
			if leader, ok := c.Index(round).Find(stake.PartyID(c.Best().Tip().Issuer)); ok {
				c.Corrupt(leader)
			}
		})
	}}
	cfg := testenv.Config{Seed: 1, Stake: stake.Generate(20, 1), Adversary: headhunter, Corrupt: stake.Fraction(1, 3)}
	verdict, err := testenv.Conform(context.Background(), cfg, 300)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("corrupted some:", verdict.Real.CorruptStake > 0)
	fmt.Println("violation:", verdict.Violation)
	// Output:
	// corrupted some: true
	// violation: <nil>
}
