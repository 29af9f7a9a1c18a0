package fvrf

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/stake"
)

// Ideal is the functionality Fvrf of Figure 2. It is a [Suite] for simulations
// only, and is not safe for concurrent use.
//
// The figure draws each output at random and keeps it in a table T. Here an
// output is a pseudorandom function of the functionality's seed, the key and
// the input, so two worlds with one seed elect the same leaders in whatever
// order they ask. Unless the adversary chooses another, a proof is a tag that
// only the functionality can compute. Such a proof shows by itself that its
// entry of T is defined, so the entry need not be stored.
type Ideal struct {
	secret   [32]byte
	expand   cipher.Block
	marker   [markerSize]byte // starts every proof that the functionality chose
	strategy Strategy

	keys      map[string]*idealKey
	bySeed    map[[32]byte]*idealKey
	owned     map[stake.PartyID][]*idealKey // Keys[P]
	corrupted map[stake.PartyID]bool

	table  map[point]*entry // the stored part of T
	proofs map[string]point // the proofs that the adversary chose
	leaked []Evaluation     // E

	scratch []byte
	output  Output
}

const markerSize = 8

// point is a pair (v, x).
type point struct {
	key   *idealKey
	input string
}

type entry struct {
	leaked bool // it is in E
}

// NewIdeal returns the functionality with no keys. Its outputs depend only on
// seed, the public key and the input.
func NewIdeal(seed uint64) *Ideal {
	f := &Ideal{
		secret:    sha256.Sum256(binary.BigEndian.AppendUint64([]byte("stakemesh/fvrf/ideal"), seed)),
		keys:      map[string]*idealKey{},
		bySeed:    map[[32]byte]*idealKey{},
		owned:     map[stake.PartyID][]*idealKey{},
		corrupted: map[stake.PartyID]bool{},
		table:     map[point]*entry{},
		proofs:    map[string]point{},
	}
	derived := sha256.Sum256(f.secret[:])
	f.expand, _ = aes.NewCipher(derived[:16]) // fails only on a wrong key size
	copy(f.marker[:], derived[16:])
	return f
}

// NewKey implements [Suite]. The key belongs to a party that is made up for it,
// which [Ideal.Owner] names. To choose the party, use [Ideal.GetKey].
func (f *Ideal) NewKey(seed [32]byte) SecretKey {
	if k, ok := f.bySeed[seed]; ok {
		return k
	}
	name := sha256.Sum256(append([]byte("stakemesh/fvrf/party"), seed[:]...))
	k := f.getKey(stake.PartyID(fmt.Sprintf("%x", name[:16])))
	f.bySeed[seed] = k
	return k
}

// GetKey gives a party one more key ("Keys" in the figure).
func (f *Ideal) GetKey(party stake.PartyID) SecretKey { return f.getKey(party) }

func (f *Ideal) getKey(party stake.PartyID) *idealKey {
	var public PublicKey
	if f.strategy.ChooseKey != nil {
		public = f.strategy.ChooseKey(party)
	}
	for n := uint64(len(f.owned[party])); f.checkFresh(public) != nil; n++ {
		sum := sha256.Sum256(append(binary.BigEndian.AppendUint64(nil, n), party...))
		public = sum[:]
	}
	k := f.register(public)
	k.owner, k.hasOwner = party, true
	f.owned[party] = append(f.owned[party], k)
	return k
}

func (f *Ideal) checkFresh(key PublicKey) error {
	if len(key) == 0 || len(key) > MaxKeySize {
		return fmt.Errorf("%w: %d bytes, want 1 to %d", ErrInvalidKey, len(key), MaxKeySize)
	}
	if f.keys[string(key)] != nil {
		return ErrKeyTaken
	}
	return nil
}

func (f *Ideal) register(public PublicKey) *idealKey {
	k := &idealKey{f: f, public: string(public), salt: sha256.Sum256(slices.Concat(f.secret[:], []byte(public)))}
	f.keys[k.public] = k
	return k
}

