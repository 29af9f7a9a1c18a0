package faultsim

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/stake"
)

// newRelay is the choice of [fnet.IdealConfig]: a relay whose key can sign.
func (w *world) newRelay(stake.PartyID) stake.Relay {
	key := relayKey(len(w.machines))
	public := stake.RelayKey(key.Public().(ed25519.PublicKey))
	return stake.Relay{Key: public, Address: public.String()[:24] + ".invalid:1"}
}

func relayKey(machine int) ed25519.PrivateKey {
	seed := sha256.Sum256([]byte{byte(machine)})
	return ed25519.NewKeyFromSeed(seed[:])
}

// drawBroadcasts takes the broadcast from a third of the machines, in a quarter of the
// seeds. They then fetch every block, as nodes of release 1.0 do from later ones.
func (w *world) drawBroadcasts() {
	random := w.clock.Rand("broadcasts")
	if random.IntN(4) != 0 {
		return
	}
	for _, m := range w.machines {
		if m.fetchesOnly = random.IntN(3) == 0; m.fetchesOnly {
			w.note("%s has no broadcast", m)
		}
	}
}

// openBroadcast returns nil for a machine that has none.
func (m *machine) openBroadcast(p *process, network *praos.Network) (broadcast.Broadcaster, error) {
	if m.fetchesOnly {
		return nil, nil
	}
	b, err := broadcast.New(broadcast.Config{
		Clock: p.clock, Network: network.ID(), Self: m.relay.Key, Signer: m.key,
		SignsFor: func(peer stake.RelayKey) bool { return slices.Contains(m.private, stake.Relay{Key: peer}) },
	}, network.Origin().Epoch(0).Index())
	if err != nil {
		return nil, err
	}
	for _, spec := range b.Specs() {
		p.lanes[spec.Kind] = spec.Lane
	}
	if m.liar {
		p.forger = &forger{Protocol: b}
		return p.forger, nil
	}
	return b, nil
}

// A forger is a liar's broadcast, which signs whatever it is given.
type forger struct {
	*broadcast.Protocol
	topic string
}

func (f *forger) Join(t broadcast.TopicConfig) error {
	lax := func(judge func(broadcast.Message, func(broadcast.Verdict))) func(broadcast.Message, func(broadcast.Verdict)) {
		return func(m broadcast.Message, answer func(broadcast.Verdict)) {
			if m.Local {
				answer(broadcast.Expected)
			} else {
				judge(m, answer)
			}
		}
	}
	f.topic, t.Screen, t.Validate = t.Name, lax(t.Screen), lax(t.Validate)
	return f.Protocol.Join(t)
}

// forge has a liar publish, now and then, another body under the header of a block that it
// has just stored: its own, before the true one, or another party's.
func (m *machine) forge(b chain.Block) {
	if !m.up() || m.forger == nil || !m.world.faulty || m.random.IntN(8) != 0 {
		return
	}
	garbage, f := bytes.Clone(b.Body), m.forger
	garbage[m.random.IntN(len(garbage))]++
	m.clock.After(0, func() {
		f.Publish(f.topic, b.Header.Raw, garbage, func(err error) {
			if err == nil {
				m.world.note("%s publishes garbage as %v", m, chain.EndingIn(b.Header))
				m.world.seen.Forged++
			}
		})
	})
}

// The invariants would hold if every block were fetched, so they cannot show this.
func TestWithoutFaultsNearlyEveryBlockComesByBroadcast(t *testing.T) {
	hidden := 0
	for seed := range uint64(6) {
		w, err := newWorld(options{seed: seed, depth: usualDepth})
		require.NoError(t, err)
		w.faulty = false
		for _, m := range w.machines {
			m.fetchesOnly, m.offset = false, 0
		}
		for _, m := range w.machines[:len(w.machines)-1] { // one liar alone does not equivocate
			m.boot()
		}
		count := func() (all, byBroadcast uint64) {
			for _, m := range w.honest {
				all, byBroadcast = all+m.chains.Stats().BodiesFetched, byBroadcast+m.chains.Stats().BodiesBroadcast
			}
			return all, byBroadcast
		}
		w.clock.RunFor(10 * time.Second)
		allBefore, before := count()
		w.clock.RunFor(200 * time.Second)
		all, byBroadcast := count()
		require.NoError(t, w.err, "seed %d", seed)
		require.Greater(t, 100*(byBroadcast-before), 95*(all-allBefore), "seed %d", seed)
		if w.honest[producers].hidden {
			hidden++
		}
	}
	require.Positive(t, hidden, "no seed has a hidden producer")
}
