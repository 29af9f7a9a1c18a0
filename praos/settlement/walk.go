package settlement

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// row holds the probability of each reach, for each kind of last gap.
type row [2][]float64

// walk is the joint law of reach and margin, stepped one leader at a time.
//
// rows[m] is margin −m, and rows[0] is every margin from 0 up: such a margin
// turns negative exactly when an S meets reach 0, whatever its value. That
// leaves two dimensions only where the margin is negative.
type walk struct {
	steps       steps
	rows, spare []row
	climb       [2][2]float64 // climb[a][b]: a negative margin after gap a ever rises by one, and does so before gap b
	comeback    [][2]float64  // comeback[m][a]: margin −m after gap a ever gets back to 0
	floor       float64       // states that can add less than this to the risk are dropped
	dropped     float64       // all that they could add; it is counted as failure
	depth, work int
}

// newWalk starts with margin equal to reach, and reach in its stationary law.
func newWalk(m Model, floor float64) (*walk, error) {
	w := &walk{steps: m.steps(), floor: floor, comeback: [][2]float64{{1, 1}}}
	w.solveClimb()

	// Reach falls only between two quiet gaps. The flow down from a level equals
	// the flow up to it, which gives each level from the one below.
	t := &w.steps
	up := func(from [2]float64, after int) float64 {
		return from[busy]*(t[busy][after].Adversarial+t[busy][after].Current) +
			from[quiet]*(t[quiet][after].Adversarial+t[quiet][after].Current)
	}
	var start row
	total := 0.0
	for level := [2]float64{quiet: 1}; ; {
		total += level[busy] + level[quiet]
		start[busy], start[quiet] = append(start[busy], level[busy]), append(start[quiet], level[quiet])
		if level[busy]+level[quiet] < floor*total {
			break
		}
		if len(start[quiet]) > maxReach {
			return nil, fmt.Errorf("%w: the attacker is so near the threshold that its head start can pass %d blocks", ErrTooDeep, maxReach)
		}
		level = [2]float64{busy: up(level, busy), quiet: (up(level, busy) + up(level, quiet)) / t[quiet][quiet].Synchronized}
	}
	floats.Scale(1/total, start[busy])
	floats.Scale(1/total, start[quiet])
	w.rows, w.dropped = []row{start}, floor*float64(len(start[quiet]))
	return w, nil
}

// solveClimb finds the least solution of H = (A + R) + C·H + S·H².
func (w *walk) solveClimb() {
	for range 1_000_000 {
		h := w.climb
		var next [2][2]float64
		for a := range 2 {
			for b := range 2 {
				next[a][b] = w.steps[a][b].Adversarial + w.steps[a][b].Relayed
				for c := range 2 {
					twice := h[c][busy]*h[busy][b] + h[c][quiet]*h[quiet][b]
					next[a][b] += w.steps[a][c].Current*h[c][b] + w.steps[a][c].Synchronized*twice
				}
			}
		}
		if w.climb = next; next == h {
			return
		}
	}
}

// step takes one more leader into account: the table of [String.Margin], for
// a string that is no longer silent.
func (w *walk) step() {
	next := w.blank()
	for m, r := range w.rows {
		closer := max(m-1, 0)
		for before, src := range r {
			for after, p := range w.steps[before] {
				add(next[closer][after][1:], p.Adversarial, src)
				add(next[m][after][1:], p.Current, src)
				add(next[closer][after], p.Relayed, src)
				next[m+1][after][0] += p.Synchronized * src[0]
				if m == 0 {
					add(next[0][after], p.Synchronized, src[1:])
				} else {
					add(next[m+1][after], p.Synchronized, src[1:])
				}
			}
		}
		w.work += len(r[quiet])
	}
	w.rows, w.spare = next, w.rows
	w.depth++
	w.prune()
}

func add(dst []float64, p float64, src []float64) {
	if p != 0 {
		floats.AddScaled(dst[:len(src)], p, src)
	}
}

// blank returns zeroed rows that can hold the next step.
func (w *walk) blank() []row {
	next := slices.Grow(w.spare[:0], len(w.rows)+1)[:len(w.rows)+1]
	for m := range next {
		size := 0
		for _, r := range w.rows[max(m-1, 0):min(m+2, len(w.rows))] {
			size = max(size, len(r[quiet])+1)
		}
		for gap, old := range next[m] {
			next[m][gap] = slices.Grow(old[:0], size)[:size]
			clear(next[m][gap])
		}
	}
	return next
}

// prune drops the highest reaches and the lowest margins that no longer matter.
func (w *walk) prune() {
	for len(w.comeback) < len(w.rows) {
		h, last := w.climb, w.comeback[len(w.comeback)-1]
		w.comeback = append(w.comeback, [2]float64{floats.Dot(h[busy][:], last[:]), floats.Dot(h[quiet][:], last[:])})
	}
	for m := len(w.rows) - 1; m >= 0; m-- {
		r, n := w.rows[m], len(w.rows[m][quiet])
		keep := 1
		if m > 0 && m == len(w.rows)-1 {
			keep = 0
		}
		for ; n > keep; n-- {
			weight := r[busy][n-1]*w.comeback[m][busy] + r[quiet][n-1]*w.comeback[m][quiet]
			if weight >= w.floor {
				break
			}
			w.dropped += weight
		}
		if w.rows[m] = (row{r[busy][:n], r[quiet][:n]}); n == 0 {
			w.rows = w.rows[:m]
		}
	}
}

// now returns the probability that the margin is not negative.
func (w *walk) now() float64 {
	return floats.Sum(w.rows[0][busy]) + floats.Sum(w.rows[0][quiet])
}

// ever returns the probability that it is not negative now or at any later time.
func (w *walk) ever() (p float64) {
	for m, r := range w.rows {
		p += floats.Sum(r[busy])*w.comeback[m][busy] + floats.Sum(r[quiet])*w.comeback[m][quiet]
	}
	return p
}
