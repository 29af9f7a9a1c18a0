package threshold

import (
	"math/big"

	"github.com/consensys/gnark-crypto/ecc"
	bls12381 "github.com/consensys/gnark-crypto/ecc/bls12-381"
	"github.com/consensys/gnark-crypto/ecc/bls12-381/fr"

	"github.com/stakemesh/stakemesh/agreement"
)

// abscissa is where a party's share lies on the polynomial. The secret is at 0.
func abscissa(p agreement.Position) fr.Element { return fr.NewElement(uint64(p) + 1) }

// lagrangeAtZero returns, for each i, the product of xⱼ/(xⱼ-xᵢ) over all j ≠ i.
func lagrangeAtZero(xs []fr.Element) []fr.Element {
	product, denominators := fr.One(), make([]fr.Element, len(xs))
	for i := range xs {
		product.Mul(&product, &xs[i])
		denominators[i] = xs[i]
		for j := range xs {
			if j != i {
				var gap fr.Element
				denominators[i].Mul(&denominators[i], gap.Sub(&xs[j], &xs[i]))
			}
		}
	}
	weights := fr.BatchInvert(denominators)
	for i := range weights {
		weights[i].Mul(&weights[i], &product)
	}
	return weights
}

// onePolynomial reports whether points are the values at 0, 1, …, n of a
// polynomial f of a degree below threshold, in the exponent. The challenge r must
// not be known when the points are chosen.
//
// If they are, f(x)·(x-r)^(n-threshold) has a degree below n, so its n-th finite
// difference is zero. If they are not, that is so for at most n values of r.
func onePolynomial(points []bls12381.G2Affine, threshold int, r fr.Element) bool {
	n := len(points) - 1
	power := big.NewInt(int64(n - threshold))
	weights, binomial := make([]fr.Element, n+1), fr.One() // (-1)ˣ·C(n, x)
	for x := range weights {
		at := fr.NewElement(uint64(x))
		weights[x].Exp(*at.Sub(&at, &r), power).Mul(&weights[x], &binomial)
		above, below := fr.NewElement(uint64(n-x)), fr.NewElement(uint64(x+1))
		binomial.Mul(&binomial, &above).Div(&binomial, &below).Neg(&binomial)
	}
	var difference bls12381.G2Affine
	_, err := difference.MultiExp(points, weights, ecc.MultiExpConfig{NbTasks: 1})
	return err == nil && difference.IsInfinity()
}
