package agreement_test

import (
	"fmt"
	"log"
	"time"

	"github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/stake"
)

// Three parties run Dolev-Strong on the ideal network. To deploy it, give each
// a clock.Loop, a quicnet endpoint and NewEd25519Signer instead.
func Example() {
	must := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	virtual := clock.NewVirtual(clock.VirtualConfig{})
	network := fnet.NewIdeal(virtual, fnet.IdealConfig{MaxDelay: 300 * time.Millisecond})
	relays := []stake.Relay{network.GetRelay("a"), network.GetRelay("b"), network.GetRelay("c")}
	params := agreement.Params{Parties: 3, Faulty: 1}

	for i, keys := range agreement.IdealKeys(params, 1) {
		endpoint, err := network.Attach(relays[i].Key)
		must(err)
		mesh, err := agreement.NewMesh(agreement.MeshConfig{Clock: virtual, Endpoint: endpoint, Relays: relays})
		must(err)
		_, err = mesh.Start(agreement.RunConfig{
			Protocol: agreement.DolevStrong{},
			Env:      agreement.Env{Params: params, Instance: agreement.NewInstance("plan 1"), Self: agreement.Position(i), Keys: keys},
			Input:    []byte("attack at dawn"),
			First:    1,
			Done:     func(d agreement.Decision, err error) { fmt.Printf("%d: %s %v\n", i, d.Value, err) },
		})
		must(err)
	}
	virtual.RunToSlot(5)
	// Output:
	// 0: attack at dawn <nil>
	// 1: attack at dawn <nil>
	// 2: attack at dawn <nil>
}

func ExampleBAHalfCommitteeFor() {
	protocol, err := agreement.BAHalfCommitteeFor(agreement.Params{Parties: 10_000, Faulty: 2_500}, 1e-9)
	fmt.Printf("%+v %v\n", protocol, err)
	// Output: {Size:478 Iterations:97} <nil>
}
