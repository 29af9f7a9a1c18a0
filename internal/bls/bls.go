// Package bls holds BLS signatures on BLS12-381, with signatures in G1 and keys
// in G2, for the BLS VRF and the threshold signatures of package agreement.
//
// Everything is safe for concurrent use. Signing is not constant-time, as the
// scalar multiplication of gnark-crypto is not.
package bls

import (
	"errors"
	"fmt"
	"math/big"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
)

// Sizes of the compressed encodings, the only ones accepted.
const (
	KeySize       = bls12381.SizeOfG2AffineCompressed
	SignatureSize = bls12381.SizeOfG1AffineCompressed
)

// Scalar derives a secret from a seed, under a domain tag.
func Scalar(domain string, seed []byte) fr.Element {
	scalars, err := fr.Hash(seed, []byte(domain), 1)
	if err != nil {
		panic("bls: domain tag too long: " + domain)
	}
	return scalars[0]
}

// Public returns the public key of a secret.
func Public(secret fr.Element) bls12381.G2Affine {
	var key bls12381.G2Affine
	key.ScalarMultiplicationBase(secret.BigInt(new(big.Int)))
	return key
}

// Sign signs a message under a domain tag.
func Sign(secret fr.Element, domain string, message []byte) [SignatureSize]byte {
	point := hash(domain, message)
	return point.ScalarMultiplication(&point, secret.BigInt(new(big.Int))).Bytes()
}

// Verify reports whether signature is the one signature of message under key.
func Verify(key bls12381.G2Affine, domain string, message, signature []byte) bool {
	point, err := ParseSignature(signature)
	if err != nil {
		return false
	}
	_, _, _, generator := bls12381.Generators()
	ok, err := bls12381.PairingCheck(
		[]bls12381.G1Affine{*point.Neg(&point), hash(domain, message)},
		[]bls12381.G2Affine{generator, key})
	return ok && err == nil
}

// ParseKey decodes a point of G2 other than the identity.
func ParseKey(encoded []byte) (key bls12381.G2Affine, err error) {
	err = parse(&key, encoded, KeySize)
	return key, err
}

// ParseSignature decodes a point of G1 other than the identity.
func ParseSignature(encoded []byte) (signature bls12381.G1Affine, err error) {
	err = parse(&signature, encoded, SignatureSize)
	return signature, err
}

type point interface {
	SetBytes([]byte) (int, error) // checks the range, the curve and the subgroup
	IsInfinity() bool
}

func parse(p point, encoded []byte, size int) error {
	if len(encoded) != size {
		return fmt.Errorf("%d bytes, want %d", len(encoded), size)
	}
	if _, err := p.SetBytes(encoded); err != nil {
		return fmt.Errorf("not a compressed point of the group: %w", err)
	}
	if p.IsInfinity() {
		return errors.New("the point at infinity")
	}
	return nil
}

func hash(domain string, message []byte) bls12381.G1Affine {
	point, err := bls12381.HashToG1(message, []byte(domain))
	if err != nil {
		panic("bls: domain tag too long: " + domain)
	}
	return point
}
