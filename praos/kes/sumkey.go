package kes

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"golang.org/x/crypto/blake2b"
)

// SumKey is a secret key of [Sum]. It overwrites old secrets in place. Copies
// that the Go runtime or the operating system made are beyond its reach. The
// zero SumKey has no periods, and so signs nothing.
type SumKey struct {
	depth  int
	period uint64
	public [hashSize]byte
	secret func() []byte // a closure, since reflection cannot print what is in one
}

func newSumKey(depth int, period uint64, public [hashSize]byte, secret []byte) *SumKey {
	return &SumKey{depth, period, public, func() []byte { return secret }}
}

// Public implements [SecretKey].
func (k *SumKey) Public() PublicKey { return slices.Clone(k.public[:]) }

// Period implements [SecretKey].
func (k *SumKey) Period() uint64 { return k.period }

// Sign implements [SecretKey].
func (k *SumKey) Sign(period uint64, message []byte) (Signature, error) {
	if err := canSign(period, k.period, periodsAt(k.depth)); err != nil {
		return nil, err
	}
	secret := slices.Clone(k.secret())
	defer clear(secret)
	advance(secret, k.depth, k.period, period)
	return sign(secret, message), nil
}

// Evolve implements [SecretKey].
func (k *SumKey) Evolve(period uint64) {
	switch end := periodsAt(k.depth); {
	case k.period == end:
	case period >= end:
		clear(k.secret())
		k.period = end
	case period > k.period:
		advance(k.secret(), k.depth, k.period, period)
		k.period = period
	}
}

// Format prints the public key alone.
func (k *SumKey) Format(s fmt.State, _ rune) { fmt.Fprintf(s, "Sum%d KES key %x", k.depth, k.public) }

// A stored key is the magic, a version byte, a depth byte, the period in four
// bytes, the public key, the secret, and a Blake2b-256 checksum of all that.
const (
	keyMagic      = "SKES"
	keyVersion    = 1
	keyPrefixSize = len(keyMagic) + 1 + 1 + 4 + hashSize
)

// MarshalBinary returns the key as it stands, secret included. Overwrite the
// result once it is stored, and the stored copy whenever the key evolves.
func (k *SumKey) MarshalBinary() ([]byte, error) {
	if k.depth == 0 {
		return nil, fmt.Errorf("%w: it has no periods", ErrInvalidKey)
	}
	data := make([]byte, 0, keyPrefixSize+secretSize(k.depth)+hashSize) // growing would leave copies
	data = append(append(data, keyMagic...), keyVersion, byte(k.depth))
	data = binary.BigEndian.AppendUint32(data, uint32(k.period))
	data = append(append(data, k.public[:]...), k.secret()...)
	sum := blake2b.Sum256(data)
	return append(data, sum[:]...), nil
}

// ParseSumKey reads what [SumKey.MarshalBinary] wrote. It does not keep data.
// Its errors wrap [ErrInvalidKey].
func ParseSumKey(data []byte) (*SumKey, error) {
	rest, ok := bytes.CutPrefix(data, []byte(keyMagic))
	if !ok || len(data) < keyPrefixSize {
		return nil, fmt.Errorf("%w: not a stored secret key", ErrInvalidKey)
	}
	if rest[0] != keyVersion {
		return nil, fmt.Errorf("%w: version %d, and this release reads version %d", ErrInvalidKey, rest[0], keyVersion)
	}
	depth, period := int(rest[1]), uint64(binary.BigEndian.Uint32(rest[2:]))
	end := keyPrefixSize + secretSize(depth)
	if len(data) != end+hashSize || blake2b.Sum256(data[:end]) != [hashSize]byte(data[end:]) {
		return nil, fmt.Errorf("%w: it is cut short or damaged", ErrInvalidKey)
	}
	if depth < 1 || depth > maxDepth || period > 1<<depth {
		return nil, fmt.Errorf("%w: depth %d and period %d are out of range", ErrInvalidKey, depth, period)
	}
	k := newSumKey(depth, period, [hashSize]byte(rest[6:]), slices.Clone(data[keyPrefixSize:end]))
	if signature, err := k.Sign(period, nil); err == nil && !(Sum{Depth: depth}).Verify(k.Public(), period, nil, signature) {
		return nil, fmt.Errorf("%w: the secret does not belong to the public key at period %d", ErrInvalidKey, period)
	}
	return k, nil
}
