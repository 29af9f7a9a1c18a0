package hostnet

import (
	"context"
	"crypto/ed25519"
	"errors"
	"io"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	circuit "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/mesh"
	"github.com/stakemesh/stakemesh/stake"
)

const kindBulk = fnet.FirstUserKind

// A relay is an endpoint with a handler that admits everyone, and records.
type relay struct {
	*Endpoint
	t     *testing.T
	place stake.Relay
	log   record // owned by the loop
}

type record struct {
	conn     fnet.Conn // the latest
	opened   int
	failures []error
	bytes    int
}

func serve(t *testing.T, h host.Host, cfg mesh.TransportConfig) *relay {
	r := &relay{t: t}
	cfg.Loop, cfg.Key = clock.NewLoop(time.Now(), time.Second), keyOf(t, h)
	cfg.OnDialFailed = func(_ stake.Relay, err error) { r.log.failures = append(r.log.failures, err) }
	t.Cleanup(cfg.Loop.Close)
	var err error
	r.Endpoint, err = Open(h, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, r.Close()) })
	r.place, err = Relay(cfg.Key, *host.InfoFromHost(h))
	require.NoError(t, err)
	r.do(func() { err = r.Serve(r, []fnet.Spec{{Kind: kindBulk, Lane: fnet.Bulk, MaxSize: fnet.MaxMessageSize}}) })
	require.NoError(t, err)
	return r
}

func (r *relay) Connected(c fnet.Conn)                       { r.log.conn = c; r.log.opened++; c.Admit() }
func (r *relay) Received(_ fnet.Conn, _ fnet.Kind, p []byte) { r.log.bytes += len(p) }
func (r *relay) Closed(fnet.Conn, error)                     {}

func (r *relay) do(f func()) { require.NoError(r.t, r.cfg.Loop.Do(context.Background(), f)) }

func (r *relay) seen() (log record) {
	r.do(func() { log = r.log })
	return log
}

func eventually(t *testing.T, holds func() bool) {
	t.Helper()
	require.Eventually(t, holds, time.Minute, 5*time.Millisecond)
}

func (r *relay) link(to *relay) {
	r.t.Helper()
	before := to.seen().opened
	r.do(func() { r.Dial(to.place) })
	eventually(r.t, func() bool { return r.seen().opened > 0 && to.seen().opened > before })
}

// failure returns why a dial fails.
func (r *relay) failure(to stake.Relay) error {
	var release func()
	r.do(func() { r.log.failures, release = nil, r.Dial(to) })
	eventually(r.t, func() bool { return len(r.seen().failures) > 0 })
	r.do(release)
	return r.seen().failures[0]
}

func limited(t *testing.T, limits rcmgr.PartialLimitConfig) libp2p.Option {
	manager, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits.Build(rcmgr.InfiniteLimits)), rcmgr.WithMetricsDisabled())
	require.NoError(t, err)
	return libp2p.ResourceManager(manager)
}

func TestCloseLeavesTheHostAsItWas(t *testing.T) {
	for _, listen := range []string{onQUIC, onTCP} {
		near, far := newHost(t, listen), newHost(t, listen)
		far.SetStreamHandler("/echo", func(s network.Stream) { _, _ = io.Copy(s, s) })
		require.NoError(t, near.Connect(t.Context(), *host.InfoFromHost(far)))
		echo, err := near.NewStream(t.Context(), far.ID(), "/echo")
		require.NoError(t, err)
		near.ConnManager().Protect(far.ID(), "the chain's own")
		protocols := near.Mux().Protocols()

		a, b := serve(t, near, mesh.TransportConfig{}), serve(t, far, mesh.TransportConfig{})
		a.link(b)
		require.Equal(t, []network.Conn{echo.Conn()}, near.Network().ConnsToPeer(far.ID()), "the link has a connection of its own")
		require.True(t, near.ConnManager().IsProtected(far.ID(), ProtectionTag))
		require.Positive(t, a.seen().conn.RTT())
		require.Equal(t, "127.0.0.1", a.seen().conn.Host())
		require.NoError(t, a.Close())

		require.ElementsMatch(t, protocols, near.Mux().Protocols())
		require.False(t, near.ConnManager().IsProtected(far.ID(), ProtectionTag))
		require.True(t, near.ConnManager().IsProtected(far.ID(), "the chain's own"))
		for _, c := range []network.Conn{echo.Conn(), far.Network().ConnsToPeer(near.ID())[0]} {
			eventually(t, func() bool {
				return !slices.ContainsFunc(c.GetStreams(), func(s network.Stream) bool { return s.Protocol() == ProtocolID })
			})
		}
		_, err = echo.Write([]byte{1})
		require.NoError(t, err)
		_, err = io.ReadFull(echo, []byte{0})
		require.NoError(t, err)
		serve(t, near, mesh.TransportConfig{}).link(b)
	}
}

