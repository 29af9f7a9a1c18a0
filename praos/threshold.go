package praos

import (
	"bytes"
	"math/big"

	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/stake"
)

// threshold is the largest value of a VRF output's first 16 bytes that leads.
type threshold [16]byte

func (t *threshold) admits(output *fvrf.Output) bool {
	return bytes.Compare(output[:len(t)], t[:]) <= 0
}

// precision is the fractional bits of the fixed-point numbers below. Rounding
// errors stay far below the 128 bits of a threshold.
const precision = 192

// lottery gives a party with share α the chance φ(α) = 1 − (1 − f)^α to lead a
// slot. It computes on integers, so every platform gets the same bits.
type lottery struct {
	rate *big.Int // −ln(1 − f); nil if f = 1
}

func newLottery(f stake.Share) lottery {
	num, den := f.Ratio()
	if num == den {
		return lottery{}
	}
	// 1/(1 − f) = 2^doublings · a/b, with a/b in [1, 2).
	a, b := new(big.Int).SetUint64(den), new(big.Int).SetUint64(den-num)
	rate, ln2 := new(big.Int), logarithm(big.NewInt(2), big.NewInt(1))
	for new(big.Int).Lsh(b, 1).Cmp(a) <= 0 {
		b.Lsh(b, 1)
		rate.Add(rate, ln2)
	}
	return lottery{rate.Add(rate, logarithm(a, b))}
}

// logarithm returns ln(a/b) = 2(z + z³/3 + z⁵/5 + …), where z = (a − b)/(a + b).
func logarithm(a, b *big.Int) *big.Int {
	power := new(big.Int).Sub(a, b)
	power.Lsh(power, precision).Quo(power, new(big.Int).Add(a, b))
	square := new(big.Int).Mul(power, power)
	square.Rsh(square, precision)
	sum, term := new(big.Int), new(big.Int)
	for n := int64(1); power.Sign() > 0; n += 2 {
		sum.Add(sum, term.Quo(power, big.NewInt(n)))
		power.Mul(power, square).Rsh(power, precision)
	}
	return sum.Lsh(sum, 1)
}

// threshold returns ⌊2¹²⁸·φ(amount/total)⌋, kept below 2¹²⁸.
func (l lottery) threshold(amount, total uint64) (t threshold) {
	if l.rate == nil {
		return threshold(bytes.Repeat([]byte{0xff}, len(t)))
	}
	x := new(big.Int).SetUint64(amount)
	x.Mul(x, l.rate).Quo(x, new(big.Int).SetUint64(total))
	// φ = (eˣ − 1)/eˣ, and eˣ − 1 = x + x²/2! + …
	sum, term := new(big.Int), new(big.Int).Set(x)
	for n := int64(2); term.Sign() > 0; n++ {
		sum.Add(sum, term)
		term.Mul(term, x).Rsh(term, precision).Quo(term, big.NewInt(n))
	}
	exp := new(big.Int).Lsh(big.NewInt(1), precision)
	exp.Add(exp, sum)
	sum.Lsh(sum, uint(8*len(t))).Quo(sum, exp).FillBytes(t[:])
	return t
}
