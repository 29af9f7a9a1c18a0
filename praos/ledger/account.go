package ledger

import (
	"encoding/hex"
	"fmt"

	"github.com/oasisprotocol/curve25519-voi/curve"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/stake"
)

// OwnerKey is the Ed25519 public key that signs an account's transactions. It is
// apart from every key that a running node holds.
type OwnerKey [32]byte

// OwnerOf returns the public key of a secret seed.
func OwnerOf(seed [32]byte) OwnerKey {
	return OwnerKey(ed25519.NewKeyFromSeed(seed[:])[ed25519.SeedSize:])
}

// AccountOf returns the name of a key's own account: the key in hex. The first
// transfer to that name opens it. Only a genesis can give accounts other names.
func AccountOf(owner OwnerKey) stake.PartyID { return stake.PartyID(owner.String()) }

// String returns the key in hex.
func (k OwnerKey) String() string { return hex.EncodeToString(k[:]) }

// MarshalText returns the key in hex.
func (k OwnerKey) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText reads a key in hex.
func (k *OwnerKey) UnmarshalText(text []byte) error {
	raw, err := hex.DecodeString(string(text))
	if err != nil || len(raw) != len(k) || !OwnerKey(raw).canSign() {
		return fmt.Errorf("%.80q is not an owner key: want an Ed25519 public key in %d hex digits", text, 2*len(k))
	}
	copy(k[:], raw)
	return nil
}

// canSign reports whether any signature could verify under the key.
func (k OwnerKey) canSign() bool {
	var point curve.EdwardsPoint
	encoded := curve.CompressedEdwardsY(k)
	_, err := point.SetCompressedY(&encoded)
	return err == nil && encoded.IsCanonicalVartime() && !point.IsSmallOrder()
}

// Account is a balance, which is also the stake of the party of the same name.
type Account struct {
	ID      stake.PartyID
	Owner   OwnerKey // zero if nobody can sign for it
	Balance uint64
	Nonce   uint64 // that of its next transaction
}

// account is an Account with its registration.
type account struct {
	Account
	party *praos.Party // nil unless registered; its Stake is not kept up
}

// claims returns what a registered party holds and no other may: all that an
// index wants unique.
func (a account) claims() []claim {
	if a.party == nil {
		return nil
	}
	claims := []claim{{ticketKey, string(a.party.TicketKey)}, {leaderKey, string(a.party.LeaderKey)}}
	for _, r := range a.party.Relays {
		claims = append(claims, claim{relayKey, string(r.Key[:])}, claim{relayAddress, r.Address})
	}
	return claims
}

// role is what a key or an address is registered as.
type role string

const (
	ticketKey    role = "ticket key"
	leaderKey    role = "leader key"
	signingKey   role = "signing key"
	relayKey     role = "relay key"
	relayAddress role = "address"
)

type claim struct {
	role  role
	value string
}

func (c claim) key() string { return string(c.role) + "\x00" + c.value }

func (c claim) String() string {
	if c.role == relayAddress {
		return fmt.Sprintf("%s %q", c.role, c.value)
	}
	return fmt.Sprintf("%s %x", c.role, c.value)
}
