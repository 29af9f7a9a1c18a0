package threshold

import (
	"fmt"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/internal/bls"
	"github.com/stakemesh/stakemesh/internal/wire"
)

const (
	version = 1
	// maxEncodedSize is room for the public keys of the most parties.
	maxEncodedSize = (agreement.MaxParties + 4) * (bls.KeySize + 2)
)

type storedKey struct {
	_         struct{} `cbor:",toarray"`
	Version   uint8
	Party     uint16
	Threshold uint16
	Secret    [fr.Bytes]byte
	Group     []byte
	Shares    [][]byte
}

// MarshalBinary returns the key, secret included, for the dealer to hand to its party.
func (k *Key) MarshalBinary() ([]byte, error) {
	if k.secret == nil {
		return nil, fmt.Errorf("%w: the threshold key is not set", agreement.ErrInvalid)
	}
	secret, group := k.secret(), k.group.Bytes()
	stored := storedKey{Version: version, Party: uint16(k.self), Threshold: uint16(k.threshold), Secret: secret.Bytes(), Group: group[:]}
	for i := range k.shares {
		share := k.shares[i].Bytes()
		stored.Shares = append(stored.Shares, share[:])
	}
	return wire.Encode(stored), nil
}

// ParseKey reads what [Key.MarshalBinary] wrote. It checks every point, that all
// come from one dealing, and that the secret is the party's. Its errors wrap
// [agreement.ErrInvalid].
func ParseKey(data []byte) (*Key, error) {
	if len(data) > maxEncodedSize {
		return nil, fmt.Errorf("%w: a threshold key of %d bytes, over the limit of %d", agreement.ErrInvalid, len(data), maxEncodedSize)
	}
	stored, err := wire.Decode[storedKey](data)
	if err != nil {
		return nil, fmt.Errorf("%w: not a threshold key: %w", agreement.ErrInvalid, err)
	}
	if stored.Version != version {
		return nil, fmt.Errorf("%w: a threshold key of version %d; this release reads version %d", agreement.ErrInvalid, stored.Version, version)
	}
	if err := checkShape(len(stored.Shares), int(stored.Threshold)); err != nil {
		return nil, err
	}
	k := &Key{self: agreement.Position(stored.Party), threshold: int(stored.Threshold), shares: make([]bls12381.G2Affine, len(stored.Shares))}
	if k.group, err = bls.ParseKey(stored.Group); err != nil {
		return nil, fmt.Errorf("%w: the group's key: %w", agreement.ErrInvalid, err)
	}
	for i, share := range stored.Shares {
		if k.shares[i], err = bls.ParseKey(share); err != nil {
			return nil, fmt.Errorf("%w: the key of party %d: %w", agreement.ErrInvalid, i, err)
		}
	}
	if !onePolynomial(append([]bls12381.G2Affine{k.group}, k.shares...), k.threshold, bls.Scalar(checkDomain, data)) {
		return nil, fmt.Errorf("%w: the threshold and the public keys are not those of one dealing", agreement.ErrInvalid)
	}
	var secret fr.Element
	if secret.SetBytesCanonical(stored.Secret[:]) != nil || !k.has(k.self) || bls.Public(secret) != k.shares[k.self] {
		return nil, fmt.Errorf("%w: the secret is not that of party %d", agreement.ErrInvalid, k.self)
	}
	k.secret = func() fr.Element { return secret }
	return k, nil
}
