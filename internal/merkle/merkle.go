// Package merkle commits to a body piece by piece, so that each piece can be
// checked and passed on before the next has arrived. The tree is the Merkle Tree
// Hash of RFC 9162, section 2.1.1, with SHA-256, over pieces of [PieceSize].
//
// Pieces travel in runs. The first of a run carries its whole path. Each later
// one carries only the hashes that the run has not yet shown: one on average.
package merkle

import (
	"crypto/sha256"
	"math/bits"
)

const (
	// PieceSize is the length of every piece but the last, in bytes. A relay waits
	// for a whole piece, so it is small: two packets.
	PieceSize = 2 << 10
	// HashSize is the length of a hash, in bytes.
	HashSize = sha256.Size
)

// Hash is a node of a tree.
type Hash = [HashSize]byte

// Pieces returns the number of pieces in a body of the given size.
func Pieces(size int) int { return (size + PieceSize - 1) / PieceSize }

// Piece returns piece i of a body.
func Piece(body []byte, i int) []byte { return body[i*PieceSize : min((i+1)*PieceSize, len(body))] }

// PieceLen returns the length of piece i in a body of the given size.
func PieceLen(size, i int) int { return min(PieceSize, size-i*PieceSize) }

func leaf(piece []byte) Hash {
	var buf [1 + PieceSize]byte
	return sha256.Sum256(buf[:1+copy(buf[1:], piece)])
}

func join(left, right Hash) Hash {
	buf := [1 + 2*HashSize]byte{1}
	copy(buf[1:], left[:])
	copy(buf[1+HashSize:], right[:])
	return sha256.Sum256(buf[:])
}

func leaves(body []byte) []Hash {
	level := make([]Hash, Pieces(len(body)))
	for i := range level {
		level[i] = leaf(Piece(body, i))
	}
	return level
}

// fold appends the level above to dst. A node without a sibling moves up as it is.
func fold(dst, level []Hash) []Hash {
	for ; len(level) >= 2; level = level[2:] {
		dst = append(dst, join(level[0], level[1]))
	}
	return append(dst, level...)
}

// Root returns the root of a body's tree.
func Root(body []byte) Hash {
	if len(body) == 0 {
		return sha256.Sum256(nil)
	}
	level := leaves(body)
	for len(level) > 1 {
		level = fold(level[:0], level)
	}
	return level[0]
}

// Tree holds every level of a body's tree, from the leaves up.
type Tree [][]Hash

// NewTree hashes a body.
func NewTree(body []byte) Tree {
	t := Tree{leaves(body)}
	for top := t[0]; len(top) > 1; t = append(t, top) {
		top = fold(make([]Hash, 0, (len(top)+1)/2), top)
	}
	return t
}

// proofLevels returns how many levels the proof of piece i climbs: to the root
// for the first of a run, and otherwise to the node that piece i-1 has shown.
func proofLevels(pieces, i int, first bool) int {
	if first {
		return bits.Len(uint(pieces - 1))
	}
	return bits.TrailingZeros(uint(i))
}

// AppendProof appends the proof of piece i, which is or is not the first of its run.
func (t Tree) AppendProof(dst []byte, i int, first bool) []byte {
	for level := range proofLevels(len(t[0]), i, first) {
		if sibling := i>>level ^ 1; sibling < len(t[level]) {
			dst = append(dst, t[level][sibling][:]...)
		}
	}
	return dst
}

// Run checks consecutive pieces of one body.
type Run struct {
	root        Hash
	size        int
	first, next int
	ahead       []Hash // proven roots of the subtrees to the right, the nearest last
}

// NewRun returns a run that starts at piece first of a body with that root and size.
func NewRun(root Hash, size, first int) Run {
	return Run{root: root, size: size, first: first, next: first}
}

// Next returns the number of the piece that is due.
func (r *Run) Next() int { return r.next }

// Accept reports whether data is the proof of the next piece followed by that
// piece, and if so moves on. Otherwise the run is unchanged.
func (r *Run) Accept(data []byte) bool {
	pieces, i := Pieces(r.size), r.next
	if i >= pieces || len(data) < PieceLen(r.size, i) {
		return false
	}
	cut := len(data) - PieceLen(r.size, i)
	proof, node := data[:cut], leaf(data[cut:])
	shown := make([]Hash, 0, 16)
	for level := range proofLevels(pieces, i, i == r.first) {
		sibling := i>>level ^ 1
		if sibling<<level >= pieces {
			continue
		}
		if len(proof) < HashSize {
			return false
		}
		if hash := Hash(proof); sibling&1 == 1 {
			node, shown = join(node, hash), append(shown, hash)
		} else {
			node = join(hash, node)
		}
		proof = proof[HashSize:]
	}
	want, rest := r.root, r.ahead
	if i != r.first {
		want, rest = rest[len(rest)-1], rest[:len(rest)-1]
	}
	if len(proof) != 0 || node != want {
		return false
	}
	for j := len(shown) - 1; j >= 0; j-- {
		rest = append(rest, shown[j])
	}
	r.ahead, r.next = rest, i+1
	return true
}
