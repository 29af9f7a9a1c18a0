package blsvrf

import (
	"fmt"
	"os"
	"testing"

	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/internal/bls"
)

func Example() {
	var suite Suite
	key := suite.NewKey([32]byte{42}) // a real seed comes from crypto/rand
	output, proof := key.Eval([]byte("slot 7"))
	fmt.Println(len(proof), suite.Verify(key.Public(), []byte("slot 7"), output, proof))
	// Output: 48 true
}

func TestTheFirstVersionsKeysAndOutputsAreUnchanged(t *testing.T) {
	key := Suite{}.NewKey([32]byte{1})
	output, proof := key.Eval([]byte("sample"))
	got := fmt.Sprintf("key %x\nproof %x\noutput %x\n", key.Public(), proof, output)
	want, err := os.ReadFile("testdata/v1/sample.txt")
	require.NoError(t, err)
	assert.Equal(t, string(want), got)
}

func TestWeakKeysAreRefused(t *testing.T) {
	var infinity bls12381.G2Affine
	var u bls12381.E2
	outside := bls12381.MapToCurve2(u.SetOne())
	require.False(t, outside.IsInSubGroup())
	_, _, _, generator := bls12381.Generators()
	a, b, c := infinity.Bytes(), outside.Bytes(), generator.RawBytes()
	for _, key := range []fvrf.PublicKey{a[:], b[:], c[:], c[:bls.KeySize]} {
		assert.ErrorIs(t, Suite{}.CheckKey(key), fvrf.ErrInvalidKey, "%x", key)
	}
}

// Each of these proofs satisfies the pairing equation, or would if it were
// decoded laxly, and hashes to another output.
func TestNoSecondOutputCanBeProved(t *testing.T) {
	key := Suite{}.NewKey([32]byte{1})
	_, proof := key.Eval(nil)
	point, err := bls.ParseSignature(proof)
	require.NoError(t, err)
	var seed bls12381.G1Affine
	torsion := bls12381.GeneratePointNotInG1(*seed.X.SetUint64(5))
	var shifted bls12381.G1Affine
	shifted.Add(&point, seed.FromJacobian(&torsion))
	raw, moved := point.RawBytes(), shifted.Bytes()
	for _, other := range []fvrf.Proof{raw[:], moved[:]} {
		assert.False(t, Suite{}.Verify(key.Public(), nil, outputOf(other), other))
	}
	noKey, noProof := new(bls12381.G2Affine).Bytes(), new(bls12381.G1Affine).Bytes()
	assert.False(t, Suite{}.Verify(noKey[:], nil, outputOf(noProof[:]), noProof[:]))
}
