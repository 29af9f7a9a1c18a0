package agreement

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
)

// IdealKeys returns each party's access to ideal signatures, an ideal Fmine and
// ideal threshold signatures with the threshold of [CrusaderQuorum]. They are
// for simulations: all share one functionality, which is not safe for
// concurrent use.
//
// A signature is a tag that only the functionality can compute, so nothing is
// stored, and equal seeds give equal committees.
func IdealKeys(params Params, seed uint64) []Keys {
	secret := sha256.Sum256(binary.BigEndian.AppendUint64([]byte("stakemesh/agreement/ideal"), seed))
	block, _ := aes.NewCipher(secret[:16]) // fails only on a wrong key size
	f := &ideal{block: block, params: params}
	keys := make([]Keys, min(max(params.Parties, 0), MaxParties))
	for i := range keys {
		self := Position(i)
		keys[i] = Keys{
			Signer:    idealSigner{f, self, forSignature},
			Miner:     idealMiner{idealSigner{f, self, forMining}},
			Threshold: idealThreshold{idealSigner{f, self, forShare}},
		}
	}
	return keys
}

// What a tag is for.
const (
	forSignature byte = iota
	forMining
	forShare
	forCombined
)

type ideal struct {
	block  cipher.Block
	params Params

	// last holds the latest statement of each use, as all parties check the same
	// one in turn.
	last [forCombined + 1]struct {
		statement []byte
		digest    [32]byte
	}
	out [aes.BlockSize]byte
}

// tag returns bytes that the next call overwrites.
func (f *ideal) tag(use byte, party Position, statement []byte) []byte {
	last := &f.last[use]
	if len(statement) == 0 || !bytes.Equal(statement, last.statement) {
		last.statement, last.digest = append(last.statement[:0], statement...), sha256.Sum256(statement)
	}
	f.out = [aes.BlockSize]byte(last.digest[:])
	f.out[0], f.out[1], f.out[2] = use, byte(party>>8), byte(party)
	f.block.Encrypt(f.out[:], f.out[:])
	return f.out[:]
}

type idealSigner struct {
	f    *ideal
	self Position
	use  byte
}

func (s idealSigner) Sign(statement []byte) []byte {
	return bytes.Clone(s.f.tag(s.use, s.self, statement))
}

func (s idealSigner) Verify(signer Position, statement, signature []byte) bool {
	return s.f.params.has(signer) && bytes.Equal(signature, s.f.tag(s.use, signer, statement))
}

type idealMiner struct{ tags idealSigner }

func (m idealMiner) Mine(statement []byte) (uint64, []byte) {
	proof := m.tags.Sign(statement)
	return binary.BigEndian.Uint64(proof), proof
}

func (m idealMiner) Verify(miner Position, statement, proof []byte) (uint64, bool) {
	if !m.tags.Verify(miner, statement, proof) {
		return 0, false
	}
	return binary.BigEndian.Uint64(proof), true
}

type idealThreshold struct{ idealSigner }

func (t idealThreshold) Threshold() int { return CrusaderQuorum(t.f.params) }

func (t idealThreshold) Combine(statement []byte, shares []SignatureShare) ([]byte, error) {
	if len(shares) != t.Threshold() {
		return nil, fmt.Errorf("%w: %d shares, want %d", ErrBadCertificate, len(shares), t.Threshold())
	}
	var seen partySet
	for _, s := range shares {
		if !t.Verify(s.Signer, statement, s.Signature) {
			return nil, ErrBadProof
		}
		if !seen.add(s.Signer) {
			return nil, ErrRepeatedSigner
		}
	}
	return bytes.Clone(t.f.tag(forCombined, 0, statement)), nil
}

func (t idealThreshold) VerifyCombined(statement, signature []byte) bool {
	return bytes.Equal(signature, t.f.tag(forCombined, 0, statement))
}
