// Package book is the consensus of a small chain that is not Praos: a guestbook.
//
// Each slot has a scribe and a deputy, picked by stake. The scribe's block weighs
// 2 and the deputy's 1, and the heaviest chain wins. A body is lines of text.
// It is an example: the schedule is public, stake never moves, and blocks are
// signed with the relay's key, which a real chain would keep apart.
package book

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/node"
	"github.com/stakemesh/stakemesh/stake"
)

// MaxBodySize bounds a body, in bytes.
const MaxBodySize = 64 << 10

// Role is a right to write in a slot. Its value is the weight of the block.
type Role uint8

// The two roles.
const (
	Deputy Role = 1
	Scribe Role = 2
)

// header is the signed part of a header. Its encoding is its fields in order.
type header struct {
	Weight   uint64 // of the chain that ends here; first, so that Prefer is quick
	Parent   chain.ID
	Height   uint64
	Slot     clock.Slot
	Role     Role
	BodyRoot chain.ID
	BodySize uint32
}

var signedSize = binary.Size(header{})

// Rules is the guestbook's [chain.Rules], on the network with one index and start.
type Rules struct {
	Index      *stake.Index
	Start      time.Time
	SlotLength time.Duration
}

// Network returns what all nodes have in common.
func (r Rules) Network() node.Network {
	raw, _ := binary.Append(nil, binary.BigEndian, header{Parent: r.Index.Digest(), BodyRoot: chain.BodyRoot(nil)})
	genesis, _ := r.ParseHeader(append(raw, make([]byte, ed25519.SignatureSize)...))
	return node.Network{Start: r.Start, SlotLength: r.SlotLength, Genesis: chain.Block{Header: genesis}, Index: r.Index}
}

// Holder returns the party that has a role in a slot.
func (r Rules) Holder(role Role, slot clock.Slot) stake.Party {
	coins := sha256.Sum256(fmt.Appendf(nil, "guestbook %s %d %d", r.Index.Seed(), slot, role))
	return r.Index.Party(r.Index.Distribution().Pick(stake.Coins(coins[:16])))
}

// Write returns a block on a chain, if the key's party has the role in the slot.
func (r Rules) Write(key ed25519.PrivateKey, role Role, slot clock.Slot, parent chain.Chain, body []byte) (chain.Block, bool) {
	if slot <= parent.Tip().Slot || r.Holder(role, slot).Relays[0].Key != stake.RelayKey(key.Public().(ed25519.PublicKey)) {
		return chain.Block{}, false
	}
	raw, _ := binary.Append(nil, binary.BigEndian, header{
		Weight: Weight(parent) + uint64(role), Parent: parent.ID(), Height: parent.Height() + 1,
		Slot: slot, Role: role, BodyRoot: chain.BodyRoot(body), BodySize: uint32(len(body)),
	})
	h, err := r.ParseHeader(append(raw, ed25519.Sign(key, raw)...))
	return chain.Block{Header: h, Body: body}, err == nil
}

func parse(raw []byte) (h header, err error) {
	if len(raw) != signedSize+ed25519.SignatureSize {
		return h, fmt.Errorf("a header has %d bytes, not %d", signedSize+ed25519.SignatureSize, len(raw))
	}
	_, err = binary.Decode(raw, binary.BigEndian, &h)
	return h, err
}

// ParseHeader tells the network layer what it needs to know of a header. With the
// body's root and size, it can pass on a body before all of it has arrived.
func (r Rules) ParseHeader(raw []byte) (*chain.Header, error) {
	h, err := parse(raw)
	if err != nil {
		return nil, err
	}
	if h.BodySize > MaxBodySize {
		return nil, fmt.Errorf("a body has at most %d bytes", MaxBodySize)
	}
	return &chain.Header{
		ID: sha256.Sum256(raw), Parent: h.Parent, Height: h.Height, Slot: h.Slot, Issuer: string(r.Holder(h.Role, h.Slot).ID),
		BodyRoot: h.BodyRoot, BodySize: int(h.BodySize), Raw: raw,
	}, nil
}

// CheckHeader checks that the holder of the role signed, in a slot that has begun.
func (r Rules) CheckHeader(given *chain.Header) error {
	h, err := parse(given.Raw)
	if err != nil {
		return err
	}
	key := r.Holder(h.Role, h.Slot).Relays[0].Key
	switch {
	case h.Role != Scribe && h.Role != Deputy:
		return fmt.Errorf("there is no role %d", h.Role)
	case !ed25519.Verify(key[:], given.Raw[:signedSize], given.Raw[signedSize:]):
		return errors.New("the holder of the role did not sign")
	case h.Slot > node.Network{Start: r.Start, SlotLength: r.SlotLength}.SlotAt(time.Now()):
		return chain.ErrNotYet
	}
	return nil
}

// CheckBody checks a body whose root the network layer has already checked.
func (Rules) CheckBody(_ *chain.Header, body []byte) error {
	if !utf8.Valid(body) || len(body) > 0 && !bytes.HasSuffix(body, []byte("\n")) {
		return errors.New("a body is lines of UTF-8")
	}
	return nil
}

// Prefer is the fork choice: the heavier chain, even if it is the shorter.
func (Rules) Prefer(a, b chain.Chain) bool { return Weight(a) > Weight(b) }

// Weight returns the weight that a chain claims.
func Weight(c chain.Chain) uint64 { return binary.BigEndian.Uint64(c.Tip().Raw) }

// Check is the part of validity that needs a block's parent, and so stays with
// the embedder: slots rise, and weights add up. It looks only at the blocks that
// the node's own chain lacks.
func Check(n *node.Node, c chain.Chain) error {
	branch, err := n.Branch(c)
	if err != nil {
		return err
	}
	for _, given := range branch {
		parent, err := n.Store().Header(given.Parent)
		if err != nil {
			return err
		}
		h, err := parse(given.Raw)
		if err != nil {
			return err
		}
		if h.Slot <= parent.Slot || h.Weight != Weight(chain.EndingIn(parent))+uint64(h.Role) {
			return fmt.Errorf("block %s does not follow from its parent", given.ID)
		}
	}
	return nil
}
