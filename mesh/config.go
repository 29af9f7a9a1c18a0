package mesh

import (
	"cmp"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/internal/bind"
	"github.com/stakemesh/stakemesh/stake"
)

// ErrConfig is wrapped by every refusal of a [Config], a [TopicConfig] or a [ServiceConfig].
var ErrConfig = errors.New("invalid node configuration")

// Config describes a node. With Network alone it is a follower, which receives
// everything but has no stake.
type Config struct {
	Network Network
	// History is what [Mesh.History] returned before a restart, or the chain's recent
	// blocks, oldest first. Without it, the node starts from the genesis.
	History []Block

	// Key is the node's identity: an [ed25519.PrivateKey], or whatever signs for
	// one. The node is a validator's relay for as long as the validator lists this
	// key. The default is a new key.
	Key crypto.Signer
	// TicketKeys are the validator's VRF keys, with which the node draws its neighbours.
	// Each draw uses the one that its snapshot names, so keep an old key for a while after
	// you register a new one. With none, the node only follows.
	TicketKeys []fvrf.SecretKey

	// Listen is the UDP "host:port" to bind. The default is the port that the latest
	// validator set to list Key gives for it, on every interface, or on loopback if the
	// address there is. A node that none lists then only dials, so set Listen on a node
	// that is to join later.
	Listen string
	// Socket is used in place of Listen. The caller closes it, after the node.
	// Closing the node waits for its writes, so none may block for ever.
	Socket net.PacketConn
	// Transport is used in place of QUIC, and of Listen and Socket.
	Transport Transport

	// Private lists nodes that always get a link, outside every quota. Those with an
	// address are dialled. A hidden validator lists its relays, and they its key alone.
	// A peer that is listed without an address can publish in this node's validator's name.
	Private []stake.Relay
	// Hidden makes the node talk to its Private relays alone, and answer nobody.
	// They publish its urgent messages in their validator's name.
	Hidden bool
	// Follow is how many relays the node follows while it lacks outbound links.
	// Zero means 3, and a negative number none.
	Follow int
	// MaxFollowers and MaxFollowersPerHost bound the links given to nodes without
	// a ticket. Zero means the overlay's default, and a negative number none.
	MaxFollowers, MaxFollowersPerHost int
	// SwitchGrace is how far apart nodes may learn of a late block without refusing each
	// other's tickets. It is under 10 s. Zero means 5 s, and a negative time none.
	SwitchGrace time.Duration

	// Logger gets the node's notes. The default discards them.
	Logger *slog.Logger
}

// complete checks a configuration and fills in its defaults. It also returns what it
// had to work out for that.
func (c Config) complete() (_ Config, self stake.RelayKey, v *validators, err error) {
	if c.Network, v, err = c.Network.complete(); err != nil {
		return c, self, nil, err
	}
	if c.Key == nil {
		if _, c.Key, err = ed25519.GenerateKey(nil); err != nil {
			return c, self, nil, err
		}
	}
	if self, err = KeyOf(c.Key); err != nil {
		return c, self, nil, err
	}
	if err := c.check(self); err != nil {
		return c, self, nil, err
	}
	address := v.present.Address(self)
	for _, b := range c.History {
		if _, err := v.advance(b, time.Now()); err != nil {
			return c, self, nil, fmt.Errorf("its History: %w", err)
		}
		address = cmp.Or(v.present.Address(self), address)
	}
	if c.Listen == "" && c.Socket == nil && c.Transport == nil && !c.Hidden {
		c.Listen = bind.Address(address)
	}
	if c.Follow = cmp.Or(c.Follow, defaultFollow); c.Hidden {
		c.Follow, c.MaxFollowers = -1, -1
	}
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	c.SwitchGrace = cmp.Or(c.SwitchGrace, defaultSwitchGrace)
	c.Private, c.History = slices.Clone(c.Private), nil
	return c, self, v, nil
}

func (c Config) check(self stake.RelayKey) error {
	switch {
	case slices.Contains(c.TicketKeys, nil):
		return errors.New("one of TicketKeys is nil")
	case slices.ContainsFunc(c.Private, func(r stake.Relay) bool { return r.Key == self }):
		return errors.New("the node lists its own key among its private peers")
	case c.Hidden && !slices.ContainsFunc(c.Private, func(r stake.Relay) bool { return r.Address != "" }):
		return errors.New("a hidden node needs a private peer with an address")
	case c.Hidden && len(c.TicketKeys) > 0:
		return errors.New("a hidden node draws no tickets, so leave the ticket keys to its relays")
	case c.Transport != nil && (c.Listen != "" || c.Socket != nil):
		return errors.New("a Transport listens by itself, so leave out Listen and Socket")
	}
	return nil
}

// KeyOf returns the public half of a [Config.Key], as a validator lists it.
func KeyOf(key crypto.Signer) (stake.RelayKey, error) {
	if key == nil {
		return stake.RelayKey{}, errors.New("the Key is nil")
	}
	if secret, ok := key.(ed25519.PrivateKey); ok && len(secret) != ed25519.PrivateKeySize {
		return stake.RelayKey{}, fmt.Errorf("the Key has %d bytes, and an Ed25519 private key %d", len(secret), ed25519.PrivateKeySize)
	}
	public, ok := key.Public().(ed25519.PublicKey)
	if !ok || len(public) != ed25519.PublicKeySize {
		return stake.RelayKey{}, errors.New("the Key is not an Ed25519 key")
	}
	return stake.RelayKey(public), nil
}
