package fvrf

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/stake"
)

var x, y = []byte("x"), []byte("y")

func acceptAll(Evaluation, Proof) bool { return true }

func Example() {
	var suite Suite = NewIdeal(1)
	key := suite.NewKey([32]byte{42})
	output, proof := key.Eval([]byte("slot 7"))
	fmt.Println(suite.Verify(key.Public(), []byte("slot 7"), output, proof))
	fmt.Println(suite.Verify(key.Public(), []byte("slot 8"), output, proof))
	// Output:
	// true
	// false
}

func TestOutputsDependOnlyOnSeedKeyAndInput(t *testing.T) {
	a, b := NewIdeal(1), NewIdeal(1)
	b.Adversary().SetStrategy(Strategy{Record: true})
	b.NewKey([32]byte{9}).Eval(y)
	want, _ := a.NewKey([32]byte{1}).Eval(x)
	got, _ := b.NewKey([32]byte{1}).Eval(x)
	other, _ := NewIdeal(2).NewKey([32]byte{1}).Eval(x)
	assert.Equal(t, want, got)
	assert.NotEqual(t, want, other)
}

func TestAnUnrecordedRunStoresNoEvaluation(t *testing.T) {
	f := NewIdeal(1)
	key := f.GetKey("P")
	for i := range 1000 {
		input := fmt.Append(nil, i)
		output, proof := key.Eval(input)
		require.True(t, f.Verify(key.Public(), input, output, proof))
	}
	assert.Zero(t, len(f.table)+len(f.proofs)+len(f.leaked))
	_, err := f.Adversary().Leak()
	assert.ErrorIs(t, err, ErrNotRecorded)
	_, err = f.Adversary().Eval(key.Public(), x)
	assert.ErrorIs(t, err, ErrNotRecorded)
}

func TestTheAdversaryNamesKeysButNoKeyIsSharedByTwo(t *testing.T) {
	f := NewIdeal(1)
	f.Adversary().SetStrategy(Strategy{ChooseKey: func(stake.PartyID) PublicKey { return PublicKey("v") }})
	first, second := f.GetKey("P"), f.GetKey("P")
	assert.Equal(t, PublicKey("v"), first.Public())
	assert.NotEqual(t, first.Public(), second.Public())
	assert.ErrorIs(t, f.Adversary().RegisterKey(first.Public()), ErrKeyTaken)
	assert.ErrorIs(t, f.Adversary().RegisterKey(nil), ErrInvalidKey)
	owner, ok := f.Owner(second.Public())
	assert.True(t, ok)
	assert.Equal(t, stake.PartyID("P"), owner)
	assert.Equal(t, []SecretKey{first, second}, f.Adversary().Corrupt("P"))
}

func TestTheAdversaryCannotEvaluateAheadOfAnHonestParty(t *testing.T) {
	f := NewIdeal(1)
	s := f.Adversary()
	s.SetStrategy(Strategy{Record: true})
	key := f.GetKey("P")
	_, err := s.Eval(key.Public(), x)
	require.ErrorIs(t, err, ErrNotEvaluated)

	want, _ := key.Eval(x)
	got, err := s.Eval(key.Public(), x)
	require.NoError(t, err)
	assert.Equal(t, want, got)

	s.Corrupt("P")
	ahead, err := s.Eval(key.Public(), y)
	require.NoError(t, err)
	want, _ = key.Eval(y)
	assert.Equal(t, want, ahead)

	_, err = s.Eval(PublicKey("unknown"), x)
	assert.ErrorIs(t, err, ErrInvalidKey)
}

func TestTheAdversaryAdmitsOnlyUniqueProofsOfTrueOutputs(t *testing.T) {
	f := NewIdeal(1)
	s, v := f.Adversary(), PublicKey("v")
	require.NoError(t, s.RegisterKey(v))
	atX, _ := s.Eval(v, x)
	atY, _ := s.Eval(v, y)
	undefined, _ := f.draw(f.keys["v"], []byte("z"))
	_, honestProof := f.GetKey("P").Eval(x)
	assert.False(t, f.Verify(v, x, atX, Proof("π")), "ϕ = 0")

	s.SetStrategy(Strategy{Accept: acceptAll})
	assert.False(t, f.Verify(v, x, atY, Proof("π")), "wrong output")
	assert.False(t, f.Verify(v, []byte("z"), undefined, Proof("π")), "T undefined")
	assert.False(t, f.Verify(v, x, atX, honestProof), "the proof of an entry that is not stored")
	assert.True(t, f.Verify(v, x, atX, Proof("π")))
	assert.False(t, f.Verify(v, y, atY, Proof("π")), "not unique")

	s.SetStrategy(Strategy{})
	assert.True(t, f.Verify(v, x, atX, Proof("π")), "once valid, always valid")
}

func TestAChosenProofThatIsNotUniqueAbortsTheEvaluation(t *testing.T) {
	f := NewIdeal(1)
	f.Adversary().SetStrategy(Strategy{ChooseProof: func(stake.PartyID, PublicKey, []byte) Proof { return Proof("π") }})
	key := f.GetKey("P")
	output, proof := key.Eval(x)
	assert.Equal(t, Proof("π"), proof)
	assert.True(t, f.Verify(key.Public(), x, output, proof))
	output, proof = key.Eval(y)
	assert.Zero(t, output)
	assert.Nil(t, proof)
}

func TestLeakageHoldsEachEvaluationByAPartyOnce(t *testing.T) {
	f := NewIdeal(1)
	s := f.Adversary()
	s.SetStrategy(Strategy{Record: true})
	key := f.GetKey("P")
	output, _ := key.Eval(x)
	key.Eval(x)
	s.Corrupt("P")
	_, err := s.Eval(key.Public(), y)
	require.NoError(t, err)
	leak, err := s.Leak()
	require.NoError(t, err)
	assert.Equal(t, []Evaluation{{key.Public(), x, output}}, leak)
}
