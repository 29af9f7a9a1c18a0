package node

import (
	"context"
	"fmt"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
)

// Consensus is event-driven protocol code, such as a Praos node. A [Host] runs
// it as a simulation does: its methods are called from the events of its clock.
type Consensus interface {
	// Rules is asked once, before Start.
	Rules() chain.Rules
	// Start hands over the network layer. It calls Setup on it, with the chain
	// that the store names.
	Start(sync fsync.Sync) error
	// Close is the last call, and comes even if Start failed or never ran.
	Close()
}

// Host runs a [Consensus] and the network layer below it on one event loop. It
// is safe for concurrent use, but that loop must not call Close or any method
// that takes a context.
type Host struct{ *shell }

// OpenHost starts the consensus code that open makes, which stands in for
// Config.Rules and Config.Epochs. Open may block and use the store, but must not
// schedule events before Start. The context bounds the start alone: the host runs
// until it is closed.
func OpenHost(ctx context.Context, cfg Config, open func(clock.Clock, chain.Store) (Consensus, error)) (*Host, error) {
	cfg, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	if cfg.Rules != nil || len(cfg.Epochs) > 0 || open == nil {
		return nil, fmt.Errorf("%w: a host takes its Rules and Epochs from its Consensus", ErrConfig)
	}
	s, err := openShell(ctx, cfg, open)
	if err != nil {
		return nil, err
	}
	return &Host{s}, nil
}
