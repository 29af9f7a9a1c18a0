package cometbft_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/node"
	"github.com/cometbft/cometbft/privval"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/adapters/cometbft"
	"github.com/stakemesh/stakemesh/adapters/cometbft/internal/localnet"
)

// deadline is for what takes a few seconds on an idle machine.
const deadline = 90 * time.Second

// brisk makes an epoch last about two seconds.
var brisk = cometbft.Config{Refresh: 2 * time.Second, Degree: 3, EpochBlocks: 4}

// newNetwork returns nodes of some voting powers, with short timeouts and no PEX.
func newNetwork(t testing.TB, cfg cometbft.Config, powers ...int64) *localnet.Network {
	n := localnet.New(t.TempDir(), cfg)
	t.Cleanup(n.Stop)
	for _, power := range powers {
		node, err := n.Add(power)
		require.NoError(t, err)
		node.Config.P2P.PexReactor = false
		node.Config.P2P.FlushThrottleTimeout = 10 * time.Millisecond
		node.Config.Consensus.TimeoutCommit, node.Config.Consensus.TimeoutPropose = 300*time.Millisecond, time.Second
	}
	return n
}

func listEach(t testing.TB, n *localnet.Network, nodes ...*localnet.Node) {
	for _, node := range nodes {
		require.NoError(t, n.List(node, 0, node))
	}
}

// within reports whether something comes true in time.
func within(limit time.Duration, done func() bool) bool {
	for end := time.Now().Add(limit); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(end) {
			return false
		}
	}
	return true
}

func await(t testing.TB, n *localnet.Network, what string, done func() bool) {
	t.Helper()
	if within(deadline, done) {
		return
	}
	for i, node := range n.Nodes {
		if node.Running() && !node.Stock {
			t.Logf("node%d, %s, at height %d: %#v", i, node.Key.ID(), node.Height(), node.Reactor.Status())
		}
	}
	t.Fatalf("waited in vain for %s", what)
}

func roleOf(peer, at *localnet.Node) cometbft.Role {
	for _, p := range at.Reactor.Status().Peers {
		if p.ID == peer.Key.ID() {
			return p.Role
		}
	}
	return ""
}

func ticketed(peer, at *localnet.Node) bool {
	role := roleOf(peer, at)
	return role == cometbft.RoleOutbound || role == cometbft.RoleInbound
}

func TestChainRunsWithHalfItsValidatorsOnStockCometBFT(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, brisk, 10, 10, 10, 10)
	a, b, dialling, dialled := n.Nodes[0], n.Nodes[1], n.Nodes[2], n.Nodes[3]
	listEach(t, n, a, b)
	dialling.Stock, dialling.Config.P2P.PexReactor, dialled.Stock = true, true, true
	require.NoError(t, dialling.SetAddressBook(a.Peer()))
	require.NoError(t, b.SetAddressBook(dialled.Peer())) // only PEX at b can bring this one in
	require.NoError(t, n.Start())

	await(t, n, "every validator to sign", func() bool {
		return !slices.ContainsFunc(n.Nodes, func(v *localnet.Node) bool { return !a.Signed(v, 8) }) && ticketed(a, b)
	})
	status := b.Reactor.Status()
	assert.Equal(t, cometbft.PEXFewListed, status.PEX)
	assert.InDelta(t, 0.5, status.ListedShare, 1e-9)
	assert.InDelta(t, 2.0/3, status.AttackerShare, 1e-9)
	assert.Equal(t, cometbft.RolePEX, roleOf(dialled, b))
	assert.Empty(t, status.Problems)
}

// A dial of another address would end CometBFT's own attempts to reconnect.
func TestPersistentPeerIsDialledOnlyAtItsConfiguredAddress(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, brisk, 10, 10)
	a, down := n.Nodes[0], n.Nodes[1]
	public, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer public.Close()
	down.Address = public.Addr().String()
	listEach(t, n, a, down)
	a.Config.P2P.PersistentPeers = down.Peer()
	require.NoError(t, a.Start())

	require.NoError(t, public.(*net.TCPListener).SetDeadline(time.Now().Add(2*brisk.Refresh)))
	_, err = public.Accept()
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	require.NoError(t, down.Start())
	await(t, n, "the persistent peer", func() bool { return roleOf(down, a) == cometbft.RolePersistent })
}

