package ours

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"

	"github.com/stakemesh/stakemesh/bilateral/chainsync"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet/quicnet"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/node"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/stake"
)

// startCorrupt puts together what package node does, with an attack between the
// chain sync and its links.
func startCorrupt(cfg node.Config, rules *praos.Network, attack Attack, random *rand.Rand) (stop func() error, err error) {
	loop, store := clock.NewLoop(cfg.Network.Start, cfg.Network.SlotLength), chain.NewMemory()
	endpoint, err := quicnet.Open(loop, quicnet.Config{Key: cfg.Key, Network: cfg.Network.Overlay.Network, Socket: cfg.Socket})
	if err != nil {
		loop.Close()
		return nil, err
	}
	stop = func() error {
		defer loop.Close()
		return endpoint.Close()
	}
	start := func() error {
		consensus, err := praos.Open(praos.Config{Network: rules, Clock: loop, Store: store})
		if err != nil {
			return err
		}
		chains, err := chainsync.New(chainsync.Config{Clock: loop, Rules: consensus.Rules(), Store: store, FinalDepth: cfg.Network.FinalDepth, Rand: random})
		if err != nil {
			return err
		}
		protocol, err := fsync.NewProtocol(fsync.ProtocolConfig{
			Bilateral: attackingSync{chains, attack},
			Overlay:   overlay.Config{Params: cfg.Network.Overlay, Clock: loop, Net: endpoint, VRF: suites.VRF, Rand: random, TicketKeys: cfg.TicketKeys},
		})
		if err != nil {
			return err
		}
		return consensus.Start(protocol)
	}
	started := make(chan error)
	loop.Post(func() { started <- start() })
	if err := <-started; err != nil {
		return nil, errors.Join(err, stop())
	}
	return stop, nil
}

// banWatch reads the honest nodes' logs, and fails the run if one bans another.
type banWatch struct {
	honest map[stake.RelayKey]bool

	mu  sync.Mutex
	err error
}

func (w *banWatch) Enabled(context.Context, slog.Level) bool { return true }
func (w *banWatch) WithAttrs([]slog.Attr) slog.Handler       { return w }
func (w *banWatch) WithGroup(string) slog.Handler            { return w }

func (w *banWatch) Handle(_ context.Context, record slog.Record) error {
	var (
		peer   stake.RelayKey
		reason error
	)
	for attr := range record.Attrs {
		switch value := attr.Value.Any().(type) {
		case stake.RelayKey:
			peer = value
		case error:
			reason = value
		}
	}
	if w.honest[peer] && errors.Is(reason, overlay.ErrBanned) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.err = fmt.Errorf("an honest node was banned: %w", reason)
	}
	return nil
}
