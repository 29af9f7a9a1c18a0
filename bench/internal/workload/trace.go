package workload

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"
)

// Never is the arrival time of a block that had not arrived when the run ended.
const Never = time.Duration(math.MaxInt64)

// Trace is all that is measured in one run.
type Trace struct {
	// Arrivals is the time from publication until a node held the whole body,
	// by measured block and node.
	Arrivals [][]time.Duration `json:"arrivals_ns"`
	// BytesSent is the UDP payload of all nodes from the first measured block
	// until one Gap after the last, idle time included.
	BytesSent int64 `json:"bytes_sent"`
}

// Figures sums up one or more traces.
type Figures struct {
	// T50 and T95 are the times in ms until that share of stake holds the whole
	// block, as means over blocks.
	T50 float64 `json:"t50_ms"`
	T95 float64 `json:"t95_ms"`
	// Copies is the bytes sent over body size × receivers × blocks.
	Copies float64 `json:"copies"`
	// Missed counts the pairs of a block and an honest node that never got it.
	Missed int `json:"missed"`
	// Curve is the time in ms until 1%, 2%, ... of stake holds the whole block,
	// as a mean over blocks. It ends at the last share that every block reached.
	Curve []float64 `json:"-"`
}

// Figures sums up a trace of this workload. It fails if a block never reached
// 95% of stake, as there is then no t95.
func (w *Workload) Figures(trace Trace) (Figures, error) {
	short := func(arrivals []time.Duration) bool { return len(arrivals) != w.Spec.Nodes }
	if len(trace.Arrivals) != w.Spec.Blocks || slices.ContainsFunc(trace.Arrivals, short) {
		return Figures{}, fmt.Errorf("the trace is not one of %d blocks and %d nodes", w.Spec.Blocks, w.Spec.Nodes)
	}
	f := Figures{Copies: float64(trace.BytesSent) / float64(w.payload())}
	var curves [][]float64
	for i, arrivals := range trace.Arrivals {
		curve := w.honest().curve(arrivals)
		if len(curve) < 95 {
			return Figures{}, fmt.Errorf("measured block %d, led by node %d, reached only %d%% of stake", i, w.Measured()[i].Leader, len(curve))
		}
		curves = append(curves, curve)
		for node, at := range arrivals {
			if at == Never && !w.Corrupt[node] {
				f.Missed++
			}
		}
	}
	f.setCurve(curves)
	return f, nil
}

// Mean returns the mean of several runs' figures, and the sum of their misses.
func Mean(runs []Figures) Figures {
	var mean Figures
	var curves [][]float64
	for _, run := range runs {
		mean.Copies += run.Copies / float64(len(runs))
		mean.Missed += run.Missed
		curves = append(curves, run.Curve)
	}
	mean.setCurve(curves)
	return mean
}

// setCurve sets the curve, T50 and T95 from the mean of curves that all reach 95%.
func (f *Figures) setCurve(curves [][]float64) {
	shortest := slices.MinFunc(curves, func(a, b []float64) int { return len(a) - len(b) })
	f.Curve = make([]float64, len(shortest))
	for i := range f.Curve {
		for _, curve := range curves {
			f.Curve[i] += curve[i]
		}
		f.Curve[i] /= float64(len(curves))
	}
	f.T50, f.T95 = f.Curve[50-1], f.Curve[95-1]
}

// curve returns the time in ms at which one block had reached 1%, 2%, ... of stake.
func (m Map) curve(arrivals []time.Duration) []float64 {
	var nodes []int
	for node, at := range arrivals {
		if at != Never {
			nodes = append(nodes, node)
		}
	}
	slices.SortFunc(nodes, func(a, b int) int { return cmp.Compare(arrivals[a], arrivals[b]) })
	var curve []float64
	var reached uint64
	total := m.TotalStake()
	for _, node := range nodes {
		reached += m.Stake[node]
		for uint64(len(curve)+1)*total <= 100*reached {
			curve = append(curve, float64(arrivals[node])/float64(time.Millisecond))
		}
	}
	return curve
}
