package overlay_test

import (
	"fmt"
	"log"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// greeter is a two-party protocol: each side says its name.
type greeter stake.PartyID

func (greeter) Specs() []fnet.Spec {
	return []fnet.Spec{{Kind: fnet.FirstUserKind, Lane: fnet.Control, MaxSize: 32}}
}

func (g greeter) Open(link overlay.Link) overlay.Session {
	link.Send(fnet.FirstUserKind, []byte(g))
	return g
}

func (g greeter) Receive(_ fnet.Kind, name []byte) { fmt.Printf("%s meets %s\n", g, name) }
func (greeter) Close()                             {}

func Example() {
	v := clock.NewVirtual(clock.VirtualConfig{Seed: 1})
	net, vrf := fnet.NewIdeal(v, fnet.IdealConfig{}), fvrf.NewIdeal(1)
	var parties []stake.Party
	var keys []fvrf.SecretKey
	for _, id := range []stake.PartyID{"alice", "bob"} {
		key := vrf.GetKey(id)
		keys = append(keys, key)
		parties = append(parties, stake.Party{ID: id, Stake: 50, Relays: []stake.Relay{net.GetRelay(id)}, TicketKey: key.Public()})
	}
	index, err := stake.NewIndex(parties, stake.Seed{1})
	if err != nil {
		log.Fatal(err)
	}
	for i, p := range parties {
		endpoint, _ := net.Attach(p.Relays[0].Key)
		_, err := overlay.New(overlay.Config{
			Params: overlay.DefaultParams(len(parties)), Clock: v, Net: endpoint, VRF: vrf, Rand: v.Rand(string(p.ID)),
			TicketKeys: keys[i : i+1], Protocols: []overlay.Protocol{greeter(p.ID)},
		}, index)
		if err != nil {
			log.Fatal(err)
		}
	}
	v.RunToSlot(1)
	// Unordered output:
	// alice meets bob
	// bob meets alice
}
