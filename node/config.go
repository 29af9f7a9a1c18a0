package node

import (
	"cmp"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/gossip"
	"github.com/stakemesh/stakemesh/internal/bind"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// ErrConfig is wrapped by every refusal of a [Config].
var ErrConfig = errors.New("invalid node configuration")

// Network is what all nodes of a network have in common. Start, Genesis and
// Index are required.
type Network struct {
	Start      time.Time     // when slot 0 begins
	SlotLength time.Duration // one second, unless set
	Genesis    chain.Block   // the first block
	Index      *stake.Index  // the first master index; later ones go to [Node.SetIndex]

	// Overlay shapes the links. A zero Degree, Refresh or MinStake is that of
	// [overlay.DefaultParams] for Index, and a zero Network is the ID of Genesis.
	// A zero Skew is 2 s and a zero DialWindow 10 s, or a quarter of the refresh
	// period if that is less.
	Overlay overlay.Params
	// VRF checks tickets. The default is [ecvrf.Suite].
	VRF fvrf.Verifier
	// FinalDepth is k: no chain is fetched that would roll back a block which has
	// been this deep. The default is 2,160.
	FinalDepth int
}

// Config describes a node. With Network and Rules alone, it is a follower that
// keeps its blocks in memory.
type Config struct {
	Network Network
	// Rules reads and checks the chain's blocks, and orders its chains.
	Rules chain.Rules
	// Store holds the blocks. The default is in memory; package pebblestore has
	// one on disk. The caller closes it, after the node.
	Store chain.Store

	// Key is the node's identity: an [ed25519.PrivateKey], or whatever signs for
	// one. The node is a party's relay for as long as the index lists this key. The
	// default is a new key.
	Key crypto.Signer
	// TicketKeys are the party's VRF keys. Each epoch uses the one that its index
	// names, so a new key is added ahead of time. With none, the node only follows.
	TicketKeys []fvrf.SecretKey

	// Listen is the UDP "host:port" to bind. The default is the port that
	// Network.Index gives for Key, on every interface, or on loopback if the address
	// there is. A node that is not in that index then only dials.
	Listen string
	// Socket is used in place of Listen. The caller closes it, after the node.
	Socket net.PacketConn

	// Private lists nodes that always get a link, outside every quota. Those with
	// an address are dialled. A producer lists its relays, and they its key alone.
	Private []stake.Relay
	// Hidden makes the node talk to its Private relays alone, and answer nobody.
	Hidden bool
	// Follow is how many relays the node follows while it lacks outbound links.
	// Zero means [DefaultFollow], and a negative number none.
	Follow int
	// MaxFollowers and MaxFollowersPerHost bound the links given to nodes without
	// a ticket. Zero means the overlay's default, and a negative number none.
	MaxFollowers, MaxFollowersPerHost int

	// Gossip carries the embedder's other messages, if its Validate is set.
	Gossip gossip.Config
	// Protocols, if set, returns more two-party protocols to run on every link.
	// They are called from the clock's events, as is what [Host.Do] is given.
	Protocols func(clock.Clock) []overlay.Protocol

	// OnBlock, if set, is told of each neighbour's block once it has passed the
	// Rules and is stored. Delay is the time since its slot began, and newest says
	// that no neighbour has a higher one. It runs on the node's loop: it must be
	// quick, and must not wait for the node.
	OnBlock func(b chain.Block, delay time.Duration, newest bool)
	// Logger gets the node's notes. The default discards them.
	Logger *slog.Logger
}

// complete checks a configuration, and fills in all defaults but Rules.
func (c Config) complete() (Config, error) {
	var err error
	if c.Network, err = c.Network.complete(); err != nil {
		return c, fmt.Errorf("%w: %w", ErrConfig, err)
	}
	if c.Key == nil {
		if _, c.Key, err = ed25519.GenerateKey(nil); err != nil {
			return c, err
		}
	}
	self, err := relayKey(c.Key)
	switch {
	case err != nil:
		return c, fmt.Errorf("%w: %w", ErrConfig, err)
	case slices.Contains(c.TicketKeys, nil):
		return c, fmt.Errorf("%w: one of TicketKeys is nil", ErrConfig)
	case c.Gossip.Validate == nil && c.Gossip.Deliver != nil:
		return c, fmt.Errorf("%w: Gossip has a Deliver and no Validate", ErrConfig)
	case slices.ContainsFunc(c.Private, func(r stake.Relay) bool { return r.Key == self }):
		return c, fmt.Errorf("%w: the node lists its own key among its private peers", ErrConfig)
	case c.Hidden && !slices.ContainsFunc(c.Private, func(r stake.Relay) bool { return r.Address != "" }):
		return c, fmt.Errorf("%w: a hidden node needs a private peer with an address", ErrConfig)
	case c.Hidden && len(c.TicketKeys) > 0:
		return c, fmt.Errorf("%w: a hidden node draws no tickets, so leave the ticket keys to its relays", ErrConfig)
	}
	if c.Follow = cmp.Or(c.Follow, DefaultFollow); c.Hidden {
		c.Follow, c.MaxFollowers = -1, -1
	}
	if c.Listen == "" && c.Socket == nil && !c.Hidden {
		c.Listen = listenAddress(c.Network.Index, self)
	}
	if c.Store == nil {
		c.Store = chain.NewMemory()
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	return c, nil
}

func (n Network) complete() (Network, error) {
	switch {
	case n.Start.IsZero():
		return n, errors.New("the network has no Start")
	case n.Genesis.Header == nil:
		return n, errors.New("the network has no Genesis")
	case n.Index == nil:
		return n, errors.New("the network has no Index")
	case n.SlotLength < 0 || n.FinalDepth < 0:
		return n, errors.New("the network's SlotLength and FinalDepth cannot be negative")
	}
	n.SlotLength = cmp.Or(n.SlotLength, time.Second)
	if n.VRF == nil {
		n.VRF = ecvrf.Suite{}
	}
	p, usual := &n.Overlay, overlay.DefaultParams(n.Index.Len())
	p.Degree, p.Refresh, p.MinStake = cmp.Or(p.Degree, usual.Degree), cmp.Or(p.Refresh, usual.Refresh), cmp.Or(p.MinStake, usual.MinStake)
	p.Network = cmp.Or(p.Network, n.Genesis.Header.ID)
	if err := p.Check(); err != nil {
		return n, err
	}
	quarter := time.Duration(min(p.Refresh, clock.Slot(math.MaxInt64/n.SlotLength))) * n.SlotLength / 4
	p.Skew = cmp.Or(p.Skew, min(quarter, maxDefaultSkew))
	p.DialWindow = cmp.Or(p.DialWindow, min(quarter, maxDefaultDialWindow))
	return n, nil
}

func relayKey(key crypto.Signer) (stake.RelayKey, error) {
	if secret, ok := key.(ed25519.PrivateKey); ok && len(secret) != ed25519.PrivateKeySize {
		return stake.RelayKey{}, fmt.Errorf("the Key has %d bytes, and an Ed25519 private key %d", len(secret), ed25519.PrivateKeySize)
	}
	public, ok := key.Public().(ed25519.PublicKey)
	if !ok || len(public) != ed25519.PublicKeySize {
		return stake.RelayKey{}, errors.New("the Key is not an Ed25519 key")
	}
	return stake.RelayKey(public), nil
}

// listenAddress returns where a relay of the index listens, or nothing.
func listenAddress(index *stake.Index, self stake.RelayKey) string {
	position, listed := index.FindRelay(self)
	if !listed {
		return ""
	}
	relays := index.Party(position).Relays
	return bind.Address(relays[slices.IndexFunc(relays, func(r stake.Relay) bool { return r.Key == self })].Address)
}