func TestConnectionManagerDropsFollowersAndKeepsListedRelays(t *testing.T) {
	manager, err := connmgr.NewConnManager(1, 2, connmgr.WithGracePeriod(0))
	require.NoError(t, err)
	listed := serve(t, newHost(t, onTCP), mesh.TransportConfig{})
	b := serve(t, newHost(t, onTCP, libp2p.ConnectionManager(manager)), mesh.TransportConfig{
		Known: func(key stake.RelayKey) bool { return key == listed.Self() },
	})
	listed.link(b)
	var followers []*relay
	for range 3 {
		follower := serve(t, newHost(t, onTCP), mesh.TransportConfig{})
		follower.link(b)
		manager.TagPeer(follower.host.ID(), "liked", 100)
		followers = append(followers, follower)
	}
	manager.TrimOpenConns(t.Context())
	eventually(t, func() bool { return slices.ContainsFunc(followers, func(r *relay) bool { return r.seen().opened > 1 }) })
	require.Equal(t, 1, listed.seen().opened)
}

func TestLinkWaitsForMemoryThatTheResourceManagerLacks(t *testing.T) {
	h := newHost(t, onQUIC, limited(t, rcmgr.PartialLimitConfig{Protocol: map[protocol.ID]rcmgr.ResourceLimits{ProtocolID: {Memory: 4 << 20}}}))
	view := func(f func(network.ProtocolScope) error) {
		require.NoError(t, h.Network().ResourceManager().ViewProtocol(ProtocolID, f))
	}
	a, b := serve(t, newHost(t, onQUIC), mesh.TransportConfig{}), serve(t, h, mesh.TransportConfig{})
	a.link(b)
	view(func(s network.ProtocolScope) error { return s.ReserveMemory(4<<20, network.ReservationPriorityAlways) })
	a.do(func() { a.log.conn.Send(kindBulk, make([]byte, 64<<10)) })
	require.Never(t, func() bool { return b.seen().bytes > 0 }, 300*time.Millisecond, 10*time.Millisecond)
	view(func(s network.ProtocolScope) error { s.ReleaseMemory(4 << 20); return nil })
	eventually(t, func() bool { return b.seen().bytes > 0 })
	view(func(s network.ProtocolScope) error { require.Zero(t, s.Stat().Memory); return nil })
}

func TestLinkBeyondTheLimitOnStreamsIsRefusedUntilThereIsRoom(t *testing.T) {
	b := serve(t, newHost(t, onTCP, limited(t, rcmgr.PartialLimitConfig{
		Protocol: map[protocol.ID]rcmgr.ResourceLimits{ProtocolID: {StreamsInbound: 4}},
	})), mesh.TransportConfig{})
	first, second := serve(t, newHost(t, onTCP), mesh.TransportConfig{}), serve(t, newHost(t, onTCP), mesh.TransportConfig{})
	first.link(b)
	require.ErrorIs(t, second.failure(b.place), fnet.ErrLost)
	require.NoError(t, first.Close())
	second.link(b)
}

func TestReservedRelayConnectsWhileStrangersHoldEverySlot(t *testing.T) {
	h := newHost(t, onTCP, limited(t, rcmgr.PartialLimitConfig{System: rcmgr.ResourceLimits{ConnsInbound: 1}}))
	a, b := serve(t, newHost(t, onTCP), mesh.TransportConfig{}), serve(t, h, mesh.TransportConfig{})
	require.NoError(t, newHost(t, onTCP).Connect(t.Context(), *host.InfoFromHost(h)))
	eventually(t, func() bool { return len(h.Network().Conns()) == 1 })
	require.ErrorIs(t, a.failure(b.place), fnet.ErrLost)

	whole := stake.Relay{Key: b.Self(), Address: "/ip4/10.0.0.0/ipcidr/8"}
	release, err := Reserve(h, []stake.Party{{Relays: []stake.Relay{a.place, whole, {Address: "nonsense"}}}})
	require.NoError(t, err)
	a.link(b)
	allowlist := rcmgr.GetAllowlist(h.Network().ResourceManager())
	require.False(t, allowlist.Allowed(multiaddr.StringCast("/ip4/10.1.2.3")))
	release()
	require.False(t, allowlist.Allowed(a.host.Addrs()[0]))
}