// Owner returns the party that holds a key. It is false for an unknown key and
// for one that the adversary registered.
func (f *Ideal) Owner(key PublicKey) (stake.PartyID, bool) {
	if k := f.keys[string(key)]; k != nil {
		return k.owner, k.hasOwner
	}
	return "", false
}

// CheckKey accepts the keys that this functionality has registered.
func (f *Ideal) CheckKey(key PublicKey) error {
	if f.keys[string(key)] == nil {
		return fmt.Errorf("%w: not registered with this ideal functionality", ErrInvalidKey)
	}
	return nil
}

// Verify is "Verification" in the figure.
func (f *Ideal) Verify(key PublicKey, input []byte, output Output, proof Proof) bool {
	accept := f.strategy.Accept != nil &&
		f.strategy.Accept(Evaluation{slices.Clone(key), slices.Clone(input), output}, slices.Clone(proof))
	k := f.keys[string(key)]
	if k == nil {
		return false
	}
	want, tag := f.draw(k, input)
	if output != want {
		return false
	}
	if bytes.Equal(proof, tag[:]) {
		return true
	}
	at := point{k, string(input)}
	if f.table[at] == nil {
		return false
	}
	if owner, ok := f.proofs[string(proof)]; ok {
		return owner == at
	}
	return accept && f.claim(at, proof)
}

// draw returns the output at (k, input) and the functionality's own proof.
func (f *Ideal) draw(k *idealKey, input []byte) (Output, [32]byte) {
	f.scratch = append(append(f.scratch[:0], k.salt[:]...), input...)
	tag := sha256.Sum256(f.scratch)
	for i := 0; i < len(f.output); i += aes.BlockSize {
		block := f.output[i : i+aes.BlockSize]
		copy(block, tag[:])
		block[0] ^= byte(i)
		f.expand.Encrypt(block, block)
	}
	copy(tag[:], f.marker[:])
	return f.output, tag
}

// claim adds a proof of the adversary's to an entry, if the proof is unique.
// One that starts with the marker may belong to an entry that is not stored.
func (f *Ideal) claim(at point, proof Proof) bool {
	if len(proof) == 0 || len(proof) > MaxProofSize || bytes.HasPrefix(proof, f.marker[:]) {
		return false
	}
	if owner, ok := f.proofs[string(proof)]; ok {
		return owner == at
	}
	f.proofs[string(proof)] = at
	return true
}

// define stores T[v, x].
func (f *Ideal) define(at point) *entry {
	if f.table[at] == nil {
		f.table[at] = &entry{}
	}
	return f.table[at]
}

type idealKey struct {
	f        *Ideal
	public   string
	salt     [32]byte
	owner    stake.PartyID
	hasOwner bool
}

func (k *idealKey) Public() PublicKey { return PublicKey(k.public) }

// Format prints the public key alone.
func (k *idealKey) Format(s fmt.State, _ rune) { fmt.Fprintf(s, "ideal VRF key %x", k.public) }

// Eval is "Evaluation" in the figure. If the adversary chooses a proof that is
// not unique, it returns the zero output and no proof.
func (k *idealKey) Eval(input []byte) (Output, Proof) {
	f := k.f
	var chosen Proof
	if f.strategy.ChooseProof != nil {
		chosen = f.strategy.ChooseProof(k.owner, k.Public(), slices.Clone(input))
	}
	output, tag := f.draw(k, input)
	proof := Proof(tag[:])
	if chosen != nil && !bytes.Equal(chosen, proof) {
		at := point{k, string(input)}
		if !f.claim(at, chosen) {
			return Output{}, nil
		}
		f.define(at)
		proof = slices.Clone(chosen)
	}
	if f.strategy.Record {
		if e := f.define(point{k, string(input)}); !e.leaked {
			e.leaked = true
			f.leaked = append(f.leaked, Evaluation{k.Public(), slices.Clone(input), output})
		}
	}
	return output, proof
}
