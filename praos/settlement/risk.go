package settlement

import (
	"context"
	"fmt"
	"math"
)

// Risk is the probability that a block can still be undone at some depth.
type Risk struct {
	// Depth counts the slots with a leader from the block's own slot on. A chain
	// gains at most one block in each, so a block that lies Depth deep in a
	// chain has waited at least this long.
	Depth int
	// Slots is how long Depth such slots take on average.
	Slots float64
	// Probability is Pr[μ ≥ 0] at that depth: the attacker can then show a chain
	// as long as the honest one that disagrees about the block.
	Probability float64
	// Ever is the probability that it can do so then or at any later time.
	Ever float64
	// Extrapolated says that the depth is beyond what was computed, and that the
	// figures continue the decay seen up to there. They may be too hopeful.
	Extrapolated bool
}

// RiskAt returns the risk at a depth, by dynamic programming. The attacker
// starts with the head start that it has at a random point of a long run. It fails
// with [ErrNeverSettles] if the risk does not fall with the depth.
func (m Model) RiskAt(ctx context.Context, depth int) (Risk, error) {
	if depth < 0 || depth > maxDepth {
		return Risk{}, fmt.Errorf("%w: a depth of %d; it must be from 0 to %d", ErrInvalid, depth, maxDepth)
	}
	// What may be dropped depends on the answer: start coarse, and refine until
	// the dropped states cannot change the first five digits.
	for floor := 1e-20; ; floor = max(floor*floor, minRisk*1e-20) {
		c, err := m.newCurve(floor)
		if err != nil {
			return Risk{}, err
		}
		r, err := c.until(ctx, func(r Risk) bool { return r.Depth >= depth })
		if err != nil || r.Extrapolated || c.walk.dropped < 1e-6*r.Probability || floor < minRisk {
			return r, err
		}
	}
}

// DepthFor returns the least depth at which Probability is at most risk, and
// the least at which Ever is. It fails with [ErrNeverSettles] if there is none,
// and with [ErrTooDeep] if it cannot be computed.
func (m Model) DepthFor(ctx context.Context, risk float64) (once, forever Risk, err error) {
	if !(risk >= minRisk && risk < 1) {
		return Risk{}, Risk{}, fmt.Errorf("%w: a risk of %v; it must be at least %v and below 1", ErrInvalid, risk, minRisk)
	}
	c, err := m.newCurve(risk * 1e-10)
	if err != nil {
		return Risk{}, Risk{}, err
	}
	if once, err = c.until(ctx, func(r Risk) bool { return r.Probability <= risk }); err != nil {
		return Risk{}, Risk{}, err
	}
	forever, err = c.until(ctx, func(r Risk) bool { return r.Ever <= risk })
	return once, forever, err
}

// curve follows the risk as the depth grows.
type curve struct {
	walk       *walk
	active     float64
	budget     int
	prev, last Risk
}

func (m Model) newCurve(floor float64) (*curve, error) {
	if err := m.settles(); err != nil {
		return nil, err
	}
	w, err := newWalk(m, floor)
	return &curve{walk: w, active: m.Law.Active(), budget: maxWork, last: Risk{Probability: 1, Ever: 1}}, err
}

// until returns the risk at the first depth that is enough.
func (c *curve) until(ctx context.Context, enough func(Risk) bool) (Risk, error) {
	w := c.walk
	for !enough(c.last) {
		if err := ctx.Err(); err != nil {
			return Risk{}, err
		}
		if c.last.Ever <= 2*w.dropped { // nothing is left to follow, and Ever never rises
			return c.beyond(enough, 1, false)
		}
		if w.work > c.budget {
			return c.beyond(enough, c.last.Ever/c.prev.Ever, true)
		}
		w.step()
		c.prev, c.last = c.last, Risk{
			Depth: w.depth, Slots: float64(w.depth) / c.active,
			Probability: min(w.now()+w.dropped, 1), Ever: min(w.ever()+w.dropped, 1),
		}
	}
	return c.last, nil
}

// beyond continues the curve with a constant ratio from one depth to the next.
func (c *curve) beyond(enough func(Risk) bool, ratio float64, extrapolated bool) (Risk, error) {
	at := func(depth int) Risk {
		decay := math.Pow(ratio, float64(depth-c.last.Depth))
		r := Risk{depth, float64(depth) / c.active, c.last.Probability * decay, c.last.Ever * decay, extrapolated}
		if !extrapolated {
			r.Probability = r.Ever
		}
		return r
	}
	low, high := c.last.Depth, maxDepth
	if extrapolated && c.last.Ever > 0.5 || !enough(at(high)) {
		return Risk{}, fmt.Errorf("%w: the computation ends after %d blocks, with the risk at %.2g", ErrTooDeep, c.last.Depth, c.last.Ever)
	}
	for high-low > 1 {
		if mid := low + (high-low)/2; enough(at(mid)) {
			high = mid
		} else {
			low = mid
		}
	}
	return at(high), nil
}
