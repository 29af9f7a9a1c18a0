// Package blsvrf realises Fvrf (Figure 2 of "The Generals' Scuttlebutt") with
// BLS signatures on BLS12-381, which are unique. The proof is the signature of
// the public key and the input; the output is its SHA-512 hash.
//
// Keys have 96 bytes and proofs 48. Everything here is safe for concurrent use.
// Evaluation is not constant-time: where an attacker can time it closely, use
// package ecvrf.
package blsvrf

import (
	"crypto/sha512"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/fvrf/internal/sealed"
	"github.com/stakemesh/stakemesh/internal/bls"
)

const (
	keyDomain    = "STAKEMESH-V01-BLSVRF-KEY"
	proofDomain  = "STAKEMESH-V01-BLSVRF-with-BLS12381G1_XMD:SHA-256_SSWU_RO_"
	outputDomain = "STAKEMESH-V01-BLSVRF-OUTPUT"
)

// Suite is the BLS suite. Its zero value is ready to use.
type Suite struct{}

var _ fvrf.Suite = Suite{}

// NewKey implements [fvrf.Suite].
func (Suite) NewKey(seed [32]byte) fvrf.SecretKey {
	secret := bls.Scalar(keyDomain, seed[:])
	point := bls.Public(secret)
	public := point.Bytes()
	return sealed.NewKey("BLS VRF", public[:], func(input []byte) (fvrf.Output, fvrf.Proof) {
		proof := bls.Sign(secret, proofDomain, message(public[:], input))
		return outputOf(proof[:]), proof[:]
	})
}

// CheckKey accepts the compressed encoding of a point of G2 other than the
// identity, which would have one known output for all inputs.
func (Suite) CheckKey(key fvrf.PublicKey) error {
	if _, err := bls.ParseKey(key); err != nil {
		return fmt.Errorf("%w: BLS12-381: %w", fvrf.ErrInvalidKey, err)
	}
	return nil
}

// Verify implements [fvrf.Verifier]. It validates the key as CheckKey does.
func (Suite) Verify(key fvrf.PublicKey, input []byte, output fvrf.Output, proof fvrf.Proof) bool {
	if len(proof) != bls.SignatureSize || outputOf(proof) != output {
		return false
	}
	point, err := bls.ParseKey(key)
	return err == nil && bls.Verify(point, proofDomain, message(key, input), proof)
}

// message includes the key, so that a multiple of someone's key cannot turn
// their proofs into its own.
func message(key fvrf.PublicKey, input []byte) []byte { return slices.Concat([]byte(key), input) }

func outputOf(proof fvrf.Proof) fvrf.Output {
	return sha512.Sum512(append([]byte(outputDomain), proof...))
}
