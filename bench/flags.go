package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/stakemesh/stakemesh/bench/internal/gossipsub"
	"github.com/stakemesh/stakemesh/bench/internal/ours"
	"github.com/stakemesh/stakemesh/bench/internal/workload"
)

// options is the command line.
type options struct {
	spec       workload.Spec // of the first seed
	seeds      int
	dataDir    string
	stakemesh  bool
	attack     ours.Attack
	gossipsub  []gossipsub.Setting
	baselines  baselines
	json       bool
	curve      string
	cpuProfile string
}

func parseFlags(args []string, help io.Writer) (options, error) {
	var o options
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	size := flags.String("size", "88KiB", "body size, in B, KiB or MiB")
	flags.IntVar(&o.spec.Nodes, "nodes", 100, "number of nodes")
	flags.IntVar(&o.spec.Blocks, "blocks", 10, "blocks to measure, after 3 that warm up")
	flags.Uint64Var(&o.spec.Seed, "seed", 1, "seed of the leaders, the bodies, the links and the globe map")
	flags.IntVar(&o.seeds, "seeds", 1, "report the mean of this many seeds, from --seed on")
	flags.Float64Var(&o.spec.Loss, "loss", 0, "share of packets that is lost, such as 0.01")
	flags.Float64Var(&o.spec.Corrupt, "corrupt", 0, "share of stake that attacks, such as 0.3; needs --only stakemesh")
	attack := flags.String("attack", string(ours.Withhold), "what corrupt nodes do: withhold, lure or forge")
	flags.StringVar(&o.spec.Map, "map", workload.Cardano, "cardano (read from --data) or globe (drawn from the seed)")
	flags.StringVar(&o.dataDir, "data", "../../shared/data/network", "`folder` of nodes.csv and rtt.csv")
	only := flags.String("only", "", "run one `side`: stakemesh or gossipsub")
	setting := flags.String("gossipsub", "both", "GossipSub's `setting`: library, ethereum, or both to compare with the better")
	flags.StringVar((*string)(&o.baselines), "baselines", "", "keep GossipSub's runs in this `folder`, and reuse those that are there")
	flags.BoolVar(&o.json, "json", false, "print JSON")
	flags.StringVar(&o.curve, "curve", "", "write stake reached against time to this CSV `file`")
	flags.StringVar(&o.cpuProfile, "cpuprofile", "", "write a CPU profile to this `file`")

	flags.SetOutput(io.Discard)
	err := flags.Parse(args)
	if errors.Is(err, flag.ErrHelp) {
		flags.SetOutput(help)
		flags.Usage()
	}
	switch {
	case err != nil:
		return o, err
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q: see --help", flags.Arg(0))
	case o.seeds < 1:
		return o, fmt.Errorf("--seeds %d: the least is 1", o.seeds)
	case o.spec.Corrupt != 0 && *only != "stakemesh":
		return o, errors.New("--corrupt needs --only stakemesh: the attacks are on stripes")
	}
	if o.attack, err = ours.ParseAttack(*attack); err != nil {
		return o, fmt.Errorf("--attack: %w", err)
	}
	if o.spec.Size, err = parseSize(*size); err != nil {
		return o, err
	}
	switch s := gossipsub.Setting(*setting); s {
	case "both":
		o.gossipsub = []gossipsub.Setting{gossipsub.Library, gossipsub.Ethereum}
	case gossipsub.Library, gossipsub.Ethereum:
		o.gossipsub = []gossipsub.Setting{s}
	default:
		return o, fmt.Errorf("--gossipsub %q: use library, ethereum or both", s)
	}
	switch *only {
	case "":
		o.stakemesh = true
	case "stakemesh":
		o.stakemesh, o.gossipsub = true, nil
	case "gossipsub":
	default:
		return o, fmt.Errorf("--only %q: use stakemesh or gossipsub", *only)
	}
	return o, nil
}

// parseSize reads a size such as 512KiB.
func parseSize(text string) (int, error) {
	const most = 16 << 20 // a link carries little more in the time between blocks, at GossipSub's 6 copies
	digits := strings.TrimRight(text, "BKMi")
	unit, known := map[string]uint64{"": 1, "B": 1, "KiB": 1 << 10, "MiB": 1 << 20}[text[len(digits):]]
	n, err := strconv.ParseUint(digits, 10, 32)
	if !known || err != nil || n*unit > most {
		return 0, fmt.Errorf("--size %q: give a whole number of B, KiB or MiB up to 16MiB, such as 88KiB", text)
	}
	return int(n * unit), nil
}
