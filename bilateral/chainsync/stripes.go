package chainsync

import (
	"iter"
	"math/bits"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/internal/merkle"
)

// stripeSet has bit s set for stripe s.
type stripeSet uint16

func (set stripeSet) has(s int) bool { return set>>s&1 != 0 }
func (set stripeSet) size() int      { return bits.OnesCount16(uint16(set)) }
func (set *stripeSet) add(s int)     { *set |= 1 << s }
func (set *stripeSet) remove(s int)  { *set &^= 1 << s }

func (set stripeSet) all() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := set; rest != 0 && yield(bits.TrailingZeros16(uint16(rest))); {
			rest &= rest - 1
		}
	}
}

// layout cuts a body into stripes: runs of pieces, as equal as can be.
type layout struct{ size, count, stripes int } // count is of pieces

func layoutOf(h *chain.Header) layout {
	pieces := merkle.Pieces(h.BodySize)
	return layout{h.BodySize, pieces, min((pieces+stripePieces-1)/stripePieces, maxStripes)}
}

func (l layout) every() stripeSet { return stripeSet(uint32(1)<<l.stripes - 1) }

// start returns the first piece of stripe s, which is also the end of stripe s-1.
func (l layout) start(s int) int { return s * l.count / l.stripes }

func (l layout) stripeOf(piece int) int { return ((piece+1)*l.stripes - 1) / l.count }

func (l layout) bytes(s int) int { return (l.start(s+1) - l.start(s)) * merkle.PieceSize }

// cut returns the Piece messages of a body. They are the same on every link, so
// a relay passes on the very bytes that it got.
func cut(h *chain.Header, body []byte) [][]byte {
	l, tree := layoutOf(h), merkle.NewTree(body)
	pieces := make([][]byte, l.count)
	var proof []byte
	for i := range pieces {
		piece := merkle.Piece(body, i)
		proof = tree.AppendProof(proof[:0], i, i == l.start(l.stripeOf(i)))
		pieces[i] = append(append(startFrame(h.ID, i, len(proof)+len(piece)), proof...), piece...)
	}
	return pieces
}

// join returns the body that proven Piece messages make up.
func join(h *chain.Header, pieces [][]byte) []byte {
	body := make([]byte, 0, h.BodySize)
	for i, payload := range pieces {
		body = append(body, payload[len(payload)-merkle.PieceLen(h.BodySize, i):]...)
	}
	return body
}
