package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

func addJSONFlag(cmd *cobra.Command, asJSON *bool) {
	cmd.Flags().BoolVar(asJSON, "json", false, "print one JSON object instead of a table")
}

func addSeedFlag(cmd *cobra.Command, seed *uint64) {
	cmd.Flags().Uint64Var(seed, "seed", 1, "the same seed gives the same output")
}

// addShareFlag adds a flag that takes 0.3, 30% and 3/10 alike. Its default is
// what share holds.
func addShareFlag(cmd *cobra.Command, share *stake.Share, name, usage string) {
	cmd.Flags().Var(shareValue{share}, name, usage)
}

type shareValue struct{ *stake.Share }

func (v shareValue) Set(text string) error { return v.UnmarshalText([]byte(text)) }
func (shareValue) Type() string            { return "share" }

// overlayFlags are --degree, --refresh and --min-stake.
type overlayFlags struct {
	degree   int
	refresh  int64
	minStake stake.Share
}

// register adds the flags, with the given default for --refresh.
func (f *overlayFlags) register(cmd *cobra.Command, refresh clock.Slot) {
	cmd.Flags().IntVar(&f.degree, "degree", overlay.DefaultParams(1).Degree, "d: how many refresh periods a ticket lives")
	cmd.Flags().Int64Var(&f.refresh, "refresh", int64(refresh), "r: slots between two draws of tickets")
	addShareFlag(cmd, &f.minStake, "min-stake", "α_min: the stake that earns one ticket a draw (default 1/parties)")
}

// params returns the checked parameters for a network of so many parties.
func (f *overlayFlags) params(cmd *cobra.Command, parties int) (overlay.Params, error) {
	params := overlay.DefaultParams(parties)
	params.Degree, params.Refresh = f.degree, clock.Slot(f.refresh)
	if cmd.Flags().Changed("min-stake") {
		if f.minStake.IsZero() {
			return params, errors.New("--min-stake must be above 0")
		}
		params.MinStake = f.minStake
	}
	return params, params.Check()
}

// noArgs refuses a stray argument, and names the flag that takes a file if there is one.
func noArgs(cmd *cobra.Command, args []string) error {
	if len(args) == 0 || cmd.HasSubCommands() {
		return cobra.NoArgs(cmd, args)
	}
	hint := fmt.Sprintf("see '%s --help'", cmd.CommandPath())
	for _, name := range []string{"stake", "dir", "config"} {
		if cmd.Flags().Lookup(name) != nil {
			hint = fmt.Sprintf("did you mean --%s %s?", name, plain(args[0]))
			break
		}
	}
	return fmt.Errorf("%s takes flags only, and %q is none: %s", cmd.Name(), args[0], hint)
}
