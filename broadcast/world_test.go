package broadcast_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	wire "github.com/stakemesh/stakemesh/internal/broadcastwire"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

const topicName = "blocks"

var network = [32]byte{7}

// world is nodes at points of a plane, with the links that a test gives them.
type world struct {
	t     testing.TB
	clock *clock.Virtual
	rand  *rand.Rand
	index *stake.Index
	nodes []*node // the parties' relays, then any others
	bans  []string
}

type node struct {
	*broadcast.Protocol
	w      *world
	number int
	key    ed25519.PrivateKey
	local  *clock.Local
	x, y   float64 // in milliseconds
	links  map[*node]*link

	// tamper, if set, gives what is sent in place of a message: nothing, if it is nil.
	tamper func(to *node, kind fnet.Kind, payload []byte) []byte

	delivered []broadcast.Message
	last      clock.Time // of a delivery
	abandoned []error
	received  map[fnet.Kind]int // bytes
}

func keyOf(number int) ed25519.PrivateKey {
	seed := sha256.Sum256(fmt.Append(nil, "node ", number))
	return ed25519.NewKeyFromSeed(seed[:])
}

func relayKey(key ed25519.PrivateKey) stake.RelayKey {
	return stake.RelayKey(key[ed25519.SeedSize:])
}

func partyID(number int) stake.PartyID { return stake.PartyID(fmt.Sprintf("party%04d", number)) }

// equalParties returns parties of equal stake, with one relay each.
func equalParties(n int) (parties []stake.Party) {
	for i := range n {
		relay := stake.Relay{Key: relayKey(keyOf(i)), Address: fmt.Sprint("relay", i)}
		parties = append(parties, stake.Party{ID: partyID(i), Stake: 100, Relays: []stake.Relay{relay}, TicketKey: relay.Key[:]})
	}
	return parties
}

// newWorld returns so many nodes, with no links and no topics.
func newWorld(t testing.TB, seed uint64, parties []stake.Party, nodes int) *world {
	v := clock.NewVirtual(clock.VirtualConfig{Seed: seed})
	w := &world{t: t, clock: v, rand: v.Rand("world"), index: must(stake.NewIndex(parties, stake.Seed{}))}
	for range nodes {
		w.add()
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("seed %d", seed)
		}
	})
	return w
}

// newMesh returns parties that each link to four others at random and have joined the
// topic, once their routes have settled.
func newMesh(t testing.TB, seed uint64, parties int, topic broadcast.TopicConfig) *world {
	w := newWorld(t, seed, equalParties(parties), parties)
	for i, n := range w.nodes {
		n.join(topic)
		w.link(n, w.nodes[(i+1)%parties], overlay.Outbound, overlay.Inbound)
		for range 3 {
			w.link(n, w.nodes[w.rand.IntN(parties)], overlay.Outbound, overlay.Inbound)
		}
	}
	w.clock.RunFor(2 * broadcast.Period)
	return w
}

// newLine returns parties that are linked in a row, 10 ms apart.
func newLine(t testing.TB, parties int, topic broadcast.TopicConfig) *world {
	w := newWorld(t, 1, equalParties(parties), parties)
	for i, n := range w.nodes {
		n.x, n.y = float64(10*i), 0
		if n.join(topic); i > 0 {
			w.link(n, w.nodes[i-1], overlay.Outbound, overlay.Inbound)
		}
	}
	w.clock.RunFor(broadcast.Period)
	return w
}

func (w *world) add() *node {
	n := &node{
		w: w, number: len(w.nodes), key: keyOf(len(w.nodes)), local: w.clock.Local(), x: 70 * w.rand.Float64(), y: 70 * w.rand.Float64(),
		links: map[*node]*link{}, received: map[fnet.Kind]int{},
	}
	n.Protocol = must(broadcast.New(broadcast.Config{
		Clock: n.local, Network: network, Self: relayKey(n.key), Signer: n.key, SignsFor: func(stake.RelayKey) bool { return true },
	}, w.index))
	w.nodes = append(w.nodes, n)
	return n
}

func (n *node) join(t broadcast.TopicConfig) {
	t.Name = topicName
	t.Deliver = func(m broadcast.Message) { n.delivered, n.last = append(n.delivered, m), n.w.clock.Now() }
	t.Abandon = func(_ broadcast.Message, reason error) { n.abandoned = append(n.abandoned, reason) }
	require.NoError(n.w.t, n.Join(t))
}

func (w *world) payload(size int) []byte {
	payload := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256(fmt.Append(nil, w.rand.Uint64()))).Read(payload)
	return payload
}

