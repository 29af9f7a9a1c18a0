package book

import (
	"crypto/ed25519"
	"crypto/rand"
	"net"
	"time"

	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/stake"
)

// Member is a party's secrets.
type Member struct {
	Name      stake.PartyID
	Key       ed25519.PrivateKey
	TicketKey fvrf.SecretKey
}

// Local makes up a network that starts now, of parties with equal stake on free
// loopback ports. A real chain reads all this from its genesis.
func Local(slotLength time.Duration, names ...stake.PartyID) (Rules, []Member, error) {
	members, parties := make([]Member, len(names)), make([]stake.Party, len(names))
	for i, name := range names {
		socket, err := net.ListenPacket("udp", "127.0.0.1:0")
		if err != nil {
			return Rules{}, nil, err
		}
		defer socket.Close() // only after the loop, so that the ports differ
		public, key, err := ed25519.GenerateKey(nil)
		if err != nil {
			return Rules{}, nil, err
		}
		members[i] = Member{name, key, ecvrf.Suite{}.NewKey(random())}
		parties[i] = stake.Party{
			ID: name, Stake: 100, TicketKey: members[i].TicketKey.Public(),
			Relays: []stake.Relay{{Key: stake.RelayKey(public), Address: socket.LocalAddr().String()}},
		}
	}
	index, err := stake.NewIndex(parties, random())
	return Rules{index, time.Now(), slotLength}, members, err
}

func random() (seed [32]byte) {
	_, _ = rand.Read(seed[:]) // it never fails
	return seed
}
