package attack_test

import (
	"context"
	"fmt"

	"github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/testenv/agreelab"
	"github.com/stakemesh/stakemesh/testenv/agreelab/attack"
)

// A linear protocol can be broken by whoever can sign for honest parties.
func Example() {
	for _, simulate := range []bool{false, true} {
		result, err := agreelab.Run(context.Background(), agreelab.Experiment{
			Protocol:  agreement.CrusaderThreshold{},
			Params:    agreement.Params{Parties: 10, Faulty: 3},
			Inputs:    [][]byte{[]byte("block 1")},
			Model:     agreelab.Model{Simulate: simulate},
			Adversary: attack.Isolate(2),
		})
		fmt.Println(result.Violated, result.Dissent, err)
	}
	// Output:
	// [] 0 <nil>
	// [agreement] 2 <nil>
}
