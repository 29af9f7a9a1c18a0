package node

import (
	"cmp"
	"crypto"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/gossip"
	"github.com/stakemesh/stakemesh/internal/bind"
	"github.com/stakemesh/stakemesh/mesh"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// ErrConfig is wrapped by every refusal of a [Config].
var ErrConfig = mesh.ErrConfig

// Config describes a node. With Network and Rules alone, it is a follower that
// keeps its blocks in memory.
type Config struct {
	Network Network
	// Rules reads and checks the chain's blocks, and orders its chains.
	Rules chain.Rules
	// MayPublish reports whether a party may broadcast the block of a header, which is how
	// fresh blocks spread fast. By default, if the header's Issuer is the ID of a party,
	// that party alone may, and otherwise any. Set it if Issuer is something else, or any
	// party can slow a block down by publishing garbage under its header. It must be quick.
	MayPublish func(h *chain.Header, party stake.PartyID) bool
	// Store holds the blocks. The default is in memory; package pebblestore has
	// one on disk. The caller closes it, after the node.
	Store chain.Store
	// Epochs are the later master indexes that are known at the start, oldest
	// first: after a restart, at least those that the last d·r slots touch. The
	// rest go to [Node.SetIndex] as they are settled.
	Epochs []Epoch

	// Key is the node's identity: an [ed25519.PrivateKey], or whatever signs for
	// one. The node is a party's relay for as long as the index lists this key. The
	// default is a new key.
	Key crypto.Signer
	// TicketKeys are the party's VRF keys. Each epoch uses the one that its index
	// names, so a new key is added ahead of time. With none, the node only follows.
	TicketKeys []fvrf.SecretKey

	// Listen is the UDP "host:port" to bind. The default is the port that the
	// latest index to list Key gives for it, on every interface, or on loopback if
	// the address there is. A node that no index lists then only dials.
	Listen string
	// Socket is used in place of Listen. The caller closes it, after the node.
	// Closing the node waits for its writes, so none may block for ever.
	Socket net.PacketConn
	// Transport is used in place of QUIC, and of Listen and Socket.
	Transport mesh.Transport

	// Private lists nodes that always get a link, outside every quota. Those with
	// an address are dialled. A producer lists its relays, and they its key alone.
	// A peer that is listed without an address can publish in this relay's party's name.
	Private []stake.Relay
	// Hidden makes the node talk to its Private relays alone, and answer nobody.
	Hidden bool
	// Follow is how many relays the node follows while it lacks outbound links.
	// Zero means 3, and a negative number none.
	Follow int
	// MaxFollowers and MaxFollowersPerHost bound the links given to nodes without
	// a ticket. Zero means the overlay's default, and a negative number none.
	MaxFollowers, MaxFollowersPerHost int
	// MaxUploadRate is as in package chainsync: a fixed limit, in bytes a second, on what
	// neighbours who catch up are sent. Zero leaves them whatever the line has to spare.
	MaxUploadRate int

	// Gossip carries one more kind of message, if its Validate is set. Unlike the topics
	// of [Host.Join], it also reaches nodes of release 1.0. Its Deliver runs on the node's
	// loop, where it may call Gossip and Forget, and must not otherwise wait for the node.
	Gossip gossip.Config
	// Protocols, if set, returns more two-party protocols to run on every link.
	// They are called from the clock's events, as is what [Node.Do] is given.
	Protocols func(clock.Clock) []overlay.Protocol

	// OnBlock, if set, is told of each neighbour's block once it has passed the
	// Rules and is stored. It runs on the node's loop: it must be quick, and must not
	// wait for the node.
	OnBlock func(Arrival)
	// Logger gets the node's notes. The default discards them.
	Logger *slog.Logger
}

// Arrival is a block that has come from a neighbour.
type Arrival struct {
	Block  chain.Block
	Delay  time.Duration // since its slot began
	Newest bool          // no neighbour has a higher one
}

// complete checks what the mesh does not, and fills in the defaults that it cannot.
func (c Config) complete() (Config, error) {
	var err error
	if c.Network, err = c.Network.complete(); err != nil {
		return c, fmt.Errorf("%w: %w", ErrConfig, err)
	}
	switch {
	case slices.ContainsFunc(c.Epochs, func(e Epoch) bool { return e.Index == nil }):
		return c, fmt.Errorf("%w: one of Epochs has no Index", ErrConfig)
	case !slices.IsSortedFunc(c.Epochs, func(a, b Epoch) int { return cmp.Compare(a.From, b.From) }):
		return c, fmt.Errorf("%w: Epochs are not oldest first", ErrConfig)
	case c.Gossip.Validate == nil && c.Gossip.Deliver != nil:
		return c, fmt.Errorf("%w: Gossip has a Deliver and no Validate", ErrConfig)
	}
	if self, err := mesh.KeyOf(c.Key); err == nil && c.Listen == "" && c.Socket == nil && c.Transport == nil && !c.Hidden {
		for _, e := range c.Epochs {
			c.Listen = cmp.Or(bind.Address(e.Index.Address(self)), c.Listen)
		}
	}
	if c.Store == nil {
		c.Store = chain.NewMemory()
	}
	return c, nil
}

// forMesh returns the part of a completed configuration that has no chain in it.
func (c Config) forMesh() mesh.Config {
	n := c.Network
	return mesh.Config{
		Network: mesh.Network{
			Validators: n.Index.Parties(), Seed: n.Index.Seed(), Overlay: n.Overlay, VRF: n.VRF, Start: n.Start, SlotLength: n.SlotLength,
		},
		Key: c.Key, TicketKeys: c.TicketKeys, Listen: c.Listen, Socket: c.Socket, Transport: c.Transport,
		Private: c.Private, Hidden: c.Hidden, Follow: c.Follow, MaxFollowers: c.MaxFollowers, MaxFollowersPerHost: c.MaxFollowersPerHost,
		SwitchGrace: -1, // an epoch's index is settled ahead of time, as in the paper
		Logger:      c.Logger,
	}
}