// publish publishes a new payload, which must succeed.
func (n *node) publish(size int) []byte {
	payload := n.w.payload(size)
	n.Publish(topicName, []byte("preface"), payload, func(err error) { require.NoError(n.w.t, err) })
	return payload
}

func (n *node) has(payload []byte) bool {
	return slices.ContainsFunc(n.delivered, func(m broadcast.Message) bool { return slices.Equal(m.Payload, payload) })
}

// spread publishes a payload, and returns how long the last of the nodes took to deliver it.
func (w *world) spread(from *node, size int, to []*node) (took time.Duration) {
	start, payload := w.clock.Now(), from.publish(size)
	w.clock.RunFor(broadcast.Period)
	for _, n := range to {
		require.True(w.t, n.has(payload), "node %d lacks %d bytes from node %d", n.number, size, from.number)
		took = max(took, n.last.Sub(start))
	}
	return took
}

// received returns the bytes of some kinds that the nodes have received since the last call.
func received(nodes []*node, kinds ...fnet.Kind) (total int) {
	for _, n := range nodes {
		for _, kind := range kinds {
			total += n.received[kind]
			delete(n.received, kind)
		}
	}
	return total
}

// link is one end of an [overlay.Link].
type link struct {
	from, to *node
	kind     overlay.LinkKind
	other    *link
	session  overlay.Session
	specs    fnet.Specs
	closed   bool

	stuck   bool // the peer has stopped reading
	queued  [3]int
	waiting []func()
}

func (w *world) link(a, b *node, kindAtA, kindAtB overlay.LinkKind) {
	if a == b || a.links[b] != nil {
		return
	}
	specs := must(fnet.NewSpecs(a.Specs()))
	ab, ba := &link{from: a, to: b, kind: kindAtA, specs: specs}, &link{from: b, to: a, kind: kindAtB, specs: specs}
	ab.other, ba.other, a.links[b], b.links[a] = ba, ab, ab, ba
	ab.session, ba.session = a.Open(ab), b.Open(ba)
}

func (l *link) delay() time.Duration {
	return time.Duration(max(math.Hypot(l.from.x-l.to.x, l.from.y-l.to.y), 1) * float64(time.Millisecond))
}

func (l *link) Send(kind fnet.Kind, payload []byte) {
	spec, declared := l.specs.Lookup(kind)
	if !declared || len(payload) > spec.MaxSize {
		l.from.w.t.Fatalf("%d bytes of kind %d exceed the specs", len(payload), kind)
	}
	if l.from.tamper != nil {
		if payload = l.from.tamper(l.to, kind, payload); payload == nil {
			return
		}
	}
	if l.stuck {
		l.queued[spec.Lane] += len(payload)
		l.waiting = append(l.waiting, func() { l.inject(kind, payload) })
		return
	}
	l.inject(kind, payload)
}

// inject sends anything at all.
func (l *link) inject(kind fnet.Kind, payload []byte) {
	l.from.w.clock.After(l.delay(), func() {
		if !l.closed {
			l.to.received[kind] += len(payload)
			l.other.session.Receive(kind, payload)
		}
	})
}

func (l *link) unstick() {
	waiting := l.waiting
	l.stuck, l.queued, l.waiting = false, [3]int{}, nil
	for _, f := range waiting {
		f()
	}
}

func (l *link) AfterDrain(_ fnet.Lane, _ int, f func()) {
	l.waiting = append(l.waiting, func() { l.from.w.clock.After(0, f) })
}

func (l *link) Queued(lane fnet.Lane) int { return l.queued[lane] }
func (l *link) RTT() time.Duration        { return 2 * l.delay() }
func (l *link) Self() stake.RelayKey      { return relayKey(l.from.key) }
func (l *link) Peer() stake.RelayKey      { return relayKey(l.to.key) }
func (l *link) Kind() overlay.LinkKind    { return l.kind }

func (l *link) Close(error) {
	if l.closed {
		return
	}
	for _, end := range []*link{l, l.other} {
		end.closed = true
		delete(end.from.links, end.to)
		l.from.w.clock.After(0, end.session.Close)
	}
}

func (l *link) Ban(reason error) {
	l.from.w.bans = append(l.from.w.bans, fmt.Sprintf("%d bans %d: %v", l.from.number, l.to.number, reason))
	l.Close(reason)
}

// dropping returns a tamper function that sends nothing of some kinds.
func dropping(kinds ...fnet.Kind) func(*node, fnet.Kind, []byte) []byte {
	return func(_ *node, kind fnet.Kind, payload []byte) []byte {
		if slices.Contains(kinds, kind) {
			return nil
		}
		return append([]byte{}, payload...)
	}
}

var envelopeKinds = []fnet.Kind{wire.KindEnvelopes, wire.KindEnvelope}
