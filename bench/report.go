package main

import (
	"encoding/json"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/stakemesh/stakemesh/bench/internal/gossipsub"
	"github.com/stakemesh/stakemesh/bench/internal/ours"
	"github.com/stakemesh/stakemesh/bench/internal/workload"
)

// report is what the command prints. Figures are means over the seeds.
type report struct {
	workload.Spec
	Attack    ours.Attack `json:"attack,omitempty"`
	Seeds     int         `json:"seeds"`
	FloorT95  float64     `json:"floor_t95_ms"`
	Stakemesh *result     `json:"stakemesh,omitempty"`
	// GossipSub is the one of Settings with the lower t95.
	GossipSub *result   `json:"gossipsub,omitempty"`
	Settings  []*result `json:"gossipsub_settings,omitempty"`

	floor workload.Figures
}

// result is the figures of one side.
type result struct {
	Setting gossipsub.Setting `json:"setting,omitempty"`
	workload.Figures
	FloorT95 float64 `json:"floor_t95_ms"`
}

func (r *report) addGossipSub(setting *result) {
	r.Settings = append(r.Settings, setting)
	if r.GossipSub == nil || setting.T95 < r.GossipSub.T95 {
		r.GossipSub = setting
	}
}

// row is a line of the table, and a curve.
type row struct {
	name string
	workload.Figures
}

func (r *report) rows() []row {
	rows := []row{{"floor", r.floor}}
	if r.Stakemesh != nil {
		rows = append(rows, row{"stakemesh", r.Stakemesh.Figures})
	}
	for _, s := range r.Settings {
		rows = append(rows, row{"gossipsub-" + string(s.Setting), s.Figures})
	}
	return rows
}

func (r *report) writeJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(r)
}

func (r *report) writeTable(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprintf(table, "%d nodes on the %s map, %d blocks of %d bytes, %g%% loss, seeds %d to %d\n\n",
		r.Nodes, r.Map, r.Blocks, r.Size, 100*r.Loss, r.Seed, r.Seed+uint64(r.Seeds)-1)
	if r.Attack != "" {
		fmt.Fprintf(table, "%g%% of stake attacks (%s); the figures are of honest stake\n\n", 100*r.Corrupt, r.Attack)
	}
	fmt.Fprintln(table, "\tt50 (ms)\tt95 (ms)\tcopies\tmissed")
	for _, row := range r.rows() {
		fmt.Fprintf(table, "%s\t%.0f\t%.0f\t%.2f\t%d\n", row.name, row.T50, row.T95, row.Copies, row.Missed)
	}
	if ours, theirs := r.Stakemesh, r.GossipSub; ours != nil && theirs != nil {
		fmt.Fprintf(table, "stakemesh / gossipsub-%s\t%.2f\t%.2f\t%.2f\t\n",
			theirs.Setting, ours.T50/theirs.T50, ours.T95/theirs.T95, ours.Copies/theirs.Copies)
	}
	return table.Flush()
}

// curves returns stake reached against time, as CSV.
func (r *report) curves() []byte {
	csv := []byte("side,stake_percent,ms\n")
	for _, row := range r.rows() {
		for i, ms := range row.Curve {
			csv = fmt.Appendf(csv, "%s,%d,%.1f\n", row.name, i+1, ms)
		}
	}
	return csv
}
