package expander

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack"
	"gonum.org/v1/gonum/lapack/gonum"
)

// laplacian is L = D^(-1/2) (diag(W·1) − W) D^(-1/2), where D is the stake. A
// link's weight W is the lesser of its two ends' stake per link, so no party's
// links weigh more than it does, and L has eigenvalues from 0 to 2.
type laplacian struct {
	// Rows are ordered by falling degree, and each link is kept with its later
	// row. Most links then lead to the first few rows, which stay in the cache.
	parties []int32
	start   []int
	earlier []int32
	weight  []float64 // of each link
	root    []float64 // √D: the eigenvector of 0
	scratch []struct{ value, sum float64 }
}

func (g *Graph) newLaplacian() *laplacian {
	l := &laplacian{parties: g.alive(), start: []int{0}}
	slices.SortStableFunc(l.parties, func(a, b int32) int { return len(g.of(b)) - len(g.of(a)) })
	l.scratch = make([]struct{ value, sum float64 }, len(l.parties))
	l.earlier, l.weight = make([]int32, 0, len(g.peers)/2), make([]float64, 0, len(g.peers)/2)
	rowOf := slices.Repeat([]int32{-1}, g.Len())
	perLink := make([]float64, len(l.parties))
	for row, p := range l.parties {
		share := float64(g.weight[p]) / float64(g.left)
		rowOf[p], perLink[row] = int32(row), share/float64(max(len(g.of(p)), 1))
		for _, q := range g.of(p) {
			if other := rowOf[q]; other >= 0 {
				l.earlier, l.weight = append(l.earlier, other), append(l.weight, min(perLink[row], perLink[other]))
			}
		}
		l.start, l.root = append(l.start, len(l.earlier)), append(l.root, math.Sqrt(share))
	}
	return l
}

func (l *laplacian) apply(dst, x []float64) {
	for row, root := range l.root {
		value, sum := x[row]/root, 0.0
		weight := l.weight[l.start[row]:l.start[row+1]]
		for i, other := range l.earlier[l.start[row]:l.start[row+1]] {
			peer := &l.scratch[other]
			flow := weight[i] * (value - peer.value)
			sum, peer.sum = sum+flow, peer.sum-flow
		}
		l.scratch[row].value, l.scratch[row].sum = value, sum
	}
	for row, root := range l.root {
		dst[row] = l.scratch[row].sum / root
	}
}

// lanczos reduces L, away from its eigenvector of 0, to a tridiagonal matrix. It
// shows each basis vector to visit. The start is pseudo-random, and always the same.
func (l *laplacian) lanczos(steps int, visit func(step int, basis []float64)) (diagonal, beside []float64) {
	n := len(l.root)
	previous, current, next := make([]float64, n), make([]float64, n), make([]float64, n)
	random := rand.New(rand.NewPCG(1, 2))
	for row := range next {
		next[row] = random.NormFloat64()
	}
	for step := range steps {
		floats.AddScaled(next, -floats.Dot(next, l.root), l.root)
		norm := math.Sqrt(floats.Dot(next, next))
		if norm < 1e-10 {
			break
		}
		floats.Scale(1/norm, next)
		previous, current, next = current, next, previous
		visit(step, current)
		l.apply(next, current)
		if step > 0 {
			beside = append(beside, norm)
			floats.AddScaled(next, -norm, previous)
		}
		diagonal = append(diagonal, floats.Dot(next, current))
		floats.AddScaled(next, -diagonal[step], current)
	}
	return diagonal, beside
}

// spectral returns a lower bound on the expansion of a graph of two parties or
// more, and a score by which the parties on one side of a bad cut come first.
func (g *Graph) spectral() (bound float64, score []float64) {
	l := g.newLaplacian()
	diagonal, beside := l.lanczos(lanczosSteps, func(int, []float64) {})

	// The score needs less precision than the bound, and a second pass.
	k := min(len(diagonal), lanczosSteps/4)
	vectors := make([]float64, k*k)
	var lapackImpl gonum.Implementation
	lapackImpl.Dsteqr(lapack.EVTridiag, k, slices.Clone(diagonal[:k]), slices.Clone(beside[:k-1]), vectors, k, make([]float64, 2*k))
	vector, score := make([]float64, len(l.parties)), make([]float64, g.Len())
	l.lanczos(k, func(step int, basis []float64) { floats.AddScaled(vector, vectors[step*k], basis) })
	for row, p := range l.parties {
		score[p] = vector[row] / l.root[row]
	}
	if !lapackImpl.Dsterf(len(diagonal), diagonal, beside) {
		return 0, score
	}

	// Lanczos overestimates the gap λ. By Kuczyński and Woźniakowski, "Estimating
	// the Largest Eigenvalue by the Power and Lanczos Algorithms with a Random
	// Start", it misses 2−λ by more than this fraction only with spectralDoubt.
	miss := math.Pow(math.Log(1.648*math.Sqrt(float64(g.Len()))/spectralDoubt)/(2*lanczosSteps-1), 2)
	gap := 2 - (2-diagonal[0])/(1-miss)
	if gap <= 0 {
		return 0, score
	}
	// Take f = 1 on a set of stake s ≤ 1/2, 1/2 on its boundary of stake γs, and 0
	// elsewhere. Only links at the boundary see f change, so γs/4 ≥ λ·Var(f),
	// which gives λγ²/2 + (1+λ)γ ≥ 2λ.
	return (math.Hypot(1+gap, 2*gap) - (1 + gap)) / gap, score
}
