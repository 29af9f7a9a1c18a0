package expander

import (
	"cmp"
	"fmt"
	"math"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// Constants are the values that Theorem 3.5 leaves to its user. Each has a
// default, which a zero selects.
type Constants struct {
	Beta          float64    // β: honest stake that may lie outside the backbone; 1%
	CMax          float64    // c_max: no party may hold more than this many times 1/n; 10
	LinkDelay     clock.Slot // δ_sync: slots for two neighbours to synchronize; 1
	LinkInitDelay clock.Slot // δ_init: slots for a new link to start; 1
	Slots         float64    // L: the length of a run; 10⁹
	Epsilon       float64    // ε: the accepted chance that some graph of the run is bad; 10⁻⁹
}

// Bounds are the figures of Theorem 3.5. They hold only if Broken is empty.
type Bounds struct {
	Alpha float64 `json:"alpha"` // α: the honest share
	Beta  float64 `json:"beta"`
	CMin  float64 `json:"c_min"` // n·α_min
	CMax  float64 `json:"c_max"`
	Delta float64 `json:"delta"` // δ: what makes (L/r)·e^(−δn) equal to ε

	Gamma     float64    `json:"gamma"`      // γ = (α − β)/6: the backbone's expansion
	Hops      int        `json:"ell"`        // ℓ = ⌈1 − log_(1+γ)(2·c_min/n)⌉; 0 if γ is not positive
	SyncDelay clock.Slot `json:"delta_sync"` // Δ_sync = 8ℓ·δ_sync, in slots
	Lambda    float64    `json:"lambda"`     // λ = 2(β + c_min): the stake that may be eclipsed
	Epsilon   float64    `json:"epsilon"`    // ε
	// RequiredDegree is the d of Lemmas A.7 and A.10, plus one for the latest
	// refresh, which the proof ignores.
	RequiredDegree float64 `json:"required_degree"`
	// MinRefresh is the least r that the theorem allows. It sets no greatest r.
	// Corrupting a party must also take at least Δ_sync slots.
	MinRefresh clock.Slot `json:"min_refresh"`

	// Broken says which premises do not hold, in words.
	Broken []string `json:"broken_premises"`
	// Vacuous says that λ allows all honest stake to be eclipsed.
	Vacuous bool `json:"vacuous"`
}

// Theorem returns what Theorem 3.5 promises for an overlay, if the given share of
// the stake is corrupt.
func Theorem(d *stake.Distribution, params overlay.Params, corrupt stake.Share, c Constants) (Bounds, error) {
	if _, err := newSampler(d, params); err != nil {
		return Bounds{}, err
	}
	n, minStake := float64(d.Len()), params.MinStake.Float64()
	num, den := params.MinStake.Ratio()
	b := Bounds{
		Alpha: 1 - corrupt.Float64(), Beta: cmp.Or(c.Beta, 0.01), CMin: n * float64(num) / float64(den), CMax: cmp.Or(c.CMax, 10),
		Epsilon: cmp.Or(c.Epsilon, 1e-9), Broken: []string{},
	}
	slots := cmp.Or(c.Slots, 1e9)
	switch {
	case !(b.Beta >= 1e-20 && b.Beta <= 1 && b.Epsilon > 0 && b.Epsilon < 1):
		return Bounds{}, fmt.Errorf("%w: β = %v and ε = %v must lie between 0 and 1", ErrInvalid, b.Beta, b.Epsilon)
	case !(b.CMax >= 1 && slots >= 1) || math.IsInf(b.CMax+slots, 0):
		return Bounds{}, fmt.Errorf("%w: c_max = %v and L = %v must be at least 1", ErrInvalid, b.CMax, slots)
	case min(c.LinkDelay, c.LinkInitDelay) < 0 || max(c.LinkDelay, c.LinkInitDelay) > 1e6:
		return Bounds{}, fmt.Errorf("%w: δ_sync = %d and δ_init = %d must be from 1 to a million slots", ErrInvalid, c.LinkDelay, c.LinkInitDelay)
	}
	b.Delta = (math.Log(max(slots/float64(params.Refresh), 1)) - math.Log(b.Epsilon)) / n
	b.Lambda = 2 * (b.Beta + b.CMin)
	b.Vacuous = b.Lambda >= b.Alpha
	if b.Gamma = (b.Alpha - b.Beta) / 6; b.Gamma > 1e-9 {
		b.Hops = max(int(math.Ceil(1-math.Log(2*minStake)/math.Log1p(b.Gamma))), 1)
	}
	b.SyncDelay = 8 * clock.Slot(b.Hops) * cmp.Or(c.LinkDelay, 1)
	b.MinRefresh = max(b.SyncDelay, cmp.Or(c.LinkInitDelay, 1))

	// Section A.4 adds ln 2 to δ in both lemmas, for the union over honest sets.
	exponent := b.Delta + math.Ln2
	kappa, epsilon := 0.5, b.Beta/16
	mixing := 3 * (exponent + 2*math.Ln2) / (kappa * kappa * epsilon * epsilon)
	inDegree := 3 * (exponent + math.Ln2) / (b.Beta / 2 * b.CMax)
	b.RequiredDegree = math.Ceil(max(mixing, inDegree)) + 1

	above, largest := 0, 0.0
	for p := range d.Len() {
		times := n * float64(d.Holder(p).Stake) / float64(d.Total())
		if largest = max(largest, times); times > b.CMax*(1+1e-12) {
			above++
		}
	}
	premise := func(holds bool, format string, args ...any) {
		if !holds {
			b.Broken = append(b.Broken, fmt.Sprintf(format, args...))
		}
	}
	premise(above == 0, "the distribution has parties above c_max/n = %.3g%% of the stake (%d of them; the largest holds %.4g/n)", 100*b.CMax/n, above, largest)
	premise(b.CMin <= 1, "c_min = n·α_min is %.3g, above 1", b.CMin)
	premise((b.Alpha-b.Beta)/2 >= b.Beta+minStake, "the honest share %.3g is below 3β + 2·α_min = %.3g", b.Alpha, 3*b.Beta+2*minStake)
	premise(float64(params.Degree) >= b.RequiredDegree, "d is %d, and the proof needs %.0f", params.Degree, b.RequiredDegree)
	premise(params.Refresh >= b.MinRefresh, "r is %d slots, and must be at least %d", params.Refresh, b.MinRefresh)
	premise(!params.UniformSmall, "small parties pick uniformly, which the proof does not cover")
	return b, nil
}
