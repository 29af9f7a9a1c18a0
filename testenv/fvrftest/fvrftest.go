// Package fvrftest checks that a VRF behaves as Fvrf does (Figure 2 of "The
// Generals' Scuttlebutt"). It finds mistakes; it cannot prove a VRF secure.
package fvrftest

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/testenv/internal/claims"
)

// Config says what [TestSuite] checks.
type Config struct {
	Suite fvrf.Suite
}

// TestSuite runs the contract on a suite, from one goroutine. It returns nil, or
// an error with a line for each claim that failed. It is deterministic.
//
//	if err := fvrftest.TestSuite(fvrftest.Config{Suite: mySuite}); err != nil {
//		t.Fatal(err)
//	}
func TestSuite(cfg Config) error {
	if cfg.Suite == nil {
		return errors.New("fvrftest: Config.Suite is not set")
	}
	return claims.CheckAll(cfg.Suite, []claims.Claim[fvrf.Suite]{
		{Text: "evaluations verify", Check: evaluationsVerify},
		{Text: "keys and outputs are deterministic", Check: deterministic},
		{Text: "a proof holds for one key, input and output", Check: proofsAreBound},
		{Text: "damaged proofs are refused", Check: damagedProofs},
		{Text: "malformed keys are refused", Check: malformedKeys},
		{Text: "outputs are uniform", Check: uniform},
		{Text: "results do not alias the key", Check: noAliasing},
		{Text: "secrets are not printed", Check: noPrinting},
	})
}

func seed(n byte) [32]byte { return sha256.Sum256([]byte{n}) }

var sample = []byte("a sample input")

func evaluationsVerify(s fvrf.Suite) error {
	for _, from := range [][32]byte{{}, seed(1)} {
		key := s.NewKey(from)
		if err := s.CheckKey(key.Public()); err != nil {
			return fmt.Errorf("a fresh key is refused: %w", err)
		}
		for _, input := range [][]byte{nil, {0}, sample, make([]byte, 1<<16)} {
			output, proof := key.Eval(input)
			if len(key.Public()) > fvrf.MaxKeySize || len(proof) > fvrf.MaxProofSize {
				return fmt.Errorf("a key of %d bytes or a proof of %d is over the limit", len(key.Public()), len(proof))
			}
			if !s.Verify(key.Public(), input, output, proof) {
				return fmt.Errorf("the proof for an input of %d bytes is refused", len(input))
			}
		}
	}
	return nil
}

func deterministic(s fvrf.Suite) error {
	first := s.NewKey(seed(1))
	want, _ := first.Eval(sample)
	first.Eval([]byte("something else"))
	again := s.NewKey(seed(1))
	if got, _ := again.Eval(sample); got != want || !bytes.Equal(first.Public(), again.Public()) {
		return errors.New("one seed gave two keys or two outputs")
	}
	for _, i := range []int{0, 15, 31} {
		near := seed(1)
		near[i] ^= 1
		other := s.NewKey(near)
		if got, _ := other.Eval(sample); got == want || bytes.Equal(first.Public(), other.Public()) {
			return fmt.Errorf("seeds that differ in byte %d gave the same key or output", i)
		}
	}
	return nil
}

func proofsAreBound(s fvrf.Suite) error {
	key, other := s.NewKey(seed(1)), s.NewKey(seed(2))
	output, proof := key.Eval(sample)
	if s.Verify(other.Public(), sample, output, proof) {
		return errors.New("it verifies under another key")
	}
	for _, input := range [][]byte{nil, sample[1:], append(slices.Clone(sample), 0)} {
		itsOutput, itsProof := key.Eval(input)
		if s.Verify(key.Public(), input, output, proof) || s.Verify(key.Public(), input, itsOutput, proof) ||
			s.Verify(key.Public(), sample, output, itsProof) {
			return fmt.Errorf("proofs for %q and %q can be swapped", sample, input)
		}
	}
	for i := range output {
		wrong := output
		wrong[i] ^= 1 << (i % 8)
		if s.Verify(key.Public(), sample, wrong, proof) {
			return fmt.Errorf("it verifies an output with byte %d changed", i)
		}
	}
	return nil
}

