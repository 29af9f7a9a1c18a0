package broadcasttest

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/internal/claims"
	"github.com/stakemesh/stakemesh/testenv/internal/stage"
)

const (
	topicName = "orders"
	maxDraws  = 8 // of a graph; about one in 200 is of no use
)

// The parties hold 100 of stake in all. The first has two relays, so there are eight nodes.
var stakes = []uint64{40, 10, 10, 10, 10, 10, 10}

var errNoAnswer = errors.New("done was not called")

type world struct {
	*stage.Stage
	cfg   Config
	rand  *rand.Rand
	nodes []*node
	links map[link]bool // all that have opened; none if the broadcast is ideal
	bans  int
}

type link struct{ from, to stake.RelayKey }

type node struct {
	broadcast.Broadcaster
	w     *world
	party stake.PartyID
	key   stake.RelayKey

	// The verdicts that it gives. Where one is nil, it accepts.
	screen, validate func(broadcast.Message) broadcast.Verdict

	delivered []broadcast.Message
	abandoned []error
}

// start runs the nodes, each joined to the topic, until their links have settled.
//
// The contract promises nothing to a node that is cut off, and in some claims the last two
// nodes pass nothing on. So a graph that needs those two is drawn again.
func (w *world) start(topic broadcast.TopicConfig) {
	for draw := range maxDraws {
		if w.startOn(draw, topic); len(w.links) == 0 || w.joinedWithout(w.nodes[len(w.nodes)-2:]) {
			return
		}
	}
}

// joinedWithout reports whether every node can be reached without passing through the silent ones.
func (w *world) joinedWithout(silent []*node) bool {
	reached := []*node{w.nodes[0]}
	for i := 0; i < len(reached); i++ {
		for _, n := range w.nodes {
			if from := reached[i]; w.links[link{from.key, n.key}] && !slices.Contains(silent, from) && !slices.Contains(reached, n) {
				reached = append(reached, n)
			}
		}
	}
	return len(reached) == len(w.nodes)
}

func (w *world) startOn(draw int, topic broadcast.TopicConfig) {
	w.nodes, w.links, w.bans = nil, map[link]bool{}, 0
	w.Stage = stage.New(w.cfg.Seed, 0)
	w.rand = w.Clock.Rand("payloads")
	signers := map[stake.RelayKey]ed25519.PrivateKey{}
	w.Net = fnet.NewIdeal(w.Clock, fnet.IdealConfig{MaxDelay: stage.Delay, ChooseRelay: func(stake.PartyID) stake.Relay {
		seed := sha256.Sum256([]byte{byte(len(signers))})
		signer := ed25519.NewKeyFromSeed(seed[:])
		key := stake.RelayKey(signer.Public().(ed25519.PublicKey))
		signers[key] = signer
		return stake.Relay{Key: key, Address: key.String()}
	}})
	for party, amount := range stakes {
		w.Add(amount, 1+count(party == 0))
	}
	index, newNode := w.Index(draw), w.cfg.NewNetwork(w.Clock)
	for party, entry := range w.Parties {
		for relay, at := range entry.Relays {
			b, err := newNode(broadcast.Config{Clock: w.Clock, Network: [32]byte{1}, Self: at.Key, Signer: signers[at.Key]}, index)
			claims.Must("starting a node", err)
			n := &node{Broadcaster: b, w: w, party: entry.ID, key: at.Key}
			w.nodes = append(w.nodes, n)
			claims.Must("joining", n.join(topic))
			if protocol, ok := b.(overlay.Protocol); ok {
				w.link(party, relay, protocol, index)
			}
		}
	}
	w.Clock.RunFor(broadcast.Period)
}

// link gives a relay an overlay of so low a degree that most messages need several hops.
func (w *world) link(party, relay int, protocol overlay.Protocol, index *stake.Index) {
	cfg := w.Overlay(party, relay, overlay.Params{Degree: 4, Refresh: 1000, MinStake: stake.Fraction(1, 5)})
	cfg.Protocols = []overlay.Protocol{protocol}
	self := w.Parties[party].Relays[relay].Key
	cfg.OnLinkUp = func(l overlay.LinkStatus) { w.links[link{self, l.Peer}] = true }
	cfg.OnLinkDown = func(_ stake.RelayKey, reason error) { w.bans += count(errors.Is(reason, overlay.ErrBanned)) }
	_, err := overlay.New(cfg, index)
	claims.Must("starting an overlay", err)
}

func (n *node) join(t broadcast.TopicConfig) error {
	ask := func(verdict *func(broadcast.Message) broadcast.Verdict) func(broadcast.Message, func(broadcast.Verdict)) {
		return func(m broadcast.Message, answer func(broadcast.Verdict)) {
			v := broadcast.Accept
			if *verdict != nil {
				v = (*verdict)(m)
			}
			n.w.Clock.Offload(func() {}, func() { answer(v) })
		}
	}
	t.Name, t.Screen, t.Validate = topicName, ask(&n.screen), ask(&n.validate)
	t.Deliver = func(m broadcast.Message) { n.delivered = append(n.delivered, m) }
	t.Abandon = func(_ broadcast.Message, reason error) { n.abandoned = append(n.abandoned, reason) }
	return n.Join(t)
}

func always(v broadcast.Verdict) func(broadcast.Message) broadcast.Verdict {
	return func(broadcast.Message) broadcast.Verdict { return v }
}

func (w *world) payload(size int) []byte {
	payload := make([]byte, size)
	for i := range payload {
		payload[i] = byte(w.rand.Uint32())
	}
	return payload
}

// publish returns what the publisher is told. It takes no time to speak of.
func (n *node) publish(topic string, preface, payload []byte) error {
	err, returned := errNoAnswer, false
	n.Publish(topic, preface, payload, func(e error) {
		claims.That(returned, "done was called from inside Publish")
		err = e
	})
	returned = true
	n.w.Clock.RunFor(stage.Delay / 10)
	return err
}

// send publishes a new payload, which must succeed.
func (n *node) send(size int) []byte {
	payload := n.w.payload(size)
	claims.Must("publishing", n.publish(topicName, nil, payload))
	return payload
}

func (n *node) copies(payload []byte) (copies int) {
	for _, m := range n.delivered {
		copies += count(bytes.Equal(m.Payload, payload))
	}
	return copies
}

// expect waits for the bound. Then just these nodes must have delivered the payload, once.
func (w *world) expect(payload []byte, at ...*node) {
	w.Clock.RunFor(w.cfg.Bound)
	for i, n := range w.nodes {
		want := count(slices.Contains(at, n))
		claims.That(n.copies(payload) == want, "node %d delivered a message of %d bytes %d times: want %d", i, len(payload), n.copies(payload), want)
	}
}

// toNextPeriod runs to just after the start of a period.
func (w *world) toNextPeriod() {
	period := clock.Time(broadcast.Period)
	w.Clock.RunUntil((w.Clock.Now()/period+1)*period + 1)
}

func count(b bool) int {
	if b {
		return 1
	}
	return 0
}
