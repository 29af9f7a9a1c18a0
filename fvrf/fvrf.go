// Package fvrf defines a verifiable random function (VRF), Fvrf in Figure 2 of
// "The Generals' Scuttlebutt", and holds its ideal functionality.
//
// The holder of a [SecretKey] maps any input to an [Output] that looks random
// to everyone else, with a [Proof] that anyone can check. Nobody, the holder
// included, can prove two outputs for one key and input.
//
// There are three suites: [Ideal] for simulations, and packages ecvrf and
// blsvrf for deployment. Package testenv/fvrftest checks any other.
package fvrf

import "errors"

// Output is the value of a VRF. Every bit of it is uniform.
type Output [64]byte

// PublicKey is the encoding of a public key, of at most [MaxKeySize] bytes.
type PublicKey []byte

// Proof shows that an output belongs to a key and an input. It has at most
// [MaxProofSize] bytes. An output may have many proofs: draw randomness and
// identity from the output alone.
type Proof []byte

// SecretKey evaluates the VRF. The keys of this module never print their
// secret, whatever the verb or the logger.
type SecretKey interface {
	// Public returns the key that verifies this key's proofs.
	Public() PublicKey
	// Eval returns the output for input and its proof. It does not keep input.
	Eval(input []byte) (Output, Proof)
}

// Verifier checks keys and proofs. Its arguments may come from an attacker.
type Verifier interface {
	// CheckKey returns an error that wraps [ErrInvalidKey] unless the key is
	// fit to be registered.
	CheckKey(key PublicKey) error
	// Verify reports whether proof shows that output is the value of key at
	// input. It is false for every key that CheckKey refuses.
	Verify(key PublicKey, input []byte, output Output, proof Proof) bool
}

// Suite is one VRF construction.
type Suite interface {
	Verifier
	// NewKey derives a key from a secret, uniformly random seed. The same seed
	// gives the same key. Use a seed for nothing else.
	NewKey(seed [32]byte) SecretKey
}

var (
	// ErrInvalidKey reports a public key that is malformed, weak or, for
	// [Ideal], not registered.
	ErrInvalidKey = errors.New("invalid VRF key")
	// ErrKeyTaken reports that the adversary registered a key that exists.
	ErrKeyTaken = errors.New("VRF key is already registered")
	// ErrNotEvaluated reports that the adversary asked for a value of an honest
	// key that its owner has not evaluated.
	ErrNotEvaluated = errors.New("the key's honest owner has not evaluated this input")
	// ErrNotRecorded reports a request that needs the record of honest
	// evaluations, which is off.
	ErrNotRecorded = errors.New("evaluations are not recorded: set Strategy.Record")
)
