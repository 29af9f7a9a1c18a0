// Command stakemesh simulates, tests, tunes and runs stake-weighted networks.
// Run "stakemesh help" for its commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

// Exit codes.
const (
	exitOK          = 0
	exitFailed      = 1   // a violation, or a goal that cannot be met
	exitBadInput    = 2   // bad input or usage
	exitInterrupted = 130 // stopped by a signal before it had a result
)

// errFailed is returned, or wrapped, by a command whose check does not hold.
// Returned bare it prints nothing: the command has given its verdict.
var errFailed = errors.New("failed")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// run runs one command line, and returns its exit code.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(append([]string{}, args...)) // given nil, cobra would read os.Args
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.ExecuteContext(ctx)
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, context.Canceled):
		fmt.Fprintln(stderr, "stakemesh: interrupted")
		return exitInterrupted
	case err == errFailed: //nolint:errorlint // only the bare error is silent
		return exitFailed
	}
	fmt.Fprintln(stderr, "stakemesh:", err)
	if errors.Is(err, errFailed) {
		return exitFailed
	}
	return exitBadInput
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "stakemesh",
		Short:         "Simulate, test, tune and run the network layer of a proof-of-stake chain",
		Example:       "  stakemesh sim\n  stakemesh tune --stake validators.json\n  stakemesh devnet",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see '%s --help'", err, cmd.CommandPath())
	})
	root.AddCommand(
		// Simulate and test.
		newSimCommand(),
		newConformCommand(),

		// Tune.
		newStakeCommand(),
		newTuneCommand(),
		newSettleCommand(),

		// Run a network.
		newDevnetCommand(),
		newKeygenCommand(),
		newGenesisCommand(),
		newNodeCommand(),
		newStatusCommand(),
		newSubmitCommand(),
		newCheckpointCommand(),

		// Agree.
		newAgreeCommand(),

		newVersionCommand(),
	)
	return root
}
