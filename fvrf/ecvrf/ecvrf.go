// Package ecvrf realises Fvrf (Figure 2 of "The Generals' Scuttlebutt") with
// ECVRF-EDWARDS25519-SHA512-ELL2 of RFC 9381. It is the default suite.
//
// Keys have 32 bytes and proofs 80. Everything here is safe for concurrent use.
package ecvrf

import (
	"fmt"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	voi "github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/ecvrf"

	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/fvrf/internal/sealed"
	"github.com/stakemesh/stakemesh/internal/edwards"
)

// Suite is the ECVRF suite. Its zero value is ready to use.
type Suite struct{}

var _ fvrf.Suite = Suite{}

// NewKey returns the key whose RFC 9381 secret is seed.
func (Suite) NewKey(seed [32]byte) fvrf.SecretKey {
	secret := ed25519.NewKeyFromSeed(seed[:])
	return sealed.NewKey("ECVRF", fvrf.PublicKey(secret[ed25519.SeedSize:]), func(input []byte) (fvrf.Output, fvrf.Proof) {
		proof := voi.Prove(secret, input)
		output, err := voi.ProofToHash(proof)
		if err != nil {
			panic("ecvrf: cannot decode a proof just made: " + err.Error())
		}
		return fvrf.Output(output), proof
	})
}

// CheckKey accepts the canonical encoding of a curve point that is not of small
// order, as section 5.4.5 of RFC 9381 asks. A key of small order would have one
// known output for all inputs.
func (Suite) CheckKey(key fvrf.PublicKey) error {
	if err := edwards.CheckKey(key); err != nil {
		return fmt.Errorf("%w: ECVRF: %w", fvrf.ErrInvalidKey, err)
	}
	return nil
}

// Verify implements [fvrf.Verifier]. It validates the key as CheckKey does.
func (Suite) Verify(key fvrf.PublicKey, input []byte, output fvrf.Output, proof fvrf.Proof) bool {
	ok, proved := voi.Verify(ed25519.PublicKey(key), proof, input)
	return ok && fvrf.Output(proved) == output
}
