package settlement_test

import (
	"context"
	"fmt"
	"log"

	"github.com/stakemesh/stakemesh/praos/settlement"
)

func Example() {
	law, err := settlement.Network{ActiveSlots: 0.05, Corrupt: 0.2, Eclipsed: 0.01}.Law()
	if err != nil {
		log.Fatal(err)
	}
	_, safe, err := settlement.Model{Law: law, Delta: 2}.DepthFor(context.Background(), 1e-6)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("wait for %d blocks, about %.0f slots\n", safe.Depth, safe.Slots)
	// Output: wait for 194 blocks, about 3880 slots
}

func ExampleString_Margin() {
	w, err := settlement.Parse("ASSS.C")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(w.Margin(2))
	// Output: 1 -2
}
