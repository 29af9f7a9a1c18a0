package agreelab

import (
	"math"

	"github.com/stakemesh/stakemesh/agreement"
)

// Keys returns a party's keys as far as the adversary holds them. They always
// verify. They sign and mine only while the party is corrupted or the model
// allows simulation; otherwise they give no signature and a losing draw.
func (ctl *Control) Keys(p agreement.Position) (keys agreement.Keys) {
	if !ctl.allow(ctl.has(p), "take the keys of", p) {
		return keys
	}
	held := func() bool { return ctl.e.Model.Simulate || ctl.Corrupted(p) }
	own := ctl.e.Keys[p]
	if own.Signer != nil {
		keys.Signer = guardedSigner{own.Signer, held}
	}
	if own.Miner != nil {
		keys.Miner = guardedMiner{own.Miner, held}
	}
	if own.Threshold != nil {
		keys.Threshold = guardedThreshold{guardedSigner{own.Threshold, held}, own.Threshold}
	}
	return keys
}

type guardedSigner struct {
	signer agreement.Signer
	held   func() bool
}

func (g guardedSigner) Sign(statement []byte) []byte {
	if !g.held() {
		return nil
	}
	return g.signer.Sign(statement)
}

func (g guardedSigner) Verify(signer agreement.Position, statement, signature []byte) bool {
	return g.signer.Verify(signer, statement, signature)
}

type guardedMiner struct {
	miner agreement.Miner
	held  func() bool
}

func (g guardedMiner) Mine(statement []byte) (uint64, []byte) {
	if !g.held() {
		return math.MaxUint64, nil
	}
	return g.miner.Mine(statement)
}

func (g guardedMiner) Verify(miner agreement.Position, statement, proof []byte) (uint64, bool) {
	return g.miner.Verify(miner, statement, proof)
}

type guardedThreshold struct {
	guardedSigner
	combiner
}

// combiner is the part of a threshold signer that needs no secret.
type combiner interface {
	Threshold() int
	Combine(statement []byte, shares []agreement.SignatureShare) ([]byte, error)
	VerifyCombined(statement, signature []byte) bool
}
