package praos

import (
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
)

// RawHeader lets a test reach the fields of a header.
type RawHeader = header

const (
	SegmentLength    = segmentLength
	SnapshotInterval = snapshotInterval
)

// Craft makes a block on s whether or not the keys lead the slot. It calls edit
// before it signs, so the signature is good whatever else is wrong.
func Craft(s *State, keys *Keys, slot clock.Slot, body []byte, edit func(*RawHeader)) chain.Block {
	e := s.Epoch(slot)
	h := &header{
		Version: formatVersion, Parent: s.header.ID, Height: s.header.Height + 1, Slot: slot, Issuer: keys.Party,
		View: e.id, BodyRoot: chain.BodyRoot(body), BodySize: uint32(len(body)),
	}
	h.Output, h.Proof = keys.Leader[0].Eval(e.leaderInput(slot))
	if edit != nil {
		edit(h)
	}
	if h.Signature == nil {
		period, _ := s.network.keyPeriod(keys.Signing[0].Start, slot)
		h.Signature, _ = keys.Signing[0].Key.Sign(period, h.signed(s.network))
	}
	return chain.Block{Header: h.seal(), Body: body}
}

// Signed returns the message that a header's signature covers.
func Signed(n *Network, h *RawHeader) []byte { return h.signed(n) }

// Reseal gives a changed file a checksum that fits, so that fuzzing gets past it.
func Reseal(kind string, content []byte) []byte { return sealFile(kind, content) }

// Unseal returns the CBOR of a file.
func Unseal(kind string, file []byte) []byte { return file[len(fileTitle(kind)) : len(file)-32] }