// misshapen returns encodings that differ from a good one in length.
func misshapen(good []byte) [][]byte {
	return [][]byte{nil, good[:len(good)/2], good[:len(good)-1], append(slices.Clone(good), 0), make([]byte, 1<<12)}
}

func damagedProofs(s fvrf.Suite) error {
	key := s.NewKey(seed(1))
	output, proof := key.Eval(sample)
	damaged := append(misshapen(proof), make([]byte, len(proof)), bytes.Repeat([]byte{0xff}, len(proof)))
	for i := range proof {
		flipped := slices.Clone(proof)
		flipped[i] ^= 1 << (i % 8)
		damaged = append(damaged, flipped)
	}
	for _, bad := range damaged {
		if s.Verify(key.Public(), sample, output, bad) {
			return fmt.Errorf("accepted %.64x (%d bytes)", bad, len(bad))
		}
	}
	return nil
}

func malformedKeys(s fvrf.Suite) error {
	key := s.NewKey(seed(1))
	output, proof := key.Eval(sample)
	for _, bad := range append(misshapen(key.Public()), make([]byte, len(key.Public()))) {
		if err := s.CheckKey(bad); !errors.Is(err, fvrf.ErrInvalidKey) {
			return fmt.Errorf("CheckKey did not return ErrInvalidKey for %.64x (%d bytes)", bad, len(bad))
		}
		if s.Verify(bad, sample, output, proof) {
			return fmt.Errorf("a proof verifies under %.64x (%d bytes)", bad, len(bad))
		}
	}
	return nil
}

// uniform allows each bit 6.5 standard deviations, so a sound suite fails with
// probability below one in ten million.
func uniform(s fvrf.Suite) error {
	const draws = 256
	key := s.NewKey(seed(1))
	var ones [8 * len(fvrf.Output{})]float64
	words := map[[8]byte]bool{}
	for n := range draws {
		output, _ := key.Eval([]byte{byte(n)})
		for word := range slices.Chunk(output[:], 8) {
			if words[[8]byte(word)] {
				return fmt.Errorf("the bytes %x appear twice", word)
			}
			words[[8]byte(word)] = true
		}
		for bit := range ones {
			ones[bit] += float64(output[bit/8] >> (bit % 8) & 1)
		}
	}
	for bit, count := range ones {
		if math.Abs(count-draws/2) > 6.5*math.Sqrt(draws)/2 {
			return fmt.Errorf("bit %d is set in %.0f of %d outputs", bit, count, draws)
		}
	}
	return nil
}

func noAliasing(s fvrf.Suite) error {
	key := s.NewKey(seed(3))
	public := slices.Clone(key.Public())
	output, proof := key.Eval(sample)
	_, later := key.Eval([]byte("something else"))
	clear(later)
	clear(key.Public())
	if !bytes.Equal(key.Public(), public) || !s.Verify(public, sample, output, proof) {
		return errors.New("writing to a returned slice changed the key or an earlier proof")
	}
	return nil
}

func noPrinting(s fvrf.Suite) error {
	secret := seed(4)
	key := s.NewKey(secret)
	part := secret[:6]
	forms := []string{
		string(part),
		fmt.Sprintf("%x", part),
		strings.Trim(fmt.Sprintf("%d", part), "[]"),
		strings.TrimSuffix(strings.TrimPrefix(fmt.Sprintf("%#v", part), "[]byte{"), "}"),
		base64.StdEncoding.EncodeToString(part),
	}
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
		text := fmt.Sprintf(verb+verb, key, struct{ hidden fvrf.SecretKey }{key})
		if slices.ContainsFunc(forms, func(form string) bool { return strings.Contains(text, form) }) {
			return fmt.Errorf("%s shows the seed", verb)
		}
	}
	return nil
}
