package gossip_test

import (
	"fmt"
	"log"
	"unicode/utf8"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/gossip"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

// Three parties gossip on a simulated overlay. A real node takes the same
// configuration as node.Config.Gossip.
func Example() {
	v := clock.NewVirtual(clock.VirtualConfig{Seed: 1})
	net, vrf := fnet.NewIdeal(v, fnet.IdealConfig{}), fvrf.NewIdeal(1)
	var parties []stake.Party
	keys := map[stake.PartyID][]fvrf.SecretKey{}
	for _, id := range []stake.PartyID{"north", "south", "east"} {
		keys[id] = append(keys[id], vrf.GetKey(id))
		parties = append(parties, stake.Party{ID: id, Stake: 1, Relays: []stake.Relay{net.GetRelay(id)}, TicketKey: keys[id][0].Public()})
	}
	index := must(stake.NewIndex(parties, stake.Seed{}))

	var last *gossip.Gossip
	for _, p := range parties {
		last = must(gossip.New(v, gossip.Config{
			Validate: func(msg []byte) error {
				if !utf8.Valid(msg) {
					return gossip.ErrInvalid
				}
				return nil
			},
			Deliver: func(msg []byte) { fmt.Printf("%s hears %q\n", p.ID, msg) },
		}))
		must(overlay.New(overlay.Config{
			Params: overlay.DefaultParams(len(parties)), Clock: v, Net: must(net.Attach(p.Relays[0].Key)),
			VRF: vrf, Rand: v.Rand(string(p.ID)), TicketKeys: keys[p.ID], Protocols: []overlay.Protocol{last},
		}, index))
	}
	if err := last.Publish([]byte("attack at dawn")); err != nil {
		log.Fatal(err)
	}
	v.RunToSlot(5)
	// Unordered output:
	// north hears "attack at dawn"
	// south hears "attack at dawn"
}
