package praos

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/praos/internal/memo"
)

// Config describes a node. Network, Clock and Store are required.
type Config struct {
	Network *Network
	// Clock drives the node. Its Now is also read by [Node.Rules], from any goroutine.
	Clock clock.Clock
	// Store holds the blocks. The node alone sets its root and its tip.
	Store chain.Store

	// Keys make the node a producer. Without them it checks and relays.
	Keys *Keys
	// Records outlives the node. Without it, a restart checks the whole chain
	// again, and can sign a slot twice if the block was lost: deployed nodes need it.
	Records Records
	// Checkpoint is a trusted block. If the store's chain does not hold it, the
	// node starts from it instead. Either way it is never rolled back. One that is
	// older than the store's oldest block cannot be looked for, and is passed over.
	Checkpoint *Checkpoint

	// Payload returns the body of a block on parent. It is called from offloaded
	// work. If it is nil, or its body is invalid, the block is empty.
	Payload func(parent *State, slot clock.Slot) []byte
	// OnChange is called, in an event, after each change of the node's chain.
	OnChange func(Change)
	// OnStop is called, in an event, if the node closes itself because its store,
	// its records or its Fsync failed.
	OnStop func(error)
	// Logger receives refusals and warnings. It may be nil.
	Logger *slog.Logger
}

// Open returns a node whose chain is the one in the store, or starts one there.
// It reads and writes at once, so call it before the clock's events run or from
// offloaded work. The node does nothing until [Node.Start].
func Open(cfg Config) (*Node, error) {
	switch {
	case cfg.Network == nil || cfg.Clock == nil || cfg.Store == nil:
		return nil, errors.New("a Praos node needs a network, a clock and a store")
	case cfg.Network.origin == nil:
		return nil, errors.New("a Praos node needs a network that NewNetwork made")
	case cfg.Checkpoint != nil && (cfg.Checkpoint.state == nil || cfg.Checkpoint.state.network.id != cfg.Network.id):
		return nil, fmt.Errorf("%w: it is not of this network", ErrInvalidCheckpoint)
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	n := &Node{
		cfg: cfg, network: cfg.Network, params: &cfg.Network.params,
		refusals: memo.New[chain.ID, error](rememberedRefusals),
		producer: producer{keys: cfg.Keys},
	}
	n.rules = newRules(cfg.Network, cfg.Clock, n.walker())
	var err error
	if n.signed, err = n.network.loadSigned(cfg.Records); err != nil {
		return nil, err
	}
	w, err := n.restore()
	if err != nil {
		return nil, err
	}
	n.setWindow(w)
	for _, s := range w { // all that is left of the guard if the records are lost
		if cfg.Keys != nil && s.header.Issuer == string(cfg.Keys.Party) {
			n.signed = max(n.signed, s.header.Slot)
		}
	}
	return n, nil
}

// restore returns the window of the store's chain.
func (n *Node) restore() (window, error) {
	root, tip, err := n.cfg.Store.Ends()
	if errors.Is(err, chain.ErrNotFound) {
		return n.plant(n.cfg.Checkpoint)
	} else if err != nil {
		return nil, fmt.Errorf("read the store: %w", err)
	}
	if root.Height == 0 && root.ID != n.network.origin.header.ID {
		return nil, fmt.Errorf("the store holds the chain of another network: %w", ErrWrongGenesis)
	}
	base, err := n.base(root)
	if err != nil {
		return nil, err
	}
	if base == nil {
		return n.plant(n.cfg.Checkpoint)
	}
	w := window{base}
	if tip.ID != base.header.ID {
		if w, _, err = n.walker().follow(w, tip); err != nil {
			return nil, fmt.Errorf("check the store's chain from %s: %w", base.Chain(), err)
		}
	}
	// A checkpoint binds from now on, given or not, and a long replay is not repeated.
	if base.header.Height > n.snapshotAt || n.snapshotDue(w) {
		return w, n.snapshot(w.final())
	}
	return w, nil
}

// base returns the latest known state on the store's chain, or nil if the node has
// to start from its checkpoint.
func (n *Node) base(root *chain.Header) (*State, error) {
	var base *State
	if root.Height == 0 {
		base = n.network.origin
	}
	saved, damage := n.network.loadSnapshot(n.cfg.Records)
	if damage != nil {
		n.cfg.Logger.Warn("the snapshot cannot be used", "cause", damage)
	}
	for _, c := range []*Checkpoint{saved, n.cfg.Checkpoint} {
		if c == nil || c.state.header.Height < root.Height && base != nil {
			continue // the store cannot say whether it holds so old a block
		}
		h, err := n.cfg.Store.AtHeight(c.state.header.Height)
		switch {
		case err != nil && !errors.Is(err, chain.ErrNotFound):
			return nil, fmt.Errorf("read the store: %w", err)
		case err != nil || h.ID != c.state.header.ID:
			if c == n.cfg.Checkpoint {
				return nil, nil
			}
		case base == nil || h.Height > base.header.Height:
			base = c.state
			if c == saved {
				n.snapshotAt = h.Height
			}
		}
	}
	if base == nil {
		return nil, errors.Join(fmt.Errorf("the store's chain starts at %s, and no snapshot of it is left: start from a checkpoint",
			chain.EndingIn(root)), damage)
	}
	return base, nil
}

// plant starts the store's chain at a checkpoint, or at genesis for nil.
func (n *Node) plant(c *Checkpoint) (window, error) {
	if c == nil {
		c = &Checkpoint{state: n.network.origin}
	} else if err := saveSnapshot(n.cfg.Records, c); err != nil {
		return nil, err
	}
	if err := n.cfg.Store.SetRoot(c.Block()); err != nil {
		return nil, fmt.Errorf("start the store's chain: %w", err)
	}
	n.snapshotAt = c.state.header.Height
	return window{c.state}, nil
}

func (n *Node) snapshotDue(w window) bool {
	return w.final().header.Height >= n.snapshotAt+snapshotInterval
}

// snapshot saves a final state as the one from which a restart goes on.
func (n *Node) snapshot(s *State) error {
	if n.cfg.Records == nil {
		return nil
	}
	c, err := NewCheckpoint(n.cfg.Store, s)
	if err != nil {
		return err
	}
	n.snapshotAt = s.header.Height
	return saveSnapshot(n.cfg.Records, c)
}
