// Package workload is the part of the benchmark that both sides share: where
// the nodes are, who leads which block, the simulated network, and how a run
// is measured. It knows nothing of either protocol.
package workload

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// The fixed parts of the workload.
const (
	// BitsPerSecond is every node's capacity, up and down.
	BitsPerSecond = 50_000_000
	// WarmUp is the number of blocks that are sent before any is measured, so
	// that congestion windows and meshes are those of a running network.
	WarmUp = 3
	// Gap is the time from one block to the next, and from the start of the
	// nodes to the first block.
	Gap = 20 * time.Second
	// MinSize is the smallest body. Shorter random bodies might be equal.
	MinSize = 32
)

// Spec names a workload. Equal specs give equal maps, leaders and bodies.
type Spec struct {
	Map     string  `json:"map"` // Cardano or Globe
	Nodes   int     `json:"nodes"`
	Size    int     `json:"size_bytes"` // of a body
	Blocks  int     `json:"blocks"`     // measured, after the warm-up
	Loss    float64 `json:"loss"`       // the share of packets that is lost
	Seed    uint64  `json:"seed"`
	Corrupt float64 `json:"corrupt,omitempty"` // the share of stake that attacks
}

// Block is a body and the node that publishes it.
type Block struct {
	Leader int
	Body   []byte
}

// Workload is what a side is asked to carry.
type Workload struct {
	Spec Spec
	Map  Map
	// Corrupt marks the nodes that attack.
	Corrupt map[int]bool
	// Blocks holds the warm-up blocks, then the measured ones.
	Blocks []Block
}

// New draws the workload of a spec. The Cardano map is read from dataDir.
func New(spec Spec, dataDir string) (*Workload, error) {
	if err := spec.check(); err != nil {
		return nil, err
	}
	w := &Workload{Spec: spec}
	switch spec.Map {
	case Cardano:
		var err error
		if w.Map, err = readMap(dataDir, spec.Nodes); err != nil {
			return nil, err
		}
	case Globe:
		w.Map = generateMap(spec.Nodes, w.Rand("map"))
	default:
		return nil, fmt.Errorf("map %q is unknown: use %s or %s", spec.Map, Cardano, Globe)
	}
	w.corrupt()
	leaders, bodies := w.Rand("leaders"), w.Source("bodies")
	for range WarmUp + spec.Blocks {
		body := make([]byte, spec.Size)
		_, _ = bodies.Read(body) // ChaCha8 never fails
		w.Blocks = append(w.Blocks, Block{Leader: w.honest().pick(leaders), Body: body})
	}
	return w, nil
}

func (s Spec) check() error {
	switch {
	case s.Nodes < 2:
		return fmt.Errorf("%d nodes: a network has at least 2", s.Nodes)
	case s.Size < MinSize:
		return fmt.Errorf("a body of %d bytes: the least is %d", s.Size, MinSize)
	case s.Blocks < 1:
		return errors.New("no block to measure: the least is 1")
	case !(s.Corrupt >= 0 && s.Corrupt < 1):
		return fmt.Errorf("a corrupt share of %v: give one from 0 to below 1, such as 0.3", s.Corrupt)
	case !(s.Loss >= 0 && s.Loss < 1):
		return fmt.Errorf("a loss of %v: give a share from 0 to below 1, such as 0.01", s.Loss)
	}
	return nil
}

// Rand returns the seed's random stream for one purpose. Streams are apart, so
// what one side draws moves nothing that the other sees.
func (w *Workload) Rand(purpose string) *rand.Rand {
	return rand.New(w.Source(purpose))
}

// Source is the stream behind Rand, from which bytes can be read.
func (w *Workload) Source(purpose string) *rand.ChaCha8 {
	return rand.NewChaCha8(sha256.Sum256(fmt.Appendf(nil, "%d/%s", w.Spec.Seed, purpose)))
}

// Measured returns the blocks that follow the warm-up.
func (w *Workload) Measured() []Block { return w.Blocks[WarmUp:] }

// Floor returns the trace of a leader that could send to everyone directly, each
// at its full rate. No protocol is faster.
func (w *Workload) Floor() Trace {
	transfer := time.Duration(w.Spec.Size) * 8 * time.Second / BitsPerSecond
	trace := Trace{BytesSent: w.payload()}
	for _, block := range w.Measured() {
		arrivals := make([]time.Duration, w.Spec.Nodes)
		for node := range arrivals {
			if node != block.Leader {
				arrivals[node] = w.Map.Delay[block.Leader][node] + transfer
			}
		}
		trace.Arrivals = append(trace.Arrivals, arrivals)
	}
	return trace
}

// payload is one copy of each measured body for each receiver.
func (w *Workload) payload() int64 {
	return int64(w.Spec.Size) * int64(w.Spec.Nodes-1) * int64(w.Spec.Blocks)
}
