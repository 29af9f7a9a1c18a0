package toychain

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"strings"

	"github.com/stakemesh/stakemesh/chain"
)

// A striped block's issuer is followed by this byte, the body's root and its size.
const (
	stripedMark = "\x00"
	stripedSize = len(chain.ID{}) + 4
)

// Padded returns b with size more bytes in its body, drawn from its ID.
func Padded(b chain.Block, size int) chain.Block {
	padding := make([]byte, size)
	_, _ = rand.NewChaCha8(b.Header.ID).Read(padding) // it never fails
	return build(b.Header.Parent, b.Header.Height, b.Header.Slot, b.Header.Issuer, append(bytes.Clone(b.Body), padding...))
}

// Striped returns b with a header that commits to the body's root, as
// [StripedRules] read it.
func Striped(b chain.Block) chain.Block {
	root := chain.BodyRoot(b.Body)
	raw := append(append(bytes.Clone(b.Header.Raw), stripedMark...), root[:]...)
	b.Header, _ = StripedRules{}.ParseHeader(binary.BigEndian.AppendUint32(raw, uint32(len(b.Body)))) // it has all its fields
	return b
}

// StripedRules are [Rules] that also read the headers of [Striped], under any order.
type StripedRules struct {
	Rules
	Order chain.Order
}

// ParseHeader implements [chain.Rules].
func (r StripedRules) ParseHeader(raw []byte) (*chain.Header, error) {
	h, err := r.Rules.ParseHeader(raw)
	if err != nil {
		return nil, err
	}
	if issuer, rest, _ := strings.Cut(h.Issuer, stripedMark); len(rest) == stripedSize {
		h.Issuer, h.BodyRoot = issuer, chain.ID([]byte(rest[:sha256.Size]))
		h.BodySize = int(binary.BigEndian.Uint32([]byte(rest[sha256.Size:])))
	}
	return h, nil
}

// Prefer implements [chain.Rules].
func (r StripedRules) Prefer(a, b chain.Chain) bool { return r.Order(a, b) }
