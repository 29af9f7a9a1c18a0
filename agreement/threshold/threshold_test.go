package threshold_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"log"
	mathrand "math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/agreement/threshold"
)

var text = []byte("attack at dawn")

func Example() {
	keys, err := threshold.Deal(rand.Reader, 4, 3)
	if err != nil {
		log.Fatal(err)
	}
	var shares []agreement.SignatureShare
	for _, key := range keys[1:] {
		shares = append(shares, agreement.SignatureShare{Signer: key.Position(), Signature: key.Sign(text)})
	}
	signature, err := keys[0].Combine(text, shares)
	fmt.Println(len(signature), keys[0].VerifyCombined(text, signature), err)
	// Output: 48 true <nil>
}

func deal(t testing.TB) []*threshold.Key {
	keys, err := threshold.Deal(mathrand.NewChaCha8([32]byte{1}), 5, 3)
	require.NoError(t, err)
	return keys
}

func marshal(t testing.TB, key *threshold.Key) []byte {
	data, err := key.MarshalBinary()
	require.NoError(t, err)
	return data
}

func shares(keys []*threshold.Key, signers ...int) (list []agreement.SignatureShare) {
	for _, i := range signers {
		list = append(list, agreement.SignatureShare{Signer: keys[i].Position(), Signature: keys[i].Sign(text)})
	}
	return list
}

func TestAnyThresholdOfSharesGivesTheSameSignature(t *testing.T) {
	keys := deal(t)
	want, err := keys[0].Combine(text, shares(keys, 0, 1, 2))
	require.NoError(t, err)
	got, err := keys[1].Combine(text, shares(keys, 4, 1, 3))
	require.NoError(t, err)
	assert.Equal(t, want, got)
	assert.False(t, keys[0].VerifyCombined(text[1:], want))
	assert.False(t, keys[0].VerifyCombined(text, keys[0].Sign(text)))
	for signer := agreement.Position(-1); signer <= 5; signer++ {
		assert.Equal(t, signer == 2, keys[0].Verify(signer, text, keys[2].Sign(text)))
	}
}

func TestTooFewRepeatedOrWrongSharesGiveNoSignature(t *testing.T) {
	keys := deal(t)
	for _, c := range []struct {
		last []agreement.SignatureShare
		want error
	}{
		{nil, agreement.ErrBadCertificate},
		{shares(keys, 1), agreement.ErrRepeatedSigner},
		{[]agreement.SignatureShare{{Signer: 2, Signature: keys[1].Sign(text)}}, agreement.ErrBadProof},
		{[]agreement.SignatureShare{{Signer: 2, Signature: []byte("junk")}}, agreement.ErrBadProof},
		{[]agreement.SignatureShare{{Signer: 5, Signature: keys[2].Sign(text)}}, agreement.ErrBadProof},
	} {
		_, err := keys[0].Combine(text, append(shares(keys, 0, 1), c.last...))
		assert.ErrorIs(t, err, c.want)
	}
}

func TestADealerWithoutRandomnessOrWithABadThresholdFails(t *testing.T) {
	_, err := threshold.Deal(bytes.NewReader(nil), 4, 3)
	assert.ErrorContains(t, err, "randomness")
	for _, k := range []int{0, 5} {
		_, err = threshold.Deal(rand.Reader, 4, k)
		assert.ErrorIs(t, err, agreement.ErrInvalid)
	}
}

func TestAKeyOfVersionOneIsStillReadAndNoDamagedOneIs(t *testing.T) {
	keys := deal(t)
	data, err := os.ReadFile("testdata/v1/key.bin")
	require.NoError(t, err)
	key, err := threshold.ParseKey(data)
	require.NoError(t, err)
	assert.Equal(t, keys[2].Sign(text), key.Sign(text))
	assert.Equal(t, "threshold key of party 2 (3 of 5)", fmt.Sprintf("%#v", key))
	for _, at := range []int{0, 1, 2, 20, 60, len(data) - 1} { // shape, version, party, secret, group, share
		damaged := slices.Clone(data)
		damaged[at] ^= 1
		_, err := threshold.ParseKey(damaged)
		assert.ErrorIs(t, err, agreement.ErrInvalid, "byte %d", at)
	}
}

// Each change leaves a well-formed key, with which no signature could be combined.
func TestAKeyWhosePartsDoNotBelongTogetherIsRefused(t *testing.T) {
	const pointSize, signBit = 2 + 96, 0x20
	data := marshal(t, deal(t)[2])
	lastShare := len(data) - 96
	for name, change := range map[string][2]int{
		"the threshold is 2":         {3, 1},
		"the group's key is negated": {lastShare - 5*pointSize - 1, signBit},
		"the first share is negated": {lastShare - 4*pointSize, signBit},
		"the last share is negated":  {lastShare, signBit},
	} {
		damaged := slices.Clone(data)
		damaged[change[0]] ^= byte(change[1])
		_, err := threshold.ParseKey(damaged)
		assert.ErrorContains(t, err, "one dealing", name)
	}
}

func TestEveryShapeOfKeyIsReadBack(t *testing.T) {
	for parties := 1; parties <= 6; parties++ {
		for quorum := 1; quorum <= parties; quorum++ {
			keys, err := threshold.Deal(mathrand.NewChaCha8([32]byte{2}), parties, quorum)
			require.NoError(t, err)
			_, err = threshold.ParseKey(marshal(t, keys[0]))
			assert.NoError(t, err, "%d of %d", quorum, parties)
		}
	}
}

func TestTheZeroKeySignsNothing(t *testing.T) {
	var key threshold.Key
	assert.Empty(t, key.Sign(text))
	assert.False(t, key.VerifyCombined(text, deal(t)[0].Sign(text)))
	_, err := key.MarshalBinary()
	assert.ErrorIs(t, err, agreement.ErrInvalid)
}

func FuzzAKeyHasOneEncoding(f *testing.F) {
	f.Add(marshal(f, deal(f)[0]))
	f.Fuzz(func(t *testing.T, data []byte) {
		if key, err := threshold.ParseKey(data); err == nil {
			require.Equal(t, data, marshal(t, key))
		}
	})
}
