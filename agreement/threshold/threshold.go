// Package threshold holds BLS threshold signatures on BLS12-381 with a trusted
// dealer, for the linear crusader broadcast of "New Dolev-Reischuk Lower Bounds
// Meet Blockchain Eclipse Attacks" (section 6).
//
// The dealer splits one secret by Shamir's scheme. A share of a signature and
// the whole signature are each one point of 48 bytes. Keys are safe for
// concurrent use. Signing is not constant-time.
package threshold

import (
	"fmt"
	"io"

	"github.com/consensys/gnark-crypto/ecc"
	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr/polynomial"

	"github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/internal/bls"
)

const (
	dealDomain  = "STAKEMESH-V01-THRESHOLD-DEAL"
	checkDomain = "STAKEMESH-V01-THRESHOLD-CHECK"
	signDomain  = "STAKEMESH-V01-THRESHOLD-with-BLS12381G1_XMD:SHA-256_SSWU_RO_"
)

// Key is one party's share of the secret, with all public keys. It comes from
// [Deal] or [ParseKey], and never prints its secret. The zero Key signs and
// verifies nothing.
type Key struct {
	self      agreement.Position
	threshold int
	secret    func() fr.Element // a closure, which reflection cannot see into
	group     bls12381.G2Affine
	shares    []bls12381.G2Affine
}

var _ agreement.ThresholdSigner = (*Key)(nil)

// Deal returns a key for each party, of which any threshold can sign. Random is
// crypto/rand.Reader, except in simulations. Whoever deals could sign alone: it
// must hand out the keys and keep none.
func Deal(random io.Reader, parties, threshold int) ([]*Key, error) {
	if err := checkShape(parties, threshold); err != nil {
		return nil, err
	}
	coefficients := make(polynomial.Polynomial, threshold)
	defer clear(coefficients)
	for i := range coefficients {
		var seed [32]byte
		if _, err := io.ReadFull(random, seed[:]); err != nil {
			return nil, fmt.Errorf("the dealer's randomness: %w", err)
		}
		coefficients[i] = bls.Scalar(dealDomain, seed[:])
	}
	group, shares := bls.Public(coefficients[0]), make([]bls12381.G2Affine, parties)
	keys := make([]*Key, parties)
	for i := range keys {
		x := abscissa(agreement.Position(i))
		secret := coefficients.Eval(&x)
		shares[i] = bls.Public(secret)
		keys[i] = &Key{agreement.Position(i), threshold, func() fr.Element { return secret }, group, shares}
	}
	return keys, nil
}

func checkShape(parties, threshold int) error {
	if threshold < 1 || threshold > parties || parties > agreement.MaxParties {
		return fmt.Errorf("%w: a threshold of %d among %d parties, want 1 ≤ threshold ≤ parties ≤ %d",
			agreement.ErrInvalid, threshold, parties, agreement.MaxParties)
	}
	return nil
}

// Position returns the party whose key this is.
func (k *Key) Position() agreement.Position { return k.self }

// Threshold returns how many shares make a signature.
func (k *Key) Threshold() int { return k.threshold }

// Sign returns the party's share of the signature.
func (k *Key) Sign(statement []byte) []byte {
	if k.secret == nil {
		return nil
	}
	share := bls.Sign(k.secret(), signDomain, statement)
	return share[:]
}

// Verify checks one party's share.
func (k *Key) Verify(signer agreement.Position, statement, share []byte) bool {
	return k.has(signer) && bls.Verify(k.shares[signer], signDomain, statement, share)
}

func (k *Key) has(p agreement.Position) bool { return p >= 0 && int(p) < len(k.shares) }

// VerifyCombined checks a whole signature.
func (k *Key) VerifyCombined(statement, signature []byte) bool {
	return bls.Verify(k.group, signDomain, statement, signature)
}

// Combine interpolates the signature from exactly Threshold shares, and checks
// it. It fails with [agreement.ErrBadCertificate], [agreement.ErrRepeatedSigner]
// or [agreement.ErrBadProof].
func (k *Key) Combine(statement []byte, shares []agreement.SignatureShare) ([]byte, error) {
	if len(shares) != k.threshold {
		return nil, fmt.Errorf("%w: %d shares, want %d", agreement.ErrBadCertificate, len(shares), k.threshold)
	}
	points, xs := make([]bls12381.G1Affine, len(shares)), make([]fr.Element, len(shares))
	seen := make([]bool, len(k.shares))
	for i, s := range shares {
		var err error
		if points[i], err = bls.ParseSignature(s.Signature); err != nil || !k.has(s.Signer) {
			return nil, fmt.Errorf("%w: the share of party %d", agreement.ErrBadProof, s.Signer)
		}
		if seen[s.Signer] {
			return nil, fmt.Errorf("%w: party %d", agreement.ErrRepeatedSigner, s.Signer)
		}
		seen[s.Signer], xs[i] = true, abscissa(s.Signer)
	}
	var sum bls12381.G1Affine
	if _, err := sum.MultiExp(points, lagrangeAtZero(xs), ecc.MultiExpConfig{NbTasks: 1}); err != nil {
		return nil, err
	}
	signature := sum.Bytes()
	if !k.VerifyCombined(statement, signature[:]) {
		return nil, fmt.Errorf("%w: some share is not of this statement", agreement.ErrBadProof)
	}
	return signature[:], nil
}

// Format prints the key's place in its group.
func (k *Key) Format(s fmt.State, _ rune) {
	fmt.Fprintf(s, "threshold key of party %d (%d of %d)", k.self, k.threshold, len(k.shares))
}
