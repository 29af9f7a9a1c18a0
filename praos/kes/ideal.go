package kes

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
)

// Ideal is the functionality Fkes: a signature is valid exactly if the holder of
// the key asked for it, in a period that it had not yet left. To corrupt a party
// is to take its [SecretKey], which signs for no earlier period.
//
// It is a [Suite] for simulations only, and is not safe for concurrent use.
type Ideal struct {
	keys   map[string]bool
	signed map[[32]byte]bool
}

var _ Suite = (*Ideal)(nil)

// NewIdeal returns the functionality with no keys.
func NewIdeal() *Ideal { return &Ideal{} }

// Periods implements [Suite]. A key lives as long as one of the default [Sum].
func (*Ideal) Periods() uint64 { return 1 << defaultDepth }

// NewKey implements [Suite]. A seed that was used before gives a new copy of its
// key at period 0, as it would in a real scheme.
func (f *Ideal) NewKey(seed [32]byte) SecretKey {
	public := sha256.Sum256(append([]byte("stakemesh/kes/ideal"), seed[:]...))
	k := &idealKey{f: f, public: string(public[:])}
	if f.keys == nil {
		f.keys, f.signed = map[string]bool{}, map[[32]byte]bool{}
	}
	f.keys[k.public] = true
	return k
}

// CheckKey accepts the keys that this functionality has made.
func (f *Ideal) CheckKey(key PublicKey) error {
	if !f.keys[string(key)] {
		return fmt.Errorf("%w: not made by this ideal functionality", ErrInvalidKey)
	}
	return nil
}

// Verify implements [Suite].
func (f *Ideal) Verify(key PublicKey, period uint64, message []byte, signature Signature) bool {
	entry := entryOf(key, period, message)
	return f.CheckKey(key) == nil && f.signed[entry] && slices.Equal(signature, entry[:])
}

// entryOf names a row of the functionality's table, and serves as its signature.
func entryOf(key PublicKey, period uint64, message []byte) [32]byte {
	return sha256.Sum256(slices.Concat(binary.BigEndian.AppendUint64(nil, period), []byte(key), message))
}

type idealKey struct {
	f      *Ideal
	public string
	period uint64
}

func (k *idealKey) Public() PublicKey { return PublicKey(k.public) }

func (k *idealKey) Period() uint64 { return k.period }

func (k *idealKey) Evolve(period uint64) { k.period = max(k.period, min(period, k.f.Periods())) }

func (k *idealKey) Sign(period uint64, message []byte) (Signature, error) {
	if err := canSign(period, k.period, k.f.Periods()); err != nil {
		return nil, err
	}
	entry := entryOf(k.Public(), period, message)
	k.f.signed[entry] = true
	return entry[:], nil
}

// Format prints the public key alone.
func (k *idealKey) Format(s fmt.State, _ rune) { fmt.Fprintf(s, "ideal KES key %x", k.public) }
