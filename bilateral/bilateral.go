// Package bilateral is Fbilateral, Figure 3 of "The Generals' Scuttlebutt": two
// neighbours keep each other informed of their chains. [Ideal] is the
// functionality itself, and package chainsync is the real protocol.
package bilateral

import (
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
)

// Endpoint is one node's side of all its instances of Fbilateral. They are one
// object so that a body is fetched once for the node, not once for each link.
// It is called from the events of one clock.
type Endpoint interface {
	// Specs declares the messages that the instances send.
	Specs() []fnet.Spec
	// SetChain is the figure's SetC, on every instance present and future. It is
	// called once before the first Open, and then only with a chain preferred
	// to the one before. The chain is already the one that the node's store names.
	SetChain(c chain.Chain)
	// Open starts an instance on a link. It calls wake, if that is not nil,
	// whenever the instance's Fetch has a new answer, but not before it returns.
	Open(link overlay.Link, wake func()) Instance
}

// Instance is one side of Fbilateral on one link.
type Instance interface {
	overlay.Session
	// Fetch returns the peer's chain as far as it has arrived, or the zero Chain.
	// All its blocks can be read from the node's store. Once the link has been up
	// for δ_init, a chain that the peer set δ_sync ago, or a later one, is
	// returned if it is preferred to the node's own. The chain that the peer had
	// when the link opened counts as set then. A chain that is not preferred need
	// never arrive.
	Fetch() chain.Chain
}
