package stake

import (
	"fmt"
	"math/big"
	"math/bits"
	"regexp"
	"strings"
)

// Share is an exact fraction of all stake, from 0 to 1. The zero Share is 0.
// Equal fractions are equal under ==.
type Share struct{ num, den uint64 }

// Fraction returns the share num/den. It is 1 if num is larger than den, and 0
// if either is 0.
func Fraction(num, den uint64) Share {
	if num == 0 || den == 0 {
		return Share{}
	}
	num = min(num, den)
	a, b := num, den
	for b != 0 {
		a, b = b, a%b
	}
	return Share{num / a, den / a}
}

// The exponent is short, since the number is expanded exactly.
var shareSyntax = regexp.MustCompile(`^(\d+/\d+|(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?)$`)

// ParseShare reads a share written as "0.3", "30%", "3e-1" or "3/10".
func ParseShare(text string) (Share, error) {
	number, percent := strings.CutSuffix(strings.TrimSpace(text), "%")
	number = strings.TrimSpace(number)
	if !shareSyntax.MatchString(number) {
		return Share{}, fmt.Errorf("%q is not a share: write it as 0.3, 30%% or 3/10", text)
	}
	// Apart, the halves are read as decimals even with leading zeros.
	top, bottom, divided := strings.Cut(number, "/")
	r, _ := new(big.Rat).SetString(top)
	if divided {
		den, _ := new(big.Rat).SetString(bottom)
		if den.Sign() == 0 {
			return Share{}, fmt.Errorf("%q is not a share: it divides by zero", text)
		}
		r.Quo(r, den)
	}
	if percent {
		r.Quo(r, big.NewRat(100, 1))
	}
	if r.Num().Cmp(r.Denom()) > 0 {
		return Share{}, fmt.Errorf("%q is more than all the stake: a share lies between 0 and 1, or 0%% and 100%%", text)
	}
	if !r.Denom().IsUint64() {
		return Share{}, fmt.Errorf("%q is too fine a share: use at most 19 decimal places", text)
	}
	return Fraction(r.Num().Uint64(), r.Denom().Uint64()), nil
}

// Ratio returns the share in lowest terms.
func (s Share) Ratio() (num, den uint64) { return s.num, max(s.den, 1) }

// IsZero reports whether the share is 0.
func (s Share) IsZero() bool { return s.num == 0 }

// Of returns that share of an amount, rounded down.
func (s Share) Of(amount uint64) uint64 {
	num, den := s.Ratio()
	hi, lo := bits.Mul64(amount, num)
	q, _ := bits.Div64(hi, lo, den)
	return q
}

// Less reports whether s is smaller than t.
func (s Share) Less(t Share) bool {
	sNum, sDen := s.Ratio()
	tNum, tDen := t.Ratio()
	sHi, sLo := bits.Mul64(sNum, tDen)
	tHi, tLo := bits.Mul64(tNum, sDen)
	return sHi < tHi || sHi == tHi && sLo < tLo
}

// Float64 returns the share rounded, for display. No protocol decision uses it.
func (s Share) Float64() float64 {
	num, den := s.Ratio()
	return float64(num) / float64(den)
}

// String returns the share exactly: as a decimal where there is one, such as
// "0.3", and otherwise as a fraction, such as "1/2884".
func (s Share) String() string {
	num, den := s.Ratio()
	r := new(big.Rat).SetFrac(new(big.Int).SetUint64(num), new(big.Int).SetUint64(den))
	if digits, exact := r.FloatPrec(); exact {
		return r.FloatString(digits)
	}
	return r.String()
}

// MarshalText returns the text of String.
func (s Share) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads what [ParseShare] does.
func (s *Share) UnmarshalText(text []byte) error {
	parsed, err := ParseShare(string(text))
	if err == nil {
		*s = parsed
	}
	return err
}
