// Package kes is the key-evolving signature of Ouroboros Praos: Fkes in section
// 5.2 of "The Generals' Scuttlebutt".
//
// A key's life is cut into periods, and a signature belongs to one of them.
// Once a key has evolved past a period, nobody can sign for that period, so a
// stolen key cannot rewrite the past. The public key never changes.
//
// [Sum] is the real scheme and [Ideal] the functionality.
package kes

import (
	"errors"
	"fmt"
)

// PublicKey verifies the signatures of all periods of one key.
type PublicKey []byte

// Signature is a signature for one period.
type Signature []byte

// SecretKey signs and evolves. Public may be called at any time, the other
// methods only one at a time. The keys of this package never print their secret.
type SecretKey interface {
	// Public returns the key that verifies this key's signatures.
	Public() PublicKey
	// Period returns the earliest period for which the key can still sign.
	Period() uint64
	// Sign signs for the key's period or a later one, and leaves the key as it
	// is. It fails with [ErrErased] or [ErrExpired].
	Sign(period uint64, message []byte) (Signature, error)
	// Evolve erases the means to sign for any period before the given one. It
	// does nothing if they are gone already. Beyond the last period it erases all.
	Evolve(period uint64)
}

// Suite is one key-evolving scheme. Keys and signatures that it is asked to
// check may come from an attacker.
type Suite interface {
	// Periods returns how many periods a key lives. They count from 0.
	Periods() uint64
	// NewKey derives a key at period 0 from a secret, uniformly random seed.
	// Whoever keeps the seed can sign for every period: erase it.
	NewKey(seed [32]byte) SecretKey
	// CheckKey returns an error that wraps [ErrInvalidKey] unless the key is fit
	// to be registered.
	CheckKey(key PublicKey) error
	// Verify reports whether key signed message for the period.
	Verify(key PublicKey, period uint64, message []byte, signature Signature) bool
}

var (
	// ErrInvalidKey reports a malformed key or, for [Ideal], an unknown one.
	ErrInvalidKey = errors.New("invalid KES key")
	// ErrErased reports a period that the key has evolved past.
	ErrErased = errors.New("the KES key has evolved past the period")
	// ErrExpired reports a period beyond the key's last.
	ErrExpired = errors.New("the KES key has expired")
)

// canSign checks a period against the life that is left to a key.
func canSign(period, current, periods uint64) error {
	switch {
	case period >= periods:
		return fmt.Errorf("%w: period %d is beyond the %d that it lives", ErrExpired, period, periods)
	case period < current:
		return fmt.Errorf("%w: it is at period %d, not %d", ErrErased, current, period)
	}
	return nil
}
