package kes

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"golang.org/x/crypto/blake2b"
)

// Sum is the sum composition of "Composition and Efficiency Tradeoffs for
// Forward-Secure Digital Signatures" over Ed25519 and Blake2b-256: a binary tree
// with an Ed25519 key for each period. Its zero value is Cardano's Sum6, byte for
// byte. It is safe for concurrent use.
type Sum struct {
	// Depth makes a key live 2^Depth periods, and adds 64 bytes a level to a
	// signature. It is at most 20, and zero means 6. With any other value the suite
	// has no periods, and refuses every key and signature.
	Depth int
}

var _ Suite = Sum{}

// A secret key is the seed of the current leaf and then, from the leaves up, one
// level after another: the seed of the right subtree (zero once it is in use),
// the left public key and the right one. A signature is the leaf's, followed by
// the pair of public keys of each level.
const (
	hashSize  = 32
	pairSize  = 2 * hashSize
	levelSize = hashSize + pairSize
)

func secretSize(depth int) int { return hashSize + depth*levelSize }

// depth returns 0 if Depth is out of range.
func (s Sum) depth() int {
	if s.Depth < 0 || s.Depth > maxDepth {
		return 0
	}
	return cmp.Or(s.Depth, defaultDepth)
}

func periodsAt(depth int) uint64 {
	if depth == 0 {
		return 0
	}
	return 1 << depth
}

// Periods implements [Suite].
func (s Sum) Periods() uint64 { return periodsAt(s.depth()) }

// NewKey implements [Suite]. The key is a [*SumKey].
func (s Sum) NewKey(seed [32]byte) SecretKey {
	secret := make([]byte, secretSize(s.depth()))
	public := generate(secret, seed[:])
	clear(seed[:])
	return newSumKey(s.depth(), 0, public, secret)
}

// CheckKey implements [Suite]. A public key is a hash, so only its size can be wrong.
func (s Sum) CheckKey(key PublicKey) error {
	if s.depth() == 0 {
		return fmt.Errorf("%w: the suite has a depth of %d, want 1 to %d", ErrInvalidKey, s.Depth, maxDepth)
	}
	if len(key) != hashSize {
		return fmt.Errorf("%w: %d bytes, want %d", ErrInvalidKey, len(key), hashSize)
	}
	return nil
}

// Verify implements [Suite].
func (s Sum) Verify(key PublicKey, period uint64, message []byte, signature Signature) bool {
	if period >= s.Periods() || len(signature) != ed25519.SignatureSize+s.depth()*pairSize {
		return false
	}
	for level := s.depth() - 1; level >= 0; level-- {
		pair := signature[ed25519.SignatureSize+level*pairSize:][:pairSize]
		if sum := blake2b.Sum256(pair); !bytes.Equal(sum[:], key) {
			return false
		}
		key = PublicKey(pair[(period>>level&1)*hashSize:][:hashSize])
	}
	return ed25519.Verify(ed25519.PublicKey(key), message, signature[:ed25519.SignatureSize])
}

// top splits a secret key into that of its current subtree and its top level.
func top(secret []byte) (inner, rightSeed, pair []byte) {
	at := len(secret) - levelSize
	return secret[:at], secret[at:][:hashSize], secret[at+hashSize:]
}

// generate fills secret with the key of seed at period 0, and returns its public key.
func generate(secret, seed []byte) [hashSize]byte {
	if len(secret) == hashSize {
		copy(secret, seed)
		return leafPublic(secret)
	}
	inner, rightSeed, pair := top(secret)
	var leftSeed [hashSize]byte
	split(leftSeed[:], 1, seed)
	split(rightSeed, 2, seed)
	right := generate(inner, rightSeed) // only its public key is kept
	left := generate(inner, leftSeed[:])
	clear(leftSeed[:])
	copy(pair, left[:])
	copy(pair[hashSize:], right[:])
	return blake2b.Sum256(pair)
}

func split(into []byte, side byte, seed []byte) {
	input := [1 + hashSize]byte{side}
	copy(input[1:], seed)
	sum := blake2b.Sum256(input[:])
	copy(into, sum[:])
	clear(input[:])
	clear(sum[:])
}

func leafPublic(seed []byte) [hashSize]byte {
	leaf := ed25519.NewKeyFromSeed(seed)
	defer clear(leaf)
	return [hashSize]byte(leaf[ed25519.SeedSize:])
}

// advance moves a secret key of the given depth on to a later period, in place.
func advance(secret []byte, depth int, from, to uint64) {
	for ; from != to; depth-- {
		inner, rightSeed, _ := top(secret)
		half := uint64(1) << (depth - 1)
		if from < half && to >= half {
			generate(inner, rightSeed)
			clear(rightSeed)
			from = half
		}
		secret, from, to = inner, from%half, to%half
	}
}

// sign signs for the period at which secret stands.
func sign(secret, message []byte) Signature {
	leaf := ed25519.NewKeyFromSeed(secret[:hashSize])
	defer clear(leaf)
	signature := ed25519.Sign(leaf, message)
	for at := hashSize; at < len(secret); at += levelSize {
		signature = append(signature, secret[at+hashSize:][:pairSize]...)
	}
	return signature
}
