package cometbft

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/stakemesh/stakemesh/adapters/cometbft/internal/peers"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// core is the reactor's state. It is used from the events of one clock.
type core struct {
	cfg         Config
	chainID     string
	clock       clock.Clock
	rand        *rand.Rand
	keys        []fvrf.SecretKey
	wantPEX     bool // the operator has set pex = true
	wantsHiding bool // the operator has set pex = false, and named persistent peers

	table     *peers.Table
	overlay   *overlay.Overlay // nil until there is an index, and while hidden
	view      view
	mode      PEXMode
	connected clock.Time // when the node last had enough neighbours

	height   int64
	advanced clock.Time // when the height last changed
	stalled  bool       // it has once stood still for syncPatience
}

// setView hands the indexes to the overlay, which draws again only where one differs.
func (c *core) setView(v view) error {
	if len(v.indexes) == 0 {
		v.indexes, v.from = c.view.indexes, c.view.from // stale ones still find peers
	}
	c.view = v
	c.table.SetIndexes(v.indexes)
	if c.hidden() && c.overlay != nil {
		c.overlay.Close()
		c.overlay = nil
	}
	if c.hidden() || len(v.indexes) == 0 {
		return nil
	}
	if c.overlay == nil {
		if err := c.startOverlay(v.indexes[0]); err != nil {
			return err
		}
	}
	for i, index := range v.indexes {
		from := v.from[i]
		if i == 0 {
			from = always
		}
		if err := c.overlay.SetIndex(from, index); err != nil {
			return err
		}
	}
	return nil
}

// hidden reports whether the node dials nobody but its persistent peers. One whose address
// the directory publishes has nothing to hide.
func (c *core) hidden() bool {
	_, listed := c.table.Party(c.table.Self())
	return c.wantsHiding && !listed
}

func (c *core) startOverlay(index *stake.Index) (err error) {
	c.connected = c.clock.Now()
	follow := c.cfg.floor()
	if len(c.keys) == 0 {
		follow = c.cfg.Degree
	}
	c.overlay, err = overlay.New(overlay.Config{
		Params:     c.cfg.params(c.chainID),
		Clock:      c.clock,
		Net:        c.table,
		VRF:        ecvrf.Suite{},
		Rand:       c.rand,
		TicketKeys: c.keys,
		Protocols:  []overlay.Protocol{c.table.Protocol()},
		Follow:     follow,
		// The table keeps the quotas. It knows which followers are listed.
		MaxFollowers:        math.MaxInt,
		MaxFollowersPerHost: math.MaxInt,
	}, index)
	return err
}

// lost reports whether stake has found the node too few neighbours for too long. A hidden
// node looks for none.
func (c *core) lost() bool {
	if c.hidden() {
		return false
	}
	if len(c.view.indexes) == 0 {
		return true
	}
	others := c.view.indexes[len(c.view.indexes)-1].Len()
	if _, listed := c.table.Party(c.table.Self()); listed {
		others--
	}
	now := c.clock.Now()
	if 2*c.table.Neighbours() >= min(c.cfg.floor(), others) {
		c.connected = now
	}
	return now.Sub(c.connected) > patience
}

// reviewPEX decides whether PEX is on, and returns what it should do.
func (c *core) reviewPEX() errand {
	lost := c.lost()
	switch {
	case c.wantPEX:
		c.mode = PEXConfigured
	case c.hidden():
		c.mode = PEXOff
	case c.view.listed < pexThreshold:
		c.mode = PEXFewListed
	case lost:
		c.mode = PEXFewNeighbours
	default:
		c.mode = PEXOff
	}
	e := errand{on: c.mode != PEXOff, lost: lost, relays: c.view.relays}
	c.table.SetGossip(e.on)
	all := c.table.Peers()
	if len(all) > 0 {
		e.ask = nodeID(all[c.rand.IntN(len(all))].Key)
	}
	for _, p := range all {
		if c.table.Role(p) != peers.Exchange {
			continue
		}
		e.peers++
		if slices.ContainsFunc(e.relays, func(r stake.Relay) bool { return r.Key == p.Key }) {
			e.rescued++
		}
	}
	return e
}
