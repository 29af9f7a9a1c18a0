package main

import (
	"fmt"
	"io"
	"testing"

	"github.com/stakemesh/stakemesh/bench/internal/workload"
)

// measure runs each side that opts ask for on each seed.
func measure(t *testing.T, opts options, progress io.Writer) (*report, error) {
	var workloads []*workload.Workload
	for i := range opts.seeds {
		spec := opts.spec
		spec.Seed += uint64(i)
		w, err := workload.New(spec, opts.dataDir)
		if err != nil {
			return nil, err
		}
		workloads = append(workloads, w)
	}
	floor, err := overSeeds("floor", workloads, io.Discard, func(w *workload.Workload) (workload.Trace, error) {
		return w.Floor(), nil
	})
	if err != nil {
		return nil, err
	}
	r := &report{Spec: opts.spec, Seeds: opts.seeds, FloorT95: floor.T95, floor: floor}
	if opts.spec.Corrupt > 0 {
		r.Attack = opts.attack
	}

	if opts.stakemesh {
		figures, err := overSeeds("stakemesh", workloads, progress, func(w *workload.Workload) (workload.Trace, error) {
			return w.Run(t, opts.attack.Start)
		})
		if err != nil {
			return nil, err
		}
		r.Stakemesh = &result{Figures: figures, FloorT95: floor.T95}
	}
	for _, setting := range opts.gossipsub {
		figures, err := overSeeds("gossipsub-"+string(setting), workloads, progress, func(w *workload.Workload) (workload.Trace, error) {
			return opts.baselines.get(w.Spec, setting, func() (workload.Trace, error) { return w.Run(t, setting.Start) })
		})
		if err != nil {
			return nil, err
		}
		r.addGossipSub(&result{Setting: setting, Figures: figures, FloorT95: floor.T95})
	}
	return r, nil
}

// overSeeds returns the mean figures of one side.
func overSeeds(side string, workloads []*workload.Workload, progress io.Writer, run func(*workload.Workload) (workload.Trace, error)) (workload.Figures, error) {
	var runs []workload.Figures
	for _, w := range workloads {
		var f workload.Figures
		trace, err := run(w)
		if err == nil {
			f, err = w.Figures(trace)
		}
		if err != nil {
			return f, fmt.Errorf("%s, seed %d: %w", side, w.Spec.Seed, err)
		}
		fmt.Fprintf(progress, "%s, seed %d: t50 %.0f ms, t95 %.0f ms, %.2f copies\n", side, w.Spec.Seed, f.T50, f.T95, f.Copies)
		runs = append(runs, f)
	}
	return workload.Mean(runs), nil
}