func TestFailedDialsNameTheirCause(t *testing.T) {
	var stopped atomic.Value
	a := serve(t, newHost(t, onTCP), mesh.TransportConfig{OnFailed: func(err error) { stopped.Store(err) }})
	other := serve(t, newHost(t, onTCP), mesh.TransportConfig{Network: [32]byte{1}})
	hidden := serve(t, newHost(t, onTCP), mesh.TransportConfig{Hidden: true})
	b := serve(t, newHost(t, onTCP), mesh.TransportConfig{})
	require.ErrorIs(t, a.failure(other.place), fnet.ErrNetwork)
	require.ErrorIs(t, a.failure(stake.Relay{Key: other.Self(), Address: b.place.Address}), fnet.ErrWrongKey)
	require.ErrorContains(t, a.failure(hidden.place), "not supported")
	require.ErrorContains(t, a.failure(stake.Relay{Key: b.Self(), Address: "127.0.0.1:7000"}), "want multiaddresses")
	require.Zero(t, a.seen().opened+b.seen().opened)
	hidden.link(b)

	require.NoError(t, a.host.Close())
	require.Error(t, a.failure(b.place))
	require.Equal(t, ErrHostClosed, stopped.Load())
}

func TestSecondEndpointOnAHostIsRefused(t *testing.T) {
	a := serve(t, newHost(t, onTCP), mesh.TransportConfig{})
	second, err := Open(a.host, a.cfg)
	require.NoError(t, err)
	require.ErrorContains(t, second.Serve(a, nil), "already serves")
	require.NoError(t, second.Close())
	serve(t, newHost(t, onTCP), mesh.TransportConfig{}).link(a)
}

func TestRelayIsReachedOnTCPWhereUDPIsBlocked(t *testing.T) {
	a, b := serve(t, newHost(t, onTCP), mesh.TransportConfig{}), serve(t, newHost(t, onTCP), mesh.TransportConfig{})
	b.place.Address = blackHole(t) + "," + b.place.Address
	a.link(b)
}

// greetByHand begins a link from a host, in the name of a key, and returns what the listener said.
func greetByHand(t *testing.T, from host.Host, to *relay, key stake.RelayKey) (s network.Stream, ours, theirs side) {
	require.NoError(t, from.Connect(t.Context(), *host.InfoFromHost(to.host)))
	s, err := from.NewStream(t.Context(), to.host.ID(), ProtocolID)
	require.NoError(t, err)
	ours, theirs = side{from.ID(), hello{key: key}}, side{id: to.host.ID()}
	_, err = s.Write(appendRecord([]byte{roleSignals}, recordHello, ours.encode()))
	require.NoError(t, err)
	theirs.hello, err = readHello(s)
	require.NoError(t, err)
	_, err = readRecord(s, recordProof)
	require.NoError(t, err)
	return s, ours, theirs
}

func TestProofOfARelayKeyHoldsForOneHostAndOneLink(t *testing.T) {
	b := serve(t, newHost(t, onTCP), mesh.TransportConfig{})
	owner, thief := newHost(t, onTCP, identity(t, crypto.Secp256k1)), newHost(t, onTCP)
	key := keyOf(t, owner)
	public := stake.RelayKey(key.Public().(ed25519.PublicKey))
	for name, prove := range map[string]func(ours, theirs side) []byte{
		"another key": func(ours, theirs side) []byte { return ed25519.Sign(keyOf(t, thief), statement(ours, theirs)) },
		"another host": func(ours, theirs side) []byte {
			ours.id = owner.ID()
			return ed25519.Sign(key, statement(ours, theirs))
		},
		"another peer": func(ours, theirs side) []byte {
			theirs.id = thief.ID()
			return ed25519.Sign(key, statement(ours, theirs))
		},
		"an earlier link": func(ours, theirs side) []byte { theirs.nonce[0]++; return ed25519.Sign(key, statement(ours, theirs)) },
	} {
		s, ours, theirs := greetByHand(t, thief, b, public)
		_, err := s.Write(appendRecord(nil, recordProof, prove(ours, theirs)))
		require.NoError(t, err)
		_, err = readRecord(s, recordClosed)
		require.ErrorContains(t, err, "proof of the relay key is false", name)
	}
	require.Zero(t, b.seen().opened)
}

