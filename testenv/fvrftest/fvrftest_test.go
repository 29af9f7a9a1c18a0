package fvrftest_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/fvrf/blsvrf"
	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/testenv/fvrftest"
)

func Example() {
	fmt.Println(fvrftest.TestSuite(fvrftest.Config{Suite: ecvrf.Suite{}}))
	// Output: <nil>
}

func TestAllThreeSuitesKeepTheContract(t *testing.T) {
	assert.NoError(t, fvrftest.TestSuite(fvrftest.Config{Suite: fvrf.NewIdeal(1)}))
	assert.NoError(t, fvrftest.TestSuite(fvrftest.Config{Suite: ecvrf.Suite{}}))
	assert.NoError(t, fvrftest.TestSuite(fvrftest.Config{Suite: blsvrf.Suite{}}))
}

func TestRealKeysAreSafeForConcurrentUse(t *testing.T) {
	for _, suite := range []fvrf.Suite{ecvrf.Suite{}, blsvrf.Suite{}} {
		key := suite.NewKey([32]byte{1})
		var group errgroup.Group
		for i := range byte(8) {
			group.Go(func() error {
				if output, proof := key.Eval([]byte{i}); !suite.Verify(key.Public(), []byte{i}, output, proof) {
					return fmt.Errorf("%T: input %d is refused", suite, i)
				}
				return nil
			})
		}
		require.NoError(t, group.Wait())
	}
}

// flawed is the ideal VRF with one flaw, named by the claim that it breaks.
type flawed struct {
	fvrf.Suite
	flaw  string
	calls byte
}

type flawedKey struct {
	fvrf.SecretKey
	suite  *flawed
	public fvrf.PublicKey
	seed   [32]byte
}

func (s *flawed) NewKey(seed [32]byte) fvrf.SecretKey {
	if s.flaw == "deterministic" {
		s.calls++
		seed[7] += s.calls
	}
	inner := s.Suite.NewKey(seed)
	key := flawedKey{SecretKey: inner, suite: s, public: inner.Public()}
	if s.flaw == "not printed" {
		key.seed = seed
	}
	return key
}

func (s *flawed) CheckKey(key fvrf.PublicKey) error {
	if s.flaw == "malformed keys" {
		return nil
	}
	return s.Suite.CheckKey(key)
}

func (s *flawed) Verify(key fvrf.PublicKey, input []byte, output fvrf.Output, proof fvrf.Proof) bool {
	switch s.flaw {
	case "evaluations verify":
		input = input[:min(len(input), 100)]
	case "one key, input and output":
		return len(proof) == 32
	case "damaged proofs":
		proof = proof[:min(len(proof), 32)]
	case "panic":
		_ = proof[0]
	}
	return s.Suite.Verify(key, input, output, proof)
}

func (k flawedKey) Public() fvrf.PublicKey {
	if k.suite.flaw == "alias" {
		return k.public
	}
	return k.SecretKey.Public()
}

func (k flawedKey) Eval(input []byte) (fvrf.Output, fvrf.Proof) {
	output, proof := k.SecretKey.Eval(input)
	if k.suite.flaw == "uniform" {
		output[40] |= 4
	}
	return output, proof
}

func TestTheContractCatchesEachFlaw(t *testing.T) {
	require.NoError(t, fvrftest.TestSuite(fvrftest.Config{Suite: &flawed{Suite: fvrf.NewIdeal(1)}}))
	for _, flaw := range []string{
		"evaluations verify", "deterministic", "one key, input and output", "damaged proofs",
		"malformed keys", "uniform", "alias", "not printed", "panic",
	} {
		assert.ErrorContains(t, fvrftest.TestSuite(fvrftest.Config{Suite: &flawed{Suite: fvrf.NewIdeal(1), flaw: flaw}}), flaw)
	}
}

func FuzzOnlyTheTrueClaimVerifies(f *testing.F) {
	suites := []fvrf.Suite{fvrf.NewIdeal(1), ecvrf.Suite{}, blsvrf.Suite{}}
	input := []byte("input")
	var outputs []fvrf.Output
	var genuine []string
	for _, suite := range suites {
		key := suite.NewKey([32]byte{1})
		output, proof := key.Eval(input)
		outputs, genuine = append(outputs, output), append(genuine, fmt.Sprintf("%x %x", key.Public(), proof))
		f.Add([]byte(key.Public()), []byte(proof))
	}
	f.Fuzz(func(t *testing.T, key, proof []byte) {
		for i, suite := range suites {
			ok := suite.Verify(key, input, outputs[i], proof)
			require.Equal(t, fmt.Sprintf("%x %x", key, proof) == genuine[i], ok)
			require.False(t, suite.CheckKey(key) != nil && ok)
		}
	})
}

func BenchmarkSuites(b *testing.B) {
	input := make([]byte, 72)
	for _, suite := range []fvrf.Suite{fvrf.NewIdeal(1), ecvrf.Suite{}, blsvrf.Suite{}} {
		key := suite.NewKey([32]byte{1})
		public := key.Public()
		output, proof := key.Eval(input)
		b.Run(fmt.Sprintf("%T/Eval", suite), func(b *testing.B) {
			for b.Loop() {
				key.Eval(input)
			}
		})
		b.Run(fmt.Sprintf("%T/Verify", suite), func(b *testing.B) {
			for b.Loop() {
				suite.Verify(public, input, output, proof)
			}
		})
	}
}

func TestAMissingSuiteIsRefused(t *testing.T) {
	assert.ErrorContains(t, fvrftest.TestSuite(fvrftest.Config{}), "not set")
}
