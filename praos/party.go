package praos

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/internal/wire"
	"github.com/stakemesh/stakemesh/praos/kes"
	"github.com/stakemesh/stakemesh/stake"
)

// Party is a registered party: its entry in the master index, and the public
// keys with which it makes blocks. Its slices are shared, and never changed.
type Party struct {
	stake.Party
	LeaderKey    fvrf.PublicKey // proves that it leads a slot
	SigningKey   kes.PublicKey  // signs its headers
	SigningStart uint64         // the network's KES period that is the key's period 0
}

// Ledger gives bodies their meaning. A value is the ledger after one block. It
// is immutable, since a roll-back is a return to an earlier value, and safe for
// concurrent use. A node holds k+1 of them, so they should share what is unchanged.
// Every method must give the same answer on every machine.
type Ledger interface {
	// Apply returns the ledger after a block, or why its body is invalid. The body
	// may come from an attacker. An empty one must be valid.
	Apply(block Content) (Ledger, error)
	// Parties returns the registered parties, in any order. It is asked about once an epoch.
	Parties() []Party
	// MarshalBinary returns what [OpenLedger] needs to give this value back.
	MarshalBinary() ([]byte, error)
}

// Content is what a [Ledger] sees of a block. It has no header, as a producer
// applies its block before it signs.
type Content struct {
	Slot   clock.Slot
	Height uint64
	Issuer stake.PartyID // it leads the slot
	Body   []byte        // not to be changed
}

// OpenLedger returns the ledger at genesis if saved is nil, and otherwise the one
// whose MarshalBinary returned saved. It may use the network's ID, Genesis,
// Params and Suites.
type OpenLedger func(network *Network, saved []byte) (Ledger, error)

// staticLedger accepts every body and never moves stake.
type staticLedger struct{ parties []Party }

func openStatic(network *Network, _ []byte) (Ledger, error) {
	return &staticLedger{network.genesis.Parties}, nil
}

func (l *staticLedger) Apply(Content) (Ledger, error)  { return l, nil }
func (l *staticLedger) Parties() []Party               { return l.parties }
func (l *staticLedger) MarshalBinary() ([]byte, error) { return nil, nil }

// snapshot is the parties of an epoch, known to make a valid index.
type snapshot struct {
	parties []Party // in the order of their IDs
	total   uint64
	digest  [32]byte
}

func newSnapshot(parties []Party) (*snapshot, error) {
	s := &snapshot{parties: sortedParties(parties)}
	index, err := s.index(stake.Seed{})
	if err != nil {
		return nil, err
	}
	leaders := make(map[string]stake.PartyID, len(parties))
	for _, p := range s.parties {
		if len(p.LeaderKey) == 0 || len(p.LeaderKey) > fvrf.MaxKeySize || len(p.SigningKey) == 0 || len(p.SigningKey) > kes.MaxKeySize {
			return nil, fmt.Errorf("party %q: its leader key or its KES key is missing or too long", p.ID)
		}
		if other, taken := leaders[string(p.LeaderKey)]; taken {
			return nil, fmt.Errorf("parties %q and %q have the same leader key", other, p.ID)
		}
		leaders[string(p.LeaderKey)] = p.ID
	}
	s.total = index.Distribution().Total()
	s.digest = hash("snapshot", wire.Encode(packParties(s.parties)))
	return s, nil
}

func sortedParties(parties []Party) []Party {
	return slices.SortedStableFunc(slices.Values(parties), func(a, b Party) int { return cmp.Compare(a.ID, b.ID) })
}

func (s *snapshot) index(seed stake.Seed) (*stake.Index, error) {
	entries := make([]stake.Party, len(s.parties))
	for i, p := range s.parties {
		entries[i] = p.Party
	}
	return stake.NewIndex(entries, seed)
}

func (s *snapshot) find(id stake.PartyID) (Party, bool) {
	i, ok := slices.BinarySearchFunc(s.parties, id, func(p Party, id stake.PartyID) int { return cmp.Compare(p.ID, id) })
	if !ok {
		return Party{}, false
	}
	return s.parties[i], true
}

type packedParty struct {
	_                                struct{} `cbor:",toarray"`
	ID                               stake.PartyID
	Stake                            uint64
	Relays                           []packedRelay
	TicketKey, LeaderKey, SigningKey []byte
	SigningStart                     uint64
}

type packedRelay struct {
	_       struct{} `cbor:",toarray"`
	Key     [32]byte
	Address string
}

func packParties(parties []Party) []packedParty {
	packed := make([]packedParty, len(parties))
	for i, p := range parties {
		packed[i] = packedParty{ID: p.ID, Stake: p.Stake, TicketKey: p.TicketKey, LeaderKey: p.LeaderKey, SigningKey: p.SigningKey, SigningStart: p.SigningStart}
		for _, r := range p.Relays {
			packed[i].Relays = append(packed[i].Relays, packedRelay{Key: r.Key, Address: r.Address})
		}
	}
	return packed
}

func unpackParties(packed []packedParty) []Party {
	parties := make([]Party, len(packed))
	for i, p := range packed {
		parties[i] = Party{stake.Party{ID: p.ID, Stake: p.Stake, TicketKey: p.TicketKey}, p.LeaderKey, p.SigningKey, p.SigningStart}
		for _, r := range p.Relays {
			parties[i].Relays = append(parties[i].Relays, stake.Relay{Key: r.Key, Address: r.Address})
		}
	}
	return parties
}
