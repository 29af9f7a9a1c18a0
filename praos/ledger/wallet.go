package ledger

import (
	"crypto"
	stded25519 "crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/internal/wire"
	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/stake"
)

// Wallet writes the transactions of one account on one network. Each takes the
// account's next nonce: see [Account] and [Mempool.NextNonce].
type Wallet struct {
	network *praos.Network
	id      stake.PartyID
	owner   OwnerKey
	sign    func(message []byte) []byte // a closure, so that the secret cannot be printed
}

// NewWallet returns the wallet of an account whose owner key has a secret seed.
// An empty id means the key's own account, [AccountOf].
func NewWallet(network *praos.Network, id stake.PartyID, seed [32]byte) *Wallet {
	secret := ed25519.NewKeyFromSeed(seed[:])
	w := &Wallet{network, id, OwnerOf(seed), func(message []byte) []byte { return ed25519.Sign(secret, message) }}
	if id == "" {
		w.id = AccountOf(w.owner)
	}
	return w
}

// ID returns the account's name.
func (w *Wallet) ID() stake.PartyID { return w.id }

// Transfer moves stake to another account.
func (w *Wallet) Transfer(nonce uint64, to stake.PartyID, amount uint64) []byte {
	return w.seal(transaction{Nonce: nonce, Transfer: &transfer{To: to, Amount: amount}})
}

// Retire takes the party out of later indexes, and frees its keys and addresses.
// The account keeps its balance.
func (w *Wallet) Retire(nonce uint64) []byte { return w.seal(transaction{Nonce: nonce, Retire: true}) }

// Registration is a party's relays and keys. A first registration needs them all;
// in a later one, a zero field stays as it is. The keys are secret ones because
// the transaction proves that they are held. It carries only their public halves.
type Registration struct {
	Relays    []RelayClaim // all of them: those left out are dropped
	TicketKey fvrf.SecretKey
	LeaderKey fvrf.SecretKey
	Signing   praos.SigningKey
}

// RelayClaim is a relay with its consent to serve one account. A relay whose key
// the party has registered already needs no Proof, even at a new address.
type RelayClaim struct {
	stake.Relay
	Proof []byte
}

// ClaimRelay returns the consent of the holder of an Ed25519 relay key.
func ClaimRelay(network *praos.Network, id stake.PartyID, address string, key crypto.Signer) (RelayClaim, error) {
	public, ok := key.Public().(stded25519.PublicKey)
	if !ok || len(public) != len(stake.RelayKey{}) {
		return RelayClaim{}, errors.New("a relay key is an Ed25519 key")
	}
	proof, err := key.Sign(rand.Reader, challenge(network, relayKey, id), crypto.Hash(0))
	if err != nil {
		return RelayClaim{}, fmt.Errorf("sign with the relay key: %w", err)
	}
	return RelayClaim{stake.Relay{Key: stake.RelayKey(public), Address: address}, proof}, nil
}

// Register registers the account as a party, or changes its relays and keys. The
// change is in the index of the second epoch after the one whose block takes it.
func (w *Wallet) Register(nonce uint64, r Registration) ([]byte, error) {
	packed := &registration{Ticket: w.prove(ticketKey, r.TicketKey), Leader: w.prove(leaderKey, r.LeaderKey)}
	for _, c := range r.Relays {
		packed.Relays = append(packed.Relays, provedRelay{Key: c.Key, Address: c.Address, Proof: c.Proof})
	}
	if key := r.Signing.Key; key != nil {
		proof, err := key.Sign(key.Period(), challenge(w.network, signingKey, w.id))
		if err != nil {
			return nil, fmt.Errorf("prove the %s: %w", signingKey, err)
		}
		packed.Signing = &provedKES{Key: key.Public(), Start: r.Signing.Start, Period: key.Period(), Proof: proof}
	}
	tx := w.seal(transaction{Nonce: nonce, Register: packed})
	if _, err := verify(w.network, tx); err != nil {
		return nil, err
	}
	return tx, nil
}

func (w *Wallet) prove(r role, key fvrf.SecretKey) *provedVRF {
	if key == nil {
		return nil
	}
	output, proof := key.Eval(challenge(w.network, r, w.id))
	return &provedVRF{Key: key.Public(), Output: output, Proof: proof}
}

func (w *Wallet) seal(t transaction) []byte {
	t.Version, t.Account, t.Owner = formatVersion, w.id, w.owner
	t.Signature = w.sign(t.signed(w.network))
	return wire.Encode(t)
}
