package mesh

import (
	"context"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// Layer is event-driven protocol code that runs on a mesh's loop and links, as the chain
// sync of package node does. Few applications need one. Its methods and its protocols are
// called on the loop, so unlike other callbacks they must be quick, and must not wait for
// the mesh.
type Layer interface {
	// Protocols returns what is to run on every link. It is called once.
	Protocols() ([]overlay.Protocol, error)
	// Start follows in the same event, before any ticket is drawn.
	Start() error
	// Close is the last call, and comes even if the others failed or never ran.
	Close()
}

// Core is the inside of a mesh, for its [Layer]. [OpenWithLayer] provides it.
type Core struct{ mesh *Mesh }

// Mesh returns the mesh.
func (c Core) Mesh() *Mesh { return c.mesh }

// Loop returns the mesh's clock. The mesh closes it.
func (c Core) Loop() *clock.Loop { return c.mesh.loop }

// Do runs f on the loop and waits for it. If Do returns an error, f has not run and never will.
func (c Core) Do(ctx context.Context, f func()) error {
	return c.mesh.try(ctx, func() error { f(); return nil })
}

// Broadcast returns what carries the urgent topics. Use it on the loop, from
// [Layer.Protocols] on. It shares its names with [Mesh.Join], and those that start with
// "stakemesh/" are this module's.
func (c Core) Broadcast() broadcast.Broadcaster { return c.mesh.broadcast }

// SetIndex gives the master index from a slot on, in place of any given for that slot or
// a later one. Call it on the loop, from [Layer.Start] on. From then on the layer names
// the validators, and [Mesh.Advance] fails.
func (c Core) SetIndex(from clock.Slot, index *stake.Index) error {
	m := c.mesh
	m.validators.handOver()
	if err := m.setDraws(from, index); err != nil {
		return err
	}
	return m.setPublishers(from, index)
}

// Overlay returns what keeps the links. Use it on the loop, from [Layer.Start] on, and
// give indexes to [Core.SetIndex].
func (c Core) Overlay() *overlay.Overlay { return c.mesh.overlay }
