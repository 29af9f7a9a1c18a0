package agreement

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/internal/edwards"
)

// Keys holds one party's secrets with everyone's public keys. Each protocol
// says which it needs; the others may be nil.
type Keys struct {
	Signer    Signer
	Miner     Miner
	Threshold ThresholdSigner
}

// check refuses keys that are another party's. With them a party would notice
// nothing, while all others refused its messages.
func (k Keys) check(self Position) error {
	probe := []byte("stakemesh/agreement/probe") // no protocol's statement starts like this
	signs := func(s Signer) bool { return s.Verify(self, probe, s.Sign(probe)) }
	mines := func(m Miner) bool {
		_, proof := m.Mine(probe)
		_, ok := m.Verify(self, probe, proof)
		return ok
	}
	var field string
	switch {
	case k.Signer != nil && !signs(k.Signer):
		field = "Signer"
	case k.Miner != nil && !mines(k.Miner):
		field = "Miner"
	case k.Threshold != nil && !signs(k.Threshold):
		field = "Threshold"
	default:
		return nil
	}
	return fmt.Errorf("%w: Env.Keys.%s is not that of party %d", ErrInvalid, field, self)
}

// Signer signs for one party and verifies for all. Its methods do not keep the
// statement. A signature has at most [MaxProofSize] bytes.
type Signer interface {
	Sign(statement []byte) (signature []byte)
	Verify(signer Position, statement, signature []byte) bool
}

// Miner is Fmine of the agreement paper: for each party and statement there is
// one uniform draw, which only that party can learn and prove. A party is
// eligible if its draw is small enough. Its methods do not keep the statement.
// A proof has at most [MaxProofSize] bytes.
type Miner interface {
	Mine(statement []byte) (draw uint64, proof []byte)
	Verify(miner Position, statement, proof []byte) (draw uint64, ok bool)
}

// ThresholdSigner is a [Signer] whose signatures are shares of one signature of
// constant size. Package agreement/threshold has the real one.
type ThresholdSigner interface {
	Signer
	// Threshold returns how many shares make a signature.
	Threshold() int
	// Combine joins exactly Threshold valid shares of distinct parties.
	Combine(statement []byte, shares []SignatureShare) (signature []byte, err error)
	// VerifyCombined checks a signature that Combine returned.
	VerifyCombined(statement, signature []byte) bool
}

// SignatureShare is one party's part of a threshold signature.
type SignatureShare struct {
	Signer    Position
	Signature []byte
}

// NewEd25519Signer returns the signer of the party whose secret key is given.
// The public keys are those of all parties, in order. It refuses a key that is
// malformed, weak or listed twice.
func NewEd25519Signer(secret ed25519.PrivateKey, public []ed25519.PublicKey) (Signer, error) {
	if len(secret) != ed25519.PrivateKeySize {
		return nil, fmt.Errorf("%w: an Ed25519 secret key of %d bytes", ErrInvalid, len(secret))
	}
	own := ed25519.NewKeyFromSeed(secret.Seed())
	if !own.Equal(secret) {
		return nil, fmt.Errorf("%w: the two halves of the Ed25519 secret key do not belong together", ErrInvalid)
	}
	check := func(key ed25519.PublicKey) error { return edwards.CheckKey(key) }
	if err := checkDirectory(ed25519.PublicKey(own[ed25519.SeedSize:]), public, check); err != nil {
		return nil, err
	}
	return &ed25519Signer{func(statement []byte) []byte { return ed25519.Sign(own, statement) }, slices.Clone(public)}, nil
}

type ed25519Signer struct {
	sign   func([]byte) []byte // a closure, so that the secret cannot be printed
	public []ed25519.PublicKey
}

func (s *ed25519Signer) Sign(statement []byte) []byte { return s.sign(statement) }

func (s *ed25519Signer) Verify(signer Position, statement, signature []byte) bool {
	return signer >= 0 && int(signer) < len(s.public) && ed25519.Verify(s.public[signer], statement, signature)
}

// NewVRFMiner realises Fmine with a VRF, for the party whose secret key is
// given. The public keys are those of all parties, in order.
func NewVRFMiner(suite fvrf.Verifier, secret fvrf.SecretKey, public []fvrf.PublicKey) (Miner, error) {
	if suite == nil || secret == nil {
		return nil, fmt.Errorf("%w: a miner needs a VRF suite and a secret key", ErrInvalid)
	}
	if err := checkDirectory(secret.Public(), public, suite.CheckKey); err != nil {
		return nil, err
	}
	return &vrfMiner{suite, secret, slices.Clone(public)}, nil
}

type vrfMiner struct {
	suite  fvrf.Verifier
	secret fvrf.SecretKey
	public []fvrf.PublicKey
}

func (m *vrfMiner) Mine(statement []byte) (uint64, []byte) {
	output, proof := m.secret.Eval(statement)
	return binary.BigEndian.Uint64(output[:]), append(output[:], proof...)
}

func (m *vrfMiner) Verify(miner Position, statement, proof []byte) (uint64, bool) {
	const size = len(fvrf.Output{})
	if miner < 0 || int(miner) >= len(m.public) || len(proof) < size ||
		!m.suite.Verify(m.public[miner], statement, fvrf.Output(proof), proof[size:]) {
		return 0, false
	}
	return binary.BigEndian.Uint64(proof), true
}

// checkDirectory refuses a key that two parties share: one could then repeat
// whatever the other proves.
func checkDirectory[Key ~[]byte](own Key, all []Key, check func(Key) error) error {
	owners := make(map[string]int, len(all))
	for i, key := range all {
		if err := check(key); err != nil {
			return fmt.Errorf("%w: the key of party %d: %w", ErrInvalid, i, err)
		}
		if j, twice := owners[string(key)]; twice {
			return fmt.Errorf("%w: parties %d and %d have the same key", ErrInvalid, j, i)
		}
		owners[string(key)] = i
	}
	if !slices.ContainsFunc(all, func(key Key) bool { return bytes.Equal(key, own) }) {
		return fmt.Errorf("%w: the secret key belongs to none of the %d parties", ErrInvalid, len(all))
	}
	return nil
}
