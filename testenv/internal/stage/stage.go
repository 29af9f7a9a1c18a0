// Package stage sets up what the conformance suites have in common: parties with
// relays and keys on the ideal Fnet and Fvrf, in simulated time.
package stage

import (
	"fmt"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// Delay is how long every message takes. A slot is one second.
const Delay = 20 * time.Millisecond

// Stage is one simulated world. Parties are named by their place in Parties.
type Stage struct {
	Clock   *clock.Virtual
	Net     *fnet.Ideal
	VRF     *fvrf.Ideal
	Parties []stake.Party
	Keys    []fvrf.SecretKey
}

// New returns a world without parties, at the start of a slot.
func New(seed uint64, start clock.Slot) *Stage {
	v := clock.NewVirtual(clock.VirtualConfig{Seed: seed, Start: start})
	return &Stage{Clock: v, Net: fnet.NewIdeal(v, fnet.IdealConfig{MaxDelay: Delay}), VRF: fvrf.NewIdeal(seed)}
}

// Add registers a party. Its ID sorts after those before it, so that its place
// is its position in an index of them all.
func (s *Stage) Add(amount uint64, relays int) (party int) {
	party = len(s.Parties)
	key := s.VRF.NewKey([32]byte{byte(party), byte(party >> 8)})
	entry := stake.Party{ID: stake.PartyID(fmt.Sprintf("party%02d", party)), Stake: amount, TicketKey: key.Public()}
	for range relays {
		entry.Relays = append(entry.Relays, s.Net.GetRelay(entry.ID))
	}
	s.Parties, s.Keys = append(s.Parties, entry), append(s.Keys, key)
	return party
}

// Index returns the master index of the parties so far, under the n-th seed.
func (s *Stage) Index(n int) *stake.Index {
	return must(stake.NewIndex(slices.Clone(s.Parties), stake.Seed{byte(n), byte(n >> 8), 1}))
}

// Attach returns a new endpoint at a party's relay.
func (s *Stage) Attach(relay stake.Relay) *fnet.IdealEndpoint { return must(s.Net.Attach(relay.Key)) }

// Overlay returns the configuration of one relay of a party, on a new endpoint.
func (s *Stage) Overlay(party, relay int, params overlay.Params) overlay.Config {
	at := s.Parties[party].Relays[relay]
	return overlay.Config{
		Params: params, Clock: s.Clock, Net: s.Attach(at), VRF: s.VRF,
		Rand: s.Clock.Rand(at.Address), TicketKeys: []fvrf.SecretKey{s.Keys[party]},
	}
}

// Name returns a relay's party, and which of its relays it is if there are several.
func (s *Stage) Name(key stake.RelayKey) string {
	for _, p := range s.Parties {
		i := slices.IndexFunc(p.Relays, func(r stake.Relay) bool { return r.Key == key })
		switch {
		case i >= 0 && len(p.Relays) > 1:
			return fmt.Sprintf("%s/%d", p.ID, i)
		case i >= 0:
			return string(p.ID)
		}
	}
	return key.String()
}

// must is for errors that only a mistake in a suite can cause.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
