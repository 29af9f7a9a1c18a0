package cometbft

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/node"
	"github.com/cometbft/cometbft/p2p"

	"github.com/stakemesh/stakemesh/adapters/cometbft/internal/peers"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/stake"
)

// Reactor chooses the peers of one node, and starts and stops with it. It is not itself a
// p2p.Reactor: add it to the node with [Reactor.Install].
type Reactor struct {
	cfg     Config
	nodeCfg *config.Config
	guests  int
	named   []stake.RelayKey // the peers that config.toml names
	keys    []fvrf.SecretKey

	// Set by Install.
	failure  error
	logger   log.Logger
	dialler  *dialler
	exchange *exchange
	watcher  *watcher

	// Set by start.
	core   *core
	loop   atomic.Pointer[clock.Loop]
	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

// New returns the reactor for a node, with the ticket keys that lie beside its node key.
// A node that has none picks peers by stake too, but is their guest.
func New(nodeCfg *config.Config, cfg Config) (*Reactor, error) {
	cfg, err := cfg.complete()
	if err != nil {
		return nil, fmt.Errorf("stakemesh: %w", err)
	}
	if nodeCfg == nil || nodeCfg.P2P == nil {
		return nil, errors.New("stakemesh: the node's configuration is missing")
	}
	keys, err := loadTicketKeys(filepath.Dir(nodeCfg.NodeKeyFile()))
	if err != nil {
		return nil, fmt.Errorf("stakemesh: %w", err)
	}
	whole, network := *nodeCfg, *nodeCfg.P2P
	whole.P2P = &network
	r := &Reactor{cfg: cfg, nodeCfg: &whole, guests: network.MaxNumInboundPeers, keys: keys}
	if !network.SeedMode {
		network.MaxNumInboundPeers += peers.Reserve
	}
	for _, peer := range slices.Concat(items(network.PersistentPeers), items(network.UnconditionalPeerIDs), items(network.PrivatePeerIDs)) {
		r.named = append(r.named, relayKey(idOf(peer)))
	}
	return r, nil
}

// NodeConfig returns the configuration to make the node with: a copy of that given to
// [New], which allows more inbound peers. CometBFT turns a peer away before any reactor
// sees it, so the reactor takes over the limit, and applies it to guests alone.
func (r *Reactor) NodeConfig() *config.Config { return r.nodeCfg }

// Install is the node.Option that adds the reactor, through node.CustomReactors. It
// replaces the reactor named PEX, and wraps that named BLOCKSYNC. Should it fail, the
// node's Start says why. A seed node is left as it is.
func (r *Reactor) Install(n *node.Node) {
	if r.nodeCfg.P2P.SeedMode {
		return
	}
	h := &hooks{r: r}
	if err := r.attach(n); err != nil {
		h.r = &Reactor{failure: fmt.Errorf("stakemesh: %w", err)}
	} else {
		node.CustomReactors(map[string]p2p.Reactor{"PEX": r.exchange, "BLOCKSYNC": syncGuard{r.dialler.sw.Reactors()["BLOCKSYNC"], r}})(n)
	}
	h.BaseReactor = *p2p.NewBaseReactor("Stakemesh", h)
	node.CustomReactors(map[string]p2p.Reactor{"STAKEMESH": h})(n)
}

func (r *Reactor) attach(n *node.Node) error {
	sw, isSwitch := any(n.Switch()).(*p2p.Switch) // from v0.39 it is an interface
	switch {
	case r.dialler != nil:
		return errors.New("this reactor already has a node: call New for each")
	case n.Config().P2P != r.nodeCfg.P2P:
		return errors.New("the node was made with another configuration: pass the reactor's NodeConfig to NewNode")
	case !isSwitch:
		return errors.New("the node does not use CometBFT's own transport: switch libp2p off")
	}
	env, err := n.ConfigureRPC() // the only way to the state store
	if err != nil {
		return err
	}
	r.logger = n.Logger.With("module", "stakemesh")
	r.dialler = &dialler{sw: sw, self: n.NodeInfo().ID(), logger: r.logger, persistent: items(r.nodeCfg.P2P.PersistentPeers)}
	r.exchange = newExchange(r.nodeCfg.P2P, r.dialler, n.Logger.With("module", "pex"))
	r.watcher = &watcher{
		history:    history{cfg: r.cfg, genesis: n.GenesisDoc(), blocks: n.BlockStore(), states: env.StateStore},
		app:        n.ProxyApp().Query(),
		catchingUp: n.ConsensusReactor().WaitSync,
	}
	return nil
}

// Status returns a snapshot. It is empty unless the node is running.
func (r *Reactor) Status() (s Status) {
	r.do(func(c *core) { s = c.status() })
	return s
}

func (r *Reactor) start() error {
	if r.failure != nil {
		return r.failure
	}
	var ctx context.Context
	ctx, r.cancel = context.WithCancel(context.Background())
	genesis, network := r.watcher.history.genesis, r.nodeCfg.P2P
	loop := clock.NewLoop(genesis.GenesisTime, r.cfg.Refresh)
	var seed [32]byte
	_, _ = cryptorand.Read(seed[:]) // it never fails
	r.core = &core{
		cfg:         r.cfg,
		chainID:     genesis.ChainID,
		clock:       loop,
		rand:        rand.New(rand.NewChaCha8(seed)),
		keys:        r.keys,
		wantPEX:     network.PexReactor,
		wantsHiding: !network.PexReactor && len(items(network.PersistentPeers)) > 0,
		connected:   loop.Now(),
		advanced:    loop.Now(),
	}
	loop.Post(func() {
		r.core.table = peers.New(peers.Config{
			Clock:  loop,
			Rand:   r.core.rand,
			Self:   relayKey(r.dialler.self),
			Guests: r.guests,
			Dial: func(to stake.Relay, done func()) {
				go func() {
					if r.awaitReactors(ctx) {
						r.dialler.dialString(to.Address, peers.Drawn)
					}
					loop.Post(done)
				}()
			},
		})
	})
	r.loop.Store(loop)
	r.updateView(ctx, time.Now())
	r.every(ctx, func(now time.Time) {
		height := r.watcher.history.blocks.Height()
		r.do(func(c *core) { c.noteHeight(height) })
		if r.watcher.due(now) {
			r.updateView(ctx, now)
		}
	})
	r.every(ctx, func(now time.Time) { r.exchange.run(r.reviewPEX(), now) })
	r.every(ctx, (&reporter{logger: r.logger, status: r.Status, period: r.cfg.Refresh}).report)
	return nil
}

func (r *Reactor) stop() {
	if loop := r.loop.Load(); loop != nil {
		r.cancel()
		r.tasks.Wait()
		loop.Close()
	}
}

// awaitReactors reports whether all reactors have started. The switch starts them in any
// order, and consensus ignores for good a peer that comes before it. A reactor counts as
// running from the beginning of its start, so the address book is waited for as well.
func (r *Reactor) awaitReactors(ctx context.Context) bool {
	for _, other := range r.dialler.sw.Reactors() {
		for !other.IsRunning() || !r.exchange.loaded.Load() {
			select {
			case <-ctx.Done():
				return false
			case <-time.After(10 * time.Millisecond):
			}
		}
	}
	return ctx.Err() == nil
}

// every calls f once in each poll period, on a goroutine of its own.
func (r *Reactor) every(ctx context.Context, f func(now time.Time)) {
	r.tasks.Go(func() {
		ticker := time.NewTicker(pollPeriod)
		defer ticker.Stop()
		for r.awaitReactors(ctx) {
			f(time.Now())
			select {
			case <-ctx.Done():
			case <-ticker.C:
			}
		}
	})
}

func (r *Reactor) updateView(ctx context.Context, now time.Time) {
	v := r.watcher.view(ctx, now)
	r.do(func(c *core) {
		if err := c.setView(v); err != nil {
			c.view.problems = append(v.problems, err.Error())
		}
	})
	r.reviewPEX()
}

func (r *Reactor) reviewPEX() (e errand) {
	r.do(func(c *core) {
		e = c.reviewPEX()
		r.exchange.on.Store(e.on)
	})
	return e
}
