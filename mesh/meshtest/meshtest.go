// Package meshtest runs a network of real meshes inside one test, with partitions and
// delays. They speak QUIC over simulated lines, and no packet leaves the process.
//
// Under [Run], time is virtual, as in package testing/synctest: it stands still while
// any goroutine can work, and then jumps to the next timer. Timeouts of minutes take no
// real time, and the code under test uses package time as usual.
package meshtest

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/fnet/quicnet"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/internal/testkit/simlan"
	"github.com/stakemesh/stakemesh/mesh"
	"github.com/stakemesh/stakemesh/stake"
)

// MaxNodes is how many nodes a network has room for. They are numbered from 0.
const MaxNodes = 255

// Config describes a network. Its zero value is four validators of equal stake.
type Config struct {
	// Validators is how many nodes have stake at the genesis, 100 each. Nodes with higher
	// numbers can be opened too: they follow, until a block lists their [Network.Party].
	Validators int
	// Stakes is used in place of Validators, and gives the stake of each.
	Stakes []uint64

	Delay         time.Duration // one way, between any two nodes; 5 ms unless set
	BitsPerSecond int           // of each node's line, up and down; 100 Mbit/s unless set
	// Seed decides the keys, and so who is whose neighbour.
	Seed uint64
}

// Network is a simulated network. It is safe for concurrent use. A method that is given
// a node outside 0 to MaxNodes-1 panics.
type Network struct {
	cfg Config
	lan *simlan.Network

	mu     sync.Mutex
	opened []*mesh.Mesh
	closed sync.Once
}

// Run runs a test in virtual time, on a new network that it closes afterwards. Every
// goroutine of the test must end with the test's context, its cleanups or the meshes.
func Run(t *testing.T, cfg Config, test func(t *testing.T, n *Network)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		n, err := New(cfg)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(n.Close)
		test(t, n)
	})
}

// New starts a network with no node open. Outside [testing/synctest.Test], it runs in real time.
func New(cfg Config) (*Network, error) {
	switch validators := max(cfg.Validators, len(cfg.Stakes)); {
	case cfg.Validators != 0 && len(cfg.Stakes) > 0:
		return nil, errors.New("meshtest: both Validators and Stakes are set: choose one")
	case cfg.Validators < 0 || validators > MaxNodes:
		return nil, fmt.Errorf("meshtest: a network has 1 to %d validators", MaxNodes)
	case cfg.Delay < 0 || cfg.BitsPerSecond < 0:
		return nil, errors.New("meshtest: neither Delay nor BitsPerSecond can be negative")
	default:
		cfg.Validators = cmp.Or(validators, 4)
	}
	return &Network{cfg: cfg, lan: simlan.New(simlan.Config{Delay: cfg.Delay, BitsPerSecond: cfg.BitsPerSecond})}, nil
}

// Open starts a node with its [Network.Config], after any changes to it. The network closes
// the node in the end. To restart a node, close it and open it again.
func (n *Network) Open(node int, changes ...func(*mesh.Config)) (*mesh.Mesh, error) {
	cfg := n.Config(node)
	for _, change := range changes {
		change(&cfg)
	}
	m, err := mesh.Open(context.Background(), cfg)
	if err == nil {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.opened = append(n.opened, m)
	}
	return m, err
}

// Config returns a node's configuration, for code that opens and closes its own mesh.
func (n *Network) Config(node int) mesh.Config {
	return mesh.Config{
		Network:    mesh.Network{Name: "meshtest", Validators: n.Validators(), Seed: n.secret("seed", 0)},
		Key:        n.SecretKey(node),
		TicketKeys: []fvrf.SecretKey{n.ticketKey(node)},
		Transport:  n.Transport(node),
	}
}

// Validators returns the validators of the genesis, in the order of their nodes.
func (n *Network) Validators() []stake.Party {
	parties := make([]stake.Party, n.cfg.Validators)
	for node := range parties {
		parties[node] = n.Party(node)
	}
	return parties
}

// Party returns the validator whose one relay is a node. Its ID is "node0", "node1" and so on.
func (n *Network) Party(node int) stake.Party {
	p := stake.Party{
		ID: stake.PartyID(fmt.Sprint("node", node)), Stake: 100, TicketKey: n.ticketKey(node).Public(),
		Relays: []stake.Relay{{Key: stake.RelayKey(n.SecretKey(node).Public().(ed25519.PublicKey)), Address: n.Address(node)}},
	}
	if node < len(n.cfg.Stakes) {
		p.Stake = n.cfg.Stakes[node]
	}
	return p
}

// SecretKey returns the key with which a node signs.
func (n *Network) SecretKey(node int) ed25519.PrivateKey {
	seed := n.secret("key", node)
	return ed25519.NewKeyFromSeed(seed[:])
}

func (n *Network) ticketKey(node int) fvrf.SecretKey {
	return ecvrf.Suite{}.NewKey(n.secret("ticket", node))
}

func (n *Network) secret(use string, node int) [32]byte {
	return sha256.Sum256(fmt.Append(nil, use, n.cfg.Seed, check(node)))
}

func check(node int) int {
	if node < 0 || node >= MaxNodes {
		panic(fmt.Sprintf("meshtest: there is no node %d: they are numbered 0 to %d", node, MaxNodes-1))
	}
	return node
}

// Address returns where a node is reached.
func (n *Network) Address(node int) string { return simlan.Address(check(node)) }

// Transport returns a node's line, for code that has keys and a genesis of its own.
func (n *Network) Transport(node int) mesh.Transport {
	check(node)
	return func(c mesh.TransportConfig) (fnet.Endpoint, error) {
		socket := n.lan.Socket(node)
		e, err := quicnet.Open(c.Loop, quicnet.Config{
			Key: c.Key, Network: c.Network, Socket: socket, DialOnly: c.Hidden,
			Known: c.Known, OnDialFailed: c.OnDialFailed, OnFailed: c.OnFailed, Logger: c.Logger,
		})
		if err != nil {
			return nil, errors.Join(err, socket.Close())
		}
		return endpoint{e, socket}, nil
	}
}

// An endpoint closes its socket too: one that nobody reads would stall the whole network.
type endpoint struct {
	*quicnet.Endpoint
	socket net.PacketConn
}

func (e endpoint) Close() error { return errors.Join(e.Endpoint.Close(), e.socket.Close()) }

// Partition leaves some nodes able to reach only each other. Each call makes one more side.
func (n *Network) Partition(nodes ...int) {
	for _, node := range nodes {
		check(node)
	}
	n.lan.Cut(nodes...)
}

// Heal ends every partition. Links that were lost in it take up to half a minute to return.
func (n *Network) Heal() { n.lan.Heal() }

// SetDelay sets the time that packets take between two nodes, each way.
func (n *Network) SetDelay(a, b int, delay time.Duration) {
	n.lan.SetDelay(check(a), check(b), delay)
	n.lan.SetDelay(b, a, delay)
}

// Close closes the nodes that [Network.Open] started, and then the network. It may be called twice.
func (n *Network) Close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, m := range n.opened {
		_ = m.Close() // a simulated socket closes without fail
	}
	n.closed.Do(n.lan.Close)
}
