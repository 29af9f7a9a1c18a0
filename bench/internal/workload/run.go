package workload

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// Side is a running network of one protocol's nodes.
type Side interface {
	// Publish hands a block to its leader.
	Publish(Block) error
	// Close stops every node and waits for it.
	Close() error
}

// Start starts a side's nodes on the network. Their links have one Gap to come
// up. The side calls arrived, from any goroutine, when a node hands a whole body
// to its application.
type Start func(w *Workload, network *Network, arrived func(node int, body []byte)) (Side, error)

// Run carries the workload on one side, in virtual time: a busy machine moves no
// figure, and CPU time is free. It takes t because only a test can have virtual
// time.
func (w *Workload) Run(t *testing.T, start Start) (trace Trace, err error) {
	synctest.Test(t, func(*testing.T) { trace, err = w.run(start) })
	return trace, err
}

func (w *Workload) run(start Start) (_ Trace, err error) {
	network := newNetwork(w)
	defer network.close()
	log := &arrivalLog{workload: w}
	side, err := start(w, network, log.arrived)
	if err != nil {
		return Trace{}, fmt.Errorf("starting the nodes: %w", err)
	}
	defer func() { err = errors.Join(err, side.Close()) }()

	time.Sleep(Gap)
	var warmUpBytes int64
	for i, block := range w.Blocks {
		if i == WarmUp {
			warmUpBytes = network.bytesSent()
		}
		next := time.After(Gap)
		log.publish(block)
		if err := side.Publish(block); err != nil {
			return Trace{}, fmt.Errorf("publishing block %d at node %d: %w", i, block.Leader, err)
		}
		<-next
	}
	log.mu.Lock()
	defer log.mu.Unlock()
	trace := Trace{BytesSent: network.bytesSent() - warmUpBytes}
	for _, arrivals := range log.arrivals[WarmUp:] {
		trace.Arrivals = append(trace.Arrivals, slices.Clone(arrivals))
	}
	return trace, log.err
}

// arrivalLog notes when each node first holds each body, byte for byte.
type arrivalLog struct {
	workload *Workload

	mu        sync.Mutex
	published []time.Time
	arrivals  [][]time.Duration
	err       error
}

func (l *arrivalLog) publish(block Block) {
	l.mu.Lock()
	defer l.mu.Unlock()
	arrivals := slices.Repeat([]time.Duration{Never}, l.workload.Spec.Nodes)
	arrivals[block.Leader] = 0
	l.published, l.arrivals = append(l.published, time.Now()), append(l.arrivals, arrivals)
}

func (l *arrivalLog) arrived(node int, body []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, at := range l.published {
		if bytes.Equal(body, l.workload.Blocks[i].Body) {
			l.arrivals[i][node] = min(l.arrivals[i][node], time.Since(at))
			return
		}
	}
	l.err = fmt.Errorf("node %d was handed a body of %d bytes that no leader published", node, len(body))
}
