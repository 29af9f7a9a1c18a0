package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/cmd/stakemesh/internal/reading"
	"github.com/stakemesh/stakemesh/expander"
	"github.com/stakemesh/stakemesh/testenv"
)

type conformResult struct {
	Parties           int             `json:"parties"`
	Slots             clock.Slot      `json:"slots"`
	Refresh           clock.Slot      `json:"refresh"`
	Hops              int             `json:"hops"`
	Runs              int             `json:"runs"`
	Violations        int             `json:"violations"`
	NotImproving      int             `json:"not_improving"`
	SyncDelay         clock.Slot      `json:"delta_sync"`
	TightestDeltaSync clock.Slot      `json:"tightest_delta_sync"`
	EclipseBudget     float64         `json:"eclipse_budget"`
	MaxEclipsedStake  float64         `json:"max_eclipsed_stake"`
	FirstDifference   *trial          `json:"first_difference,omitempty"`
	Theorem           expander.Bounds `json:"theorem"`
	Trials            []trial         `json:"trials"`
	FailedClaims      int             `json:"failed_claims"`
	Suites            []suiteResult   `json:"suites"`
	reading.Reading
}

// sumUp leaves out the suites and the runs that were never started.
func sumUp(cfg testenv.Config, checks []suiteResult, trials []trial, slots clock.Slot, theorem expander.Bounds) conformResult {
	trials = slices.DeleteFunc(trials, func(t trial) bool { return !t.done })
	r := conformResult{
		Parties: cfg.Stake.Len(), Slots: slots, Refresh: cfg.Overlay.Refresh, Hops: cfg.Hops, Runs: len(trials),
		SyncDelay: cfg.SyncDelay, EclipseBudget: cfg.EclipseBudget.Float64(), Theorem: theorem, Trials: trials, Suites: []suiteResult{},
	}
	for _, s := range checks {
		if s.done {
			r.Suites, r.FailedClaims = append(r.Suites, s), r.FailedClaims+len(s.Failures)
		}
	}
	r.count(trials)
	return r
}

func (r *conformResult) count(trials []trial) {
	for i, t := range trials {
		if t.NotImproving != "" { // nothing is promised to such a run, so its figures say nothing
			r.NotImproving++
			continue
		}
		r.TightestDeltaSync, r.MaxEclipsedStake = max(r.TightestDeltaSync, t.TightestDeltaSync), max(r.MaxEclipsedStake, t.MaxEclipsedStake)
		if t.Difference != nil {
			if r.Violations++; r.FirstDifference == nil {
				r.FirstDifference = &trials[i]
			}
		}
	}
}

func (r conformResult) print(w io.Writer) error {
	if r.Runs > 0 {
		if err := r.printRuns(w); err != nil {
			return err
		}
	}
	var verdicts []string
	if len(r.Suites) > 0 {
		verdicts = append(verdicts, r.suitesVerdict())
	}
	if r.Runs > 0 {
		verdicts = append(verdicts, r.verdict())
	}
	_, err := fmt.Fprintln(w, strings.Join(verdicts, "\n"))
	return err
}

func (r conformResult) printRuns(w io.Writer) error {
	if err := printReading(w, r.Reading); err != nil {
		return err
	}
	format := "%d runs among %d parties, each of %d slots with a refresh every %d\n\n"
	if r.Runs == 1 {
		format = "%d run among %d parties, of %d slots with a refresh every %d\n\n"
	}
	fmt.Fprintf(w, format, r.Runs, r.Parties, r.Slots, r.Refresh)
	rows := [][]string{{"adversary", "runs", "violations", "tightest Δ_sync", "most stake eclipsed"}}
	for _, attack := range adversaries() {
		if trials := slices.DeleteFunc(slices.Clone(r.Trials), func(t trial) bool { return t.Adversary != attack.name }); len(trials) > 0 {
			var part conformResult
			part.count(trials)
			rows = append(rows, []string{
				attack.name, fmt.Sprint(len(trials)), fmt.Sprint(part.Violations), fmt.Sprint(part.TightestDeltaSync), percent(part.MaxEclipsedStake),
			})
		}
	}
	theorem := []string{"Theorem 3.5", "", "", fmt.Sprint(r.Theorem.SyncDelay), percent(r.Theorem.Lambda)}
	if r.Theorem.Hops == 0 {
		theorem[3] = "none"
	}
	if r.Theorem.Vacuous {
		theorem[4] += " (bounds nothing)"
	}
	if err := printTable(w, append(rows, []string{"allowed", "", "", fmt.Sprint(r.SyncDelay), percent(r.EclipseBudget)}, theorem)); err != nil {
		return err
	}
	_, err := fmt.Fprintln(w)
	return err
}

func (r conformResult) suitesVerdict() string {
	var names []string
	var failures strings.Builder
	for _, s := range r.Suites {
		if names = append(names, s.Name); len(s.Failures) > 0 {
			fmt.Fprintf(&failures, "In the suite %s, these claims failed:\n  %s\nTo repeat it, add: --runs 0 --seed %d --suites %[1]s\n",
				s.Name, strings.Join(s.Failures, "\n  "), s.Seed)
		}
	}
	return cmp.Or(failures.String(), fmt.Sprintf("No claim failed in these suites: %s.", strings.Join(names, ", ")))
}

func (r conformResult) verdict() string {
	if t := r.FirstDifference; t != nil {
		d := t.Difference
		return fmt.Sprintf("First difference: round %d, party %q, %s: %s.\n%s\n\nA difference showed in %d of %d runs.",
			d.Round, d.Party, d.Cause, d.Detail, t.repeat(), r.Violations, r.Runs)
	}
	if i := slices.IndexFunc(r.Trials, func(t trial) bool { return t.NotImproving != "" }); i >= 0 {
		return fmt.Sprintf("First lapse: %s.\n%s\n\nNo fault of the protocol was found, but %d of %d runs prove nothing: their environment was not H-improving.",
			r.Trials[i].NotImproving, r.Trials[i].repeat(), r.NotImproving, r.Runs)
	}
	return "In these runs, honest parties fetched the same from πsync as from Fsync, held the links that their\n" +
		"tickets imply, stored only checked blocks and missed no wake-up. That is evidence, and no proof."
}

func (t trial) repeat() string {
	return fmt.Sprintf("To repeat it, add: --suites none --runs 1 --seed %d --adversary %s --environment %s --bilateral %s", t.Seed, t.Adversary, t.Environment, t.Bilateral)
}
