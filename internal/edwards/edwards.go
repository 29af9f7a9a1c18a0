// Package edwards validates public keys on edwards25519, for ECVRF and Ed25519.
package edwards

import (
	"errors"
	"fmt"

	"github.com/oasisprotocol/curve25519-voi/curve"
)

// CheckKey accepts the canonical encoding of a curve point that is not of small
// order. Anyone can sign or prove for a key of small order, and 32 zero bytes are
// such a key. The standard library's ed25519.Verify does not refuse them.
func CheckKey(key []byte) error {
	var encoded curve.CompressedEdwardsY
	if _, err := encoded.SetBytes(key); err != nil {
		return fmt.Errorf("%d bytes, want %d", len(key), len(encoded))
	}
	var point curve.EdwardsPoint
	if _, err := point.SetCompressedY(&encoded); err != nil || !encoded.IsCanonicalVartime() {
		return errors.New("not the canonical encoding of a point of edwards25519")
	}
	if point.IsSmallOrder() {
		return errors.New("a point of small order")
	}
	return nil
}