func TestHostHoldsOneLinkThatIsNotAdmitted(t *testing.T) {
	b, stranger := serve(t, newHost(t, onTCP), mesh.TransportConfig{}), newHost(t, onTCP)
	first, _, _ := greetByHand(t, stranger, b, stake.RelayKey{1})
	greetByHand(t, stranger, b, stake.RelayKey{2})
	_, err := readRecord(first, recordClosed)
	require.ErrorIs(t, err, fnet.ErrBusy)

	for _, opening := range [][]byte{{9}, make([]byte, 1+nonceSize)} { // no role, and a lane of no link
		s, err := stranger.NewStream(t.Context(), b.host.ID(), ProtocolID)
		require.NoError(t, err)
		_, err = s.Write(opening)
		_, readErr := s.Read([]byte{0})
		require.ErrorIs(t, errors.Join(err, readErr), network.ErrReset)
	}
}

func TestStreamThroughACircuitRelayIsRefused(t *testing.T) {
	via, stranger := newHost(t, onTCP), newHost(t, onTCP, libp2p.EnableRelay())
	b := serve(t, newHost(t, onTCP, libp2p.EnableRelay()), mesh.TransportConfig{})
	service, err := circuit.New(via, circuit.WithInfiniteLimits())
	require.NoError(t, err)
	defer service.Close()
	require.NoError(t, b.host.Connect(t.Context(), *host.InfoFromHost(via)))
	_, err = client.Reserve(t.Context(), b.host, *host.InfoFromHost(via))
	require.NoError(t, err)
	through := multiaddr.StringCast(via.Addrs()[0].String() + "/p2p/" + via.ID().String() + "/p2p-circuit")
	require.NoError(t, stranger.Connect(t.Context(), peer.AddrInfo{ID: b.host.ID(), Addrs: []multiaddr.Multiaddr{through}}))

	s, err := stranger.NewStream(t.Context(), b.host.ID(), ProtocolID)
	if err == nil {
		_, err = s.Write(appendRecord([]byte{roleSignals}, recordHello, hello{key: stake.RelayKey{1}}.encode()))
	}
	if err == nil {
		_, err = readHello(s)
	}
	require.ErrorIs(t, err, network.ErrReset)
}

func TestAddressesAreReadOrRefusedByName(t *testing.T) {
	h, other := newHost(t, onTCP), newHost(t, onTCP).ID().String()
	key, err := mesh.KeyOf(keyOf(t, h))
	require.NoError(t, err)
	info, err := AddrInfo(stake.Relay{Key: key, Address: "/dns4/relay.test/tcp/1, /ip6/2001:db8::1/udp/1/quic-v1"})
	require.NoError(t, err)
	require.Equal(t, h.ID(), info.ID, "an Ed25519 identity is its own relay key")
	require.Len(t, info.Addrs, 2)
	for address, want := range map[string]string{
		"":                      "want multiaddresses",
		"/ip4/192.0.2.1/tcp/1,": "want multiaddresses",
		"/p2p/" + other:         "cannot be dialled",
		"/ip4/192.0.2.1/tcp/1/p2p/" + other + ",/ip4/192.0.2.1/tcp/2/p2p/" + h.ID().String(): "two peers",
	} {
		_, err := AddrInfo(stake.Relay{Key: key, Address: address})
		require.ErrorContains(t, err, want, address)
	}
	_, err = Relay(keyOf(t, h), peer.AddrInfo{ID: h.ID(), Addrs: slices.Repeat(h.Addrs(), 20)})
	require.ErrorContains(t, err, "list fewer")
}

// blackHole returns the address of a UDP port that answers nothing.
func blackHole(t *testing.T) string {
	socket, err := manet.ListenPacket(multiaddr.StringCast("/ip4/127.0.0.1/udp/0"))
	require.NoError(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	return socket.LocalMultiaddr().String() + "/quic-v1"
}
