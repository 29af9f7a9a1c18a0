package broadcast_test

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"log"
	"time"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

// Two parties share a topic on the ideal broadcast.
func ExampleIdeal() {
	v := clock.NewVirtual(clock.VirtualConfig{})
	ideal := broadcast.NewIdeal(v, broadcast.IdealConfig{MaxDelay: 200 * time.Millisecond})
	parties := []stake.Party{
		{ID: "north", Stake: 1, Relays: []stake.Relay{{Key: stake.RelayKey{1}, Address: "north"}}, TicketKey: []byte{1}},
		{ID: "south", Stake: 1, Relays: []stake.Relay{{Key: stake.RelayKey{2}, Address: "south"}}, TicketKey: []byte{2}},
	}
	index := must(stake.NewIndex(parties, stake.Seed{}))

	var node broadcast.Broadcaster
	for _, p := range parties {
		node = must(ideal.Attach(p.Relays[0].Key, index))
		err := node.Join(broadcast.TopicConfig{Name: "orders", Deliver: func(m broadcast.Message) {
			fmt.Printf("%v: %s hears %q from %s\n", v.Now(), p.ID, m.Payload, m.Publisher)
		}})
		if err != nil {
			log.Fatal(err)
		}
	}
	node.Publish("orders", nil, []byte("attack at dawn"), nil)
	v.RunFor(time.Second)
	// Output:
	// 0s: south hears "attack at dawn" from south
	// 200ms: north hears "attack at dawn" from south
}

// Three parties run the real broadcast on an overlay, in simulated time. Package mesh
// does the same on a real network.
func ExampleProtocol() {
	v := clock.NewVirtual(clock.VirtualConfig{})
	net, vrf := fnet.NewIdeal(v, fnet.IdealConfig{MaxDelay: 20 * time.Millisecond}), fvrf.NewIdeal(1)
	var parties []stake.Party
	var signers []ed25519.PrivateKey
	var ticketKeys []fvrf.SecretKey
	for i, id := range []stake.PartyID{"east", "north", "south"} {
		signer := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(i)}, ed25519.SeedSize))
		relay := stake.Relay{Key: stake.RelayKey(signer.Public().(ed25519.PublicKey)), Address: string(id)}
		if err := net.RegisterRelay(relay); err != nil {
			log.Fatal(err)
		}
		signers, ticketKeys = append(signers, signer), append(ticketKeys, vrf.GetKey(id))
		parties = append(parties, stake.Party{ID: id, Stake: 1, Relays: []stake.Relay{relay}, TicketKey: ticketKeys[i].Public()})
	}
	index := must(stake.NewIndex(parties, stake.Seed{}))

	var node *broadcast.Protocol
	for i, p := range parties {
		node = must(broadcast.New(broadcast.Config{Clock: v, Self: p.Relays[0].Key, Signer: signers[i]}, index))
		must(overlay.New(overlay.Config{
			Params: overlay.DefaultParams(len(parties)), Clock: v, Net: must(net.Attach(p.Relays[0].Key)), VRF: vrf,
			Rand: v.Rand(string(p.ID)), TicketKeys: ticketKeys[i : i+1], Protocols: []overlay.Protocol{node},
		}, index))
		err := node.Join(broadcast.TopicConfig{Name: "maps", Deliver: func(m broadcast.Message) {
			fmt.Printf("%s has %d bytes from %s\n", p.ID, len(m.Payload), m.Publisher)
		}})
		if err != nil {
			log.Fatal(err)
		}
	}
	node.Publish("maps", nil, make([]byte, 100_000), nil)
	v.RunFor(time.Second)
	// Unordered output:
	// south has 100000 bytes from south
	// east has 100000 bytes from south
	// north has 100000 bytes from south
}
