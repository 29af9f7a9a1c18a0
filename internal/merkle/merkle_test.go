package merkle

import (
	"bytes"
	"crypto/sha256"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func randomBody(size int) []byte {
	body := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(body)
	return body
}

// treeHash is the recursive definition of RFC 9162, section 2.1.1.
func treeHash(pieces [][]byte) Hash {
	switch len(pieces) {
	case 0:
		return sha256.Sum256(nil)
	case 1:
		return sha256.Sum256(append([]byte{0}, pieces[0]...))
	}
	k := 1 << (bits.Len(uint(len(pieces)-1)) - 1)
	left, right := treeHash(pieces[:k]), treeHash(pieces[k:])
	return sha256.Sum256(slices.Concat([]byte{1}, left[:], right[:]))
}

func TestRootIsTheTreeHashOfRFC9162(t *testing.T) {
	for size := 0; size < 40*PieceSize; size += PieceSize / 2 {
		body := randomBody(size)
		require.Equal(t, treeHash(slices.Collect(slices.Chunk(body, PieceSize))), Root(body), "%d bytes", size)
	}
}

func proven(tree Tree, body []byte, i, first int) []byte {
	return append(tree.AppendProof(nil, i, i == first), Piece(body, i)...)
}

func TestRunFromAnyPieceAcceptsTheBodyAndNothingElse(t *testing.T) {
	for pieces := 1; pieces <= 19; pieces++ {
		body := randomBody(pieces*PieceSize - 7)
		tree := NewTree(body)
		for first := range pieces {
			run := NewRun(Root(body), len(body), first)
			for i := first; i < pieces; i++ {
				data := proven(tree, body, i, first)
				for _, at := range []int{0, len(data) - 1} {
					bad := bytes.Clone(data)
					bad[at]++
					require.False(t, run.Accept(bad))
				}
				require.False(t, run.Accept(data[1:]))
				require.False(t, run.Accept(append(make([]byte, HashSize), data...)))
				require.True(t, run.Accept(data), "piece %d of %d, from %d", i, pieces, first)
				require.False(t, run.Accept(data), "a piece was accepted twice")
			}
		}
	}
}

func TestRunCarriesOneHashAPiece(t *testing.T) {
	const pieces = 256
	tree := NewTree(randomBody(pieces * PieceSize))
	var proofs []byte
	for i := range pieces {
		proofs = tree.AppendProof(proofs, i, i == 0)
	}
	require.Len(t, proofs, (pieces-1)*HashSize)
}

func FuzzRun(f *testing.F) {
	body := randomBody(5*PieceSize + 9)
	tree, root := NewTree(body), Root(body)
	for i := range Pieces(len(body)) {
		f.Add(uint8(i), proven(tree, body, i, 0))
	}
	f.Fuzz(func(t *testing.T, skip uint8, data []byte) {
		run, next := NewRun(root, len(body), 0), int(skip)%Pieces(len(body))
		for i := range next {
			require.True(t, run.Accept(proven(tree, body, i, 0)))
		}
		require.Equal(t, bytes.Equal(data, proven(tree, body, next, 0)), run.Accept(data))
	})
}
