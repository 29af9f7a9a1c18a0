package ledger

import (
	"errors"
	"fmt"
	"math/bits"

	"github.com/benbjohnson/immutable"

	"github.com/stakemesh/stakemesh/internal/wire"
	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/stake"
)

// Genesis is the ledger's part of a [praos.Genesis].
type Genesis struct {
	// Fee is burnt by each transaction. It is all that makes flooding cost
	// anything, so an open network needs one.
	Fee uint64
	// Accounts gives the genesis parties their owners, and opens other accounts.
	// A party's balance is its stake: leave Balance zero. One that is not listed
	// has no owner, and so never changes its registration.
	Accounts []Account
}

// Encode returns the value for the Ledger field of a [praos.Genesis].
func (g Genesis) Encode() []byte {
	p := packedLedger{Version: formatVersion, Fee: g.Fee}
	for _, a := range g.Accounts {
		p.Accounts = append(p.Accounts, packAccount(account{Account: a}))
	}
	return wire.Encode(p)
}

// packedLedger is a saved State, or a Genesis if no account is registered.
type packedLedger struct {
	_        struct{} `cbor:",toarray"`
	Version  uint8
	Fee      uint64
	Accounts []packedAccount
}

type packedAccount struct {
	_              struct{} `cbor:",toarray"`
	ID             stake.PartyID
	Owner          [32]byte
	Balance, Nonce uint64
	Party          *packedParty
}

type packedParty struct {
	_                                struct{}      `cbor:",toarray"`
	Relays                           []provedRelay // without their proofs
	TicketKey, LeaderKey, SigningKey []byte
	SigningStart                     uint64
}

func packAccount(a account) packedAccount {
	packed := packedAccount{ID: a.ID, Owner: a.Owner, Balance: a.Balance, Nonce: a.Nonce}
	if p := a.party; p != nil {
		packed.Party = &packedParty{TicketKey: p.TicketKey, LeaderKey: p.LeaderKey, SigningKey: p.SigningKey, SigningStart: p.SigningStart}
		for _, r := range p.Relays {
			packed.Party.Relays = append(packed.Party.Relays, provedRelay{Key: r.Key, Address: r.Address})
		}
	}
	return packed
}

func (p packedAccount) unpack() account {
	a := account{Account: Account{ID: p.ID, Owner: p.Owner, Balance: p.Balance, Nonce: p.Nonce}}
	if p.Party != nil {
		a.party = &praos.Party{LeaderKey: p.Party.LeaderKey, SigningKey: p.Party.SigningKey, SigningStart: p.Party.SigningStart}
		a.party.TicketKey = p.Party.TicketKey
		for _, r := range p.Party.Relays {
			a.party.Relays = append(a.party.Relays, stake.Relay{Key: r.Key, Address: r.Address})
		}
	}
	return a
}

// MarshalBinary implements [praos.Ledger].
func (s *State) MarshalBinary() ([]byte, error) {
	p := packedLedger{Version: formatVersion, Fee: s.fee}
	for a := range s.all {
		p.Accounts = append(p.Accounts, packAccount(a))
	}
	return wire.Encode(p), nil
}

// Open is the [praos.OpenLedger] of this ledger. Its values are of type [*State].
func Open(network *praos.Network, saved []byte) (praos.Ledger, error) {
	data := saved
	if saved == nil {
		if data = network.Genesis().Ledger; len(data) == 0 {
			data = Genesis{}.Encode()
		}
	}
	p, err := wire.Decode[packedLedger](data)
	if err != nil {
		return nil, err
	}
	if p.Version != formatVersion {
		return nil, fmt.Errorf("it is of version %d, and this release reads version %d", p.Version, formatVersion)
	}
	accounts := make([]account, len(p.Accounts))
	for i, a := range p.Accounts {
		accounts[i] = a.unpack()
	}
	if saved == nil {
		if accounts, err = withParties(accounts, network.Genesis().Parties); err != nil {
			return nil, err
		}
	}
	s, err := newState(network, p.Fee, accounts)
	if err != nil {
		return nil, err
	}
	return s, nil
}

// withParties gives each genesis party its account.
func withParties(accounts []account, parties []praos.Party) ([]account, error) {
	position := map[stake.PartyID]int{}
	for i, a := range accounts {
		if a.party != nil {
			return nil, fmt.Errorf("account %q is registered outside the genesis's parties", a.ID)
		}
		position[a.ID] = i
	}
	for _, p := range parties {
		i, listed := position[p.ID]
		if !listed {
			i, accounts = len(accounts), append(accounts, account{Account: Account{ID: p.ID}})
		}
		if balance := accounts[i].Balance; balance != 0 && balance != p.Stake {
			return nil, fmt.Errorf("party %q has a stake of %d and a balance of %d", p.ID, p.Stake, balance)
		}
		accounts[i].Balance, accounts[i].party = p.Stake, &p
	}
	return accounts, nil
}

func newState(network *praos.Network, fee uint64, accounts []account) (*State, error) {
	if len(accounts) > maxAccounts {
		return nil, fmt.Errorf("it has %d accounts, want at most %d", len(accounts), maxAccounts)
	}
	s := &State{
		network: network, fee: fee,
		accounts: immutable.NewSortedMap[string, account](nil),
		claims:   immutable.NewSortedMap[string, stake.PartyID](nil),
	}
	var total, carry uint64
	for _, a := range accounts {
		if total, carry = bits.Add64(total, a.Balance, 0); carry != 0 {
			return nil, errors.New("the balances add up to more than 64 bits hold")
		}
		if err := s.add(a); err != nil {
			return nil, fmt.Errorf("account %.80q: %w", a.ID, err)
		}
	}
	// Transactions keep the parties valid, so they only have to start so.
	if err := (&praos.Genesis{Params: network.Params(), Parties: s.Parties()}).Check(); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *State) add(a account) error {
	if !validID(a.ID) {
		return fmt.Errorf("a name has 1 to %d bytes", stake.MaxIDSize)
	}
	if _, twice := s.accounts.Get(string(a.ID)); twice {
		return errors.New("it appears twice")
	}
	if a.party != nil {
		if err := s.enrol(&a, *a.party); err != nil {
			return err
		}
	}
	return s.put(a)
}