func TestSeedLeadsANodeWithoutADirectoryIn(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, brisk, 10, 0, 0)
	validator, seed, newcomer := n.Nodes[0], n.Nodes[1], n.Nodes[2]
	seed.Config.P2P.PexReactor, seed.Config.P2P.SeedMode = true, true
	require.NoError(t, seed.SetAddressBook(validator.Peer()))
	newcomer.Config.P2P.Seeds = seed.Peer()
	require.NoError(t, n.Start())
	await(t, n, "the newcomer to follow the chain", func() bool {
		return newcomer.Height() > 2 && roleOf(validator, newcomer) == cometbft.RolePEX
	})
	assert.Contains(t, newcomer.Reactor.Status().Problems[0], "directory.jsonl")
}

// directoryApp answers one query itself.
type directoryApp struct {
	abci.Application
	directory []byte
}

func (a directoryApp) Query(_ context.Context, q *abci.RequestQuery) (*abci.ResponseQuery, error) {
	if q.Path != "/relays" {
		return &abci.ResponseQuery{Code: 6, Log: "unknown path"}, nil
	}
	return &abci.ResponseQuery{Value: a.directory}, nil
}

func TestValidatorWithARemoteSignerStaysHiddenBehindItsSentries(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, brisk, 10, 0, 0, 10) // no block is made without both validators
	hidden, sentries, other := n.Nodes[0], n.Nodes[1:3], n.Nodes[3]
	require.NoError(t, n.List(hidden, 0, sentries...))
	listEach(t, n, other)
	directory, err := n.Directory()
	require.NoError(t, err)
	n.Adapter.Directory = cometbft.Query{Path: "/relays"}
	for _, node := range n.Nodes {
		node.App = directoryApp{node.App, directory}
	}
	hidden.Config.P2P.PersistentPeers = sentries[0].Peer() + "," + sentries[1].Peer()
	for _, node := range n.Nodes[1:] {
		node.Config.P2P.PexReactor, node.Config.P2P.MaxNumInboundPeers = true, 0
	}
	for _, sentry := range sentries {
		sentry.Config.P2P.PrivatePeerIDs = string(hidden.Key.ID())
	}
	address, err := localnet.FreeAddress()
	require.NoError(t, err)
	hidden.Config.PrivValidatorListenAddr = "tcp://" + address
	signer := privval.NewSignerServer(privval.NewSignerDialerEndpoint(log.NewNopLogger(),
		privval.DialTCPFn(address, deadline, other.Key.PrivKey), privval.SignerDialerEndpointConnRetries(1000)), n.Genesis.ChainID, hidden.Signer)
	require.NoError(t, signer.Start())
	t.Cleanup(func() { _ = signer.Stop() })
	require.NoError(t, n.Start())

	await(t, n, "blocks, and tickets at both sentries", func() bool {
		require.Empty(t, roleOf(other, hidden))
		return n.Height() > 8 && ticketed(other, sentries[0]) && ticketed(other, sentries[1]) &&
			roleOf(sentries[0], sentries[1]) == cometbft.RoleSibling
	})
	assert.True(t, hidden.Reactor.Status().Hidden)
	assert.Equal(t, cometbft.RolePersistent, roleOf(hidden, sentries[0]))
	assert.Equal(t, hidden.Signer.GetAddress().String(), sentries[0].Reactor.Status().Validator)

	_, err = cometbft.Query{Path: "/wrong"}.Entries(t.Context(), other.Comet.ProxyApp().Query())
	assert.EqualError(t, err, `ABCI query "/wrong": the application answers with code 6: "unknown path"`)
	n.Stop()
	for _, node := range n.Nodes[1:] {
		assert.NotContains(t, addressBook(t, node), string(hidden.Key.ID()))
	}
}

func TestNodeMadeWithAnotherConfigurationDoesNotStart(t *testing.T) {
	n := newNetwork(t, brisk, 10)
	only := n.Nodes[0]
	reactor, err := cometbft.New(only.Config, n.Adapter)
	require.NoError(t, err)
	assert.Equal(t, 40, only.Config.P2P.MaxNumInboundPeers, "the caller's is unchanged")
	assert.Zero(t, reactor.Status())
	only.Stock, only.Options = true, []node.Option{reactor.Install}
	assert.ErrorContains(t, only.Start(), "NodeConfig")
}

func TestBadConfigIsRefusedByName(t *testing.T) {
	file := cometbft.File("directory.jsonl")
	for field, cfg := range map[string]cometbft.Config{
		"Directory":   {},
		"Refresh":     {Directory: file, Refresh: 120},
		"Degree":      {Directory: file, Degree: -1},
		"EpochBlocks": {Directory: file, EpochBlocks: 1},
	} {
		_, err := cometbft.New(config.DefaultConfig().SetRoot(t.TempDir()), cfg)
		assert.ErrorContains(t, err, fmt.Sprint("Config.", field))
	}
}
