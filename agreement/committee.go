package agreement

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/mathext"
)

// BAThirdCommitteeFor returns the protocol with the smallest committee whose
// [BAThirdCommittee.Failure] is at most failure. It computes in floating point:
// call it once and give the result to all parties.
func BAThirdCommitteeFor(p Params, failure float64) (BAThirdCommittee, error) {
	if _, err := planThird(p, 1); err != nil {
		return BAThirdCommittee{}, err
	}
	size, iterations, err := sizeCommittee(p, failure, soleLeader(p)/2, func(size, iterations int) float64 {
		return BAThirdCommittee{size, iterations}.Failure(p)
	})
	return BAThirdCommittee{size, iterations}, err
}

// BAHalfCommitteeFor is [BAThirdCommitteeFor] for [BAHalfCommittee].
func BAHalfCommitteeFor(p Params, failure float64) (BAHalfCommittee, error) {
	if _, err := planHalf(p, 1, 1); err != nil {
		return BAHalfCommittee{}, err
	}
	size, iterations, err := sizeCommittee(p, failure, soleLeader(p), func(size, iterations int) float64 {
		return BAHalfCommittee{size, iterations}.Failure(p)
	})
	return BAHalfCommittee{size, iterations}, err
}

// Failure bounds the probability that a run breaks validity or agreement, under
// any adaptive adversary. It follows section 4.3 of the agreement paper, with
// exact binomial tails in place of Chernoff bounds.
func (b BAThirdCommittee) Failure(p Params) float64 {
	seat, quorum := float64(b.Size)/float64(p.Parties), twoThirds(b.Size)
	// Only corrupt parties try for both bits, so there are at most n+f tries.
	bothCertified := atLeast(2*quorum, p.Parties+p.Faulty, seat)
	tooFewHonest := fewerThan(quorum, p.Parties-p.Faulty, seat)
	return unionBound(b.Iterations, bothCertified+tooFewHonest, soleLeader(p)/2)
}

// Failure bounds the probability that a run breaks validity, agreement or
// termination, under any adaptive adversary. It follows section 5.3 of the
// agreement paper, with exact binomial tails in place of Chernoff bounds.
func (b BAHalfCommittee) Failure(p Params) float64 {
	seat, quorum := float64(b.Size)/float64(p.Parties), oneHalf(b.Size)
	// Corrupt parties alone may fill a quorum of votes or commits, for either
	// bit. Honest ones may fall short of votes or commits, with or without some
	// that held a higher certificate, or decided, and could not say so.
	corruptQuorum := atLeast(quorum, p.Faulty, seat)
	tooFewHonest := fewerThan(quorum, p.Parties-p.Faulty, seat)
	return unionBound(b.Iterations, 4*corruptQuorum+2*tooFewHonest, soleLeader(p))
}

// unionBound adds the chances that some iteration has a bad committee and that
// none after the first is good.
func unionBound(iterations int, bad, good float64) float64 {
	return min(1, float64(iterations)*bad+math.Pow(1-good, float64(iterations-1)))
}

// soleLeader bounds from below the chance that one honest party may propose and
// nobody else. An honest party tries for one bit, and a corrupt one for both.
func soleLeader(p Params) float64 {
	chance := 1 / float64(2*p.Parties)
	return float64(p.Parties-p.Faulty) * chance * math.Pow(1-chance, float64(p.Parties+p.Faulty-1))
}

// sizeCommittee spends half of the failure probability on finding no leader.
func sizeCommittee(p Params, failure, good float64, bound func(size, iterations int) float64) (size, iterations int, err error) {
	if !(failure >= 1e-100 && failure <= worstFailure) {
		return 0, 0, fmt.Errorf("%w: a failure probability of %g, want 1e-100 to %g", ErrInvalid, failure, worstFailure)
	}
	iterations = 1 + int(min(math.Ceil(math.Log(failure/2)/math.Log1p(-good)), maxIterations-1))
	for size = 1; size < p.Parties && bound(size, iterations) > failure; size++ {
	}
	return size, iterations, nil // all parties: that meets any bound within the resilience
}

// worstFailure is the bound beyond which a committee promises nothing.
const worstFailure = 0.5

func checkCommittee(p Params, size int, failure func(Params) float64) error {
	if size < 1 || size > p.Parties {
		return fmt.Errorf("%w: a committee of %d, want 1 to %d", ErrInvalid, size, p.Parties)
	}
	if !p.Unsafe && failure(p) > worstFailure {
		return fmt.Errorf("%w: with %d faulty of %d parties, a committee of %d or its number of iterations is too small to promise anything",
			ErrResilience, p.Faulty, p.Parties, size)
	}
	return nil
}

func checkIterations(iterations int) error {
	if iterations < 1 || iterations > maxIterations {
		return fmt.Errorf("%w: %d iterations, want 1 to %d", ErrInvalid, iterations, maxIterations)
	}
	return nil
}

// atLeast returns the probability of k or more successes in n tries.
func atLeast(k, n int, chance float64) float64 {
	switch {
	case k <= 0 || !(chance >= 0 && chance <= 1):
		return 1
	case k > n:
		return 0
	}
	return mathext.RegIncBeta(float64(k), float64(n-k+1), chance)
}

// fewerThan counts failures, so that a small result keeps its precision.
func fewerThan(k, n int, chance float64) float64 { return atLeast(n-k+1, n, 1-chance) }
