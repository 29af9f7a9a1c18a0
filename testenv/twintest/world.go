package twintest

import (
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/internal/claims"
	"github.com/stakemesh/stakemesh/testenv/internal/stage"
)

// The parties have equal stake. The first has two relays and a hidden producer, and the
// last few are corrupt. One more node follows, without stake.
const parties, corruptParties = 16, 4

const (
	// bound is the time in which a message must reach every honest node.
	bound = 2 * time.Second
	// longestHop bounds the delay between two honest relays. Liars have none.
	longestHop = 30 * time.Millisecond
	// begin is when a scenario begins: early in a period, with routes that have settled.
	begin clock.Slot = 11
)

var params = overlay.Params{Degree: 3, Refresh: 20, MinStake: stake.Fraction(1, 2*parties), Network: [32]byte{3}}

// A world is one run of a scenario.
type world struct {
	*stage.Stage
	cfg    Config
	ideal  *broadcast.Ideal // nil in the real world
	index  *stake.Index
	random *rand.Rand // of the scenario, which must draw the same in both worlds
	keys   map[stake.RelayKey]ed25519.PrivateKey
	byKey  map[stake.RelayKey]*node

	honest             []*node // the relays, and then the follower and the producer
	relays, liars      []*node
	follower, producer *node

	ready   bool // messages that were put off may now be accepted
	rewrite func(fnet.Message) ([]byte, bool)
	sent    map[fnet.Kind]int // bytes, by honest relays to each other
	toLiars int               // bytes of envelopes and pieces
	turn    int               // see mouth
	log     []string
}

func newWorld(cfg Config, isReal bool) *world {
	w := &world{
		Stage: stage.New(cfg.Seed, 0), cfg: cfg,
		keys: map[stake.RelayKey]ed25519.PrivateKey{}, byKey: map[stake.RelayKey]*node{}, sent: map[fnet.Kind]int{},
	}
	w.random = w.Clock.Rand("scenario")
	w.Net = fnet.NewIdeal(w.Clock, fnet.IdealConfig{MaxDelay: longestHop, ChooseRelay: w.newRelay, Delay: w.delay, Rewrite: w.lie})
	if !isReal {
		w.ideal = broadcast.NewIdeal(w.Clock, broadcast.IdealConfig{MaxDelay: bound / 4})
	}
	w.Add(100, 2)
	for range parties - 1 {
		w.Add(100, 1)
	}
	w.index = w.Index(0)
	hidden := w.Net.GetRelay("the producer")
	for party, entry := range w.Parties {
		for relay := range entry.Relays {
			config := w.Overlay(party, relay, params)
			if party == 0 {
				config.Private = []stake.Relay{{Key: hidden.Key}}
			}
			if party == 1 || party == parties-1 { // an honest party trusts a liar with a private link
				config.Private = w.Parties[parties-party].Relays
			}
			n := w.start(w.Name(config.Net.Self()), entry.ID, config)
			if n.corrupt = party >= parties-corruptParties; n.corrupt {
				w.Net.Corrupt(entry.ID)
				w.liars = append(w.liars, n)
			} else {
				w.relays = append(w.relays, n)
			}
		}
	}
	outsider := func(name string, relay stake.Relay, follow int, private []stake.Relay) *node {
		config := overlay.Config{Params: params, Clock: w.Clock, Net: w.Attach(relay), VRF: w.VRF, Rand: w.Clock.Rand(name), Follow: follow, Private: private}
		return w.start(name, w.Parties[0].ID, config)
	}
	w.follower = outsider("the follower", w.Net.GetRelay("the follower"), corruptParties+2, nil)
	w.producer = outsider("the producer", hidden, 0, w.Parties[0].Relays)
	w.honest = append(slices.Clone(w.relays), w.follower, w.producer)
	w.Clock.RunToSlot(begin)
	return w
}

func (w *world) newRelay(stake.PartyID) stake.Relay {
	seed := sha256.Sum256(fmt.Append(nil, w.cfg.Seed, len(w.keys)))
	key := ed25519.NewKeyFromSeed(seed[:])
	relay := stake.Relay{Key: stake.RelayKey(key[ed25519.SeedSize:]), Address: fmt.Sprintf("relay%d.invalid:1", len(w.keys))}
	w.keys[relay.Key] = key
	return relay
}

func (w *world) start(name string, party stake.PartyID, config overlay.Config) *node {
	n := &node{world: w, name: name, party: party, key: config.Net.Self(), banned: map[stake.RelayKey]bool{}}
	w.byKey[n.key] = n
	var err error
	if w.ideal != nil {
		n.Broadcaster, err = w.ideal.Attach(n.key, w.index)
		claims.Must("starting "+name, err)
	} else {
		p, err := w.cfg.New(broadcast.Config{
			Clock: w.Clock, Network: params.Network, Self: n.key, Signer: w.keys[n.key],
			SignsFor: func(stake.RelayKey) bool { return true }, // so that the protocol's own checks decide
		}, w.index)
		claims.Must("starting "+name, err)
		n.Broadcaster, config.Protocols, config.OnLinkDown = p, []overlay.Protocol{linkWatcher{p, n}}, n.linkDown
		_, err = overlay.New(config, w.index)
		claims.Must("the overlay of "+name, err)
	}
	n.join(blocks)
	n.join(votes)
	return n
}

func (w *world) delay(m fnet.Message) time.Duration {
	if w.byKey[m.To].corrupt && carriesData(m.Kind) {
		w.toLiars += len(m.Payload)
	}
	if w.byKey[m.From].corrupt || w.byKey[m.To].corrupt {
		return 0
	}
	w.sent[m.Kind] += len(m.Payload)
	return longestHop/3 + 2*longestHop/3*time.Duration(m.From[0]^m.To[0])/255
}

func (w *world) lie(m fnet.Message) ([]byte, bool) {
	if w.rewrite == nil {
		return m.Payload, true
	}
	return w.rewrite(m)
}

func (n *node) linkDown(peer stake.RelayKey, reason error) {
	if other := n.byKey[peer]; errors.Is(reason, overlay.ErrBanned) {
		claims.That(n.corrupt || other.corrupt, "%s bans %s, which is honest: %v", n.name, other.name, reason)
		n.banned[peer] = true
	}
}

func (w *world) wait(d time.Duration) { w.Clock.RunFor(d) }

func (w *world) anyRelay() *node { return w.relays[w.random.IntN(len(w.relays))] }

// finish returns all that the applications have seen, in an order that both worlds share.
func (w *world) finish() []string {
	w.wait(bound)
	slices.Sort(w.log)
	return w.log
}

// mustArrive waits for the bound, and checks that every honest node has the messages.
func (w *world) mustArrive(messages ...*message) {
	w.wait(bound)
	for _, m := range messages {
		for _, n := range w.honest {
			claims.That(n.delivered(m) > 0, "%s lacks %s after %v", n.name, m, bound)
		}
	}
}

// mustNotArrive checks that no honest node has been given the messages so far.
func (w *world) mustNotArrive(messages ...*message) {
	for _, m := range messages {
		for _, n := range w.honest {
			claims.That(n.delivered(m) == 0, "%s was given %s", n.name, m)
		}
	}
}

// mustAbandon checks that every honest node of the real world has given a message up.
func (w *world) mustAbandon(m *message, reason error) {
	w.mustNotArrive(m)
	for _, n := range w.honest {
		got := n.abandoned[string(m.preface)]
		claims.That(w.ideal != nil || errors.Is(got, reason), "%s abandons %s with %v, not with: %v", n.name, m, got, reason)
	}
}
