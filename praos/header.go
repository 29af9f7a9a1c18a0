package praos

import (
	"fmt"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/internal/wire"
	"github.com/stakemesh/stakemesh/praos/kes"
	"github.com/stakemesh/stakemesh/stake"
)

// header is B = (h, s, P, y, π, d, σ) of Figure 6, with the payload d replaced
// by its root and size. It is sent as a CBOR array of the exported fields.
type header struct {
	_         struct{} `cbor:",toarray"`
	Version   uint8
	Parent    [32]byte // h; in the genesis block, the network's ID
	Height    uint64
	Slot      clock.Slot    // s
	Issuer    stake.PartyID // P
	View      viewID        // the parties and seed under which P leads
	Output    fvrf.Output   // y
	Proof     fvrf.Proof    // π
	BodyRoot  [32]byte
	BodySize  uint32
	Signature kes.Signature // σ

	id  chain.ID
	raw []byte
}

// ParseHeader reads the header of a Praos block. It checks the form alone.
func ParseHeader(raw []byte) (*chain.Header, error) {
	h, err := decodeHeader(raw)
	if err != nil {
		return nil, err
	}
	return h.public(), nil
}

func decodeHeader(raw []byte) (*header, error) {
	if len(raw) > chain.MaxHeaderSize {
		return nil, fmt.Errorf("%w: a header of %d bytes, want at most %d", ErrInvalidBlock, len(raw), chain.MaxHeaderSize)
	}
	h, err := wire.Decode[header](raw)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: header: %w", ErrInvalidBlock, err)
	case h.Version != formatVersion:
		return nil, fmt.Errorf("%w: a header of version %d, and this release reads version %d", ErrInvalidBlock, h.Version, formatVersion)
	case h.Slot < 0 || h.Slot > maxSlot || h.Height > maxSlot || h.BodySize > chain.MaxBodySize ||
		len(h.Issuer) > stake.MaxIDSize || len(h.Proof) > fvrf.MaxProofSize || len(h.Signature) > kes.MaxSignatureSize:
		return nil, fmt.Errorf("%w: a field of the header is out of range", ErrInvalidBlock)
	}
	h.id, h.raw = hash("header", raw), raw
	return &h, nil
}

// seal fixes the encoding and the ID of a header whose fields are all set.
func (h *header) seal() *chain.Header {
	h.raw = wire.Encode(h)
	h.id = hash("header", h.raw)
	return h.public()
}

func (h *header) public() *chain.Header {
	return &chain.Header{
		ID: h.id, Parent: h.Parent, Height: h.Height, Slot: h.Slot, Issuer: string(h.Issuer),
		BodyRoot: h.BodyRoot, BodySize: int(h.BodySize), Raw: h.raw,
	}
}

// signed returns the message of σ: the network, and the header without a signature.
func (h *header) signed(n *Network) []byte {
	unsigned := *h
	unsigned.Signature = nil
	return tagged("sign header", n.id[:], wire.Encode(unsigned))
}

// reread parses a header again, and makes sure that its fields are what its
// bytes say: in an ideal world the adversary writes both.
func reread(given *chain.Header) (*header, error) {
	if given == nil {
		return nil, fmt.Errorf("%w: it has no header", ErrInvalidBlock)
	}
	h, err := decodeHeader(given.Raw)
	if err != nil {
		return nil, err
	}
	if h.id != given.ID || h.Parent != given.Parent || h.Height != given.Height || h.Slot != given.Slot ||
		string(h.Issuer) != given.Issuer || h.BodyRoot != given.BodyRoot || int(h.BodySize) != given.BodySize {
		return nil, fmt.Errorf("%w: the header's fields are not those of its bytes", ErrWrongHash)
	}
	return h, nil
}

// holds reports whether body is the one to which a header commits.
func holds(h *chain.Header, body []byte) bool {
	return len(body) == h.BodySize && chain.BodyRoot(body) == h.BodyRoot
}
