package daemon

import (
	"errors"
	"fmt"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/cmd/stakemesh/internal/daemon/config"
	"github.com/stakemesh/stakemesh/cmd/stakemesh/internal/daemon/disk"
	"github.com/stakemesh/stakemesh/cmd/stakemesh/internal/daemon/genesis"
	"github.com/stakemesh/stakemesh/praos"
)

// Checkpoint returns the checkpoint file of the node's last final block.
func (d *Daemon) Checkpoint() ([]byte, error) {
	c, err := praos.NewCheckpoint(d.host.Store(), d.praos.Final())
	if err != nil {
		return nil, err
	}
	return c.MarshalBinary()
}

// ReadCheckpoint loads a checkpoint file of a network.
func ReadCheckpoint(d disk.Disk, path string, network *genesis.Network) (*praos.Checkpoint, error) {
	c, err := disk.Load(d, path, disk.Public, MaxCheckpointSize, network.ParseCheckpoint)
	if errors.Is(err, praos.ErrInvalidCheckpoint) && network.Path != "" {
		err = fmt.Errorf("%w (checked against the genesis file %s)", err, network.Path)
	}
	return c, err
}

// UseCheckpoint binds a node that is not running to a checkpoint, and returns
// the chain from which it will go on: its own if that holds the checkpoint's
// block, and otherwise the checkpoint's.
func UseCheckpoint(cfg *config.Config, machine Machine, network *genesis.Network, c *praos.Checkpoint) (_ *praos.State, err error) {
	if err := machine.Disk.MakeDir(cfg.Data); err != nil {
		return nil, err
	}
	store := machine.Store
	if store == nil {
		opened, openErr := OpenStore(cfg, network, machine.Logger)
		if openErr != nil {
			return nil, openErr
		}
		defer func() { err = errors.Join(err, opened.Close()) }()
		store = opened
	}
	// The node is never started, so its clock need only be past every stored block.
	last := c.Block().Header.Slot
	if root, tip, err := store.Ends(); err == nil {
		if height := c.Block().Header.Height; cfg.KeepBlocks > 0 && height < root.Height {
			return nil, fmt.Errorf("%s: the node has pruned the blocks below height %d, so it cannot tell whether its chain holds the checkpoint "+
				"at height %d: use a newer checkpoint, or move the folder away and run this again", cfg.Data, root.Height, height)
		}
		last = max(last, tip.Slot)
	}
	n, err := praos.Open(praos.Config{
		Network: network.Network, Store: store, Checkpoint: c, Logger: machine.Logger,
		Clock:   clock.NewVirtual(clock.VirtualConfig{SlotLength: network.Genesis().SlotLength, Start: last}),
		Records: records{disk: machine.Disk, data: cfg.Data},
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", cfg.Data, err)
	}
	return n.Tip(), nil
}
