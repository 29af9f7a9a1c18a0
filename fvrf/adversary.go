package fvrf

import (
	"slices"

	"github.com/stakemesh/stakemesh/stake"
)

// Strategy holds the choices that Figure 2 leaves to the adversary S. With the
// zero value the functionality picks keys and proofs itself, accepts no other
// proof, and stores nothing for an evaluation.
type Strategy struct {
	// ChooseKey names a party's new key. The functionality picks one if the
	// answer is empty, too long or taken.
	ChooseKey func(party stake.PartyID) PublicKey
	// ChooseProof is told of each evaluation by a party, and picks its proof.
	// With nil the functionality picks. A proof that is empty, too long or in
	// use for another key or input aborts the evaluation.
	ChooseProof func(party stake.PartyID, key PublicKey, input []byte) Proof
	// Accept is told of each verification. Its answer, ϕ, counts only for a
	// new, unique proof of the right output of a stored evaluation: one that
	// was recorded, was made by [Adversary.Eval], or has a chosen proof.
	Accept func(claim Evaluation, proof Proof) bool
	// Record stores the parties' evaluations from now on, for
	// [Adversary.Leak], [Adversary.Eval] and Accept. Memory then grows with
	// each new one, so leave it off in large runs.
	Record bool
}

// Evaluation is a triple (v, x, y).
type Evaluation struct {
	Key    PublicKey
	Input  []byte
	Output Output
}

// Adversary is the side of [Ideal] that faces S. It comes from [Ideal.Adversary].
type Adversary struct{ f *Ideal }

// Adversary returns the adversary's interface. Protocol code never sees it.
func (f *Ideal) Adversary() Adversary { return Adversary{f} }

// SetStrategy replaces the adversary's strategy.
func (a Adversary) SetStrategy(s Strategy) { a.f.strategy = s }

// Corrupt corrupts a party, and returns the keys that it holds so far.
func (a Adversary) Corrupt(party stake.PartyID) []SecretKey {
	a.f.corrupted[party] = true
	var keys []SecretKey
	for _, k := range a.f.owned[party] {
		keys = append(keys, k)
	}
	return keys
}

// RegisterKey adds a key of the adversary's own ("Register Keys"). It fails
// with [ErrKeyTaken] or [ErrInvalidKey].
func (a Adversary) RegisterKey(key PublicKey) error {
	if err := a.f.checkFresh(key); err != nil {
		return err
	}
	a.f.register(key)
	return nil
}

// Eval is "Malicious evaluation". The adversary may evaluate its own keys and
// those of corrupted parties anywhere; the value has no proof until
// [Strategy.Accept] admits one. Of an honest key it learns only what the owner
// has evaluated: else the error is [ErrNotEvaluated] or, when there is no
// record to tell by, [ErrNotRecorded].
func (a Adversary) Eval(key PublicKey, input []byte) (Output, error) {
	f := a.f
	if err := f.CheckKey(key); err != nil {
		return Output{}, err
	}
	k := f.keys[string(key)]
	at := point{k, string(input)}
	if honest := k.hasOwner && !f.corrupted[k.owner]; honest && f.table[at] == nil {
		if !f.strategy.Record {
			return Output{}, ErrNotRecorded
		}
		return Output{}, ErrNotEvaluated
	}
	f.define(at)
	output, _ := f.draw(k, input)
	return output, nil
}

// Leak returns E, the parties' recorded evaluations in the order they were
// first made ("Adversarial leakage"). It fails with [ErrNotRecorded] unless
// [Strategy.Record] is set.
func (a Adversary) Leak() ([]Evaluation, error) {
	if !a.f.strategy.Record {
		return nil, ErrNotRecorded
	}
	leak := make([]Evaluation, len(a.f.leaked))
	for i, e := range a.f.leaked {
		leak[i] = Evaluation{slices.Clone(e.Key), slices.Clone(e.Input), e.Output}
	}
	return leak, nil
}
