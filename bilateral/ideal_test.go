package bilateral_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/bilateral"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// A bareLink has only its ends, which is all that the functionality asks of it.
type bareLink struct {
	overlay.Link
	self, peer byte
}

func (l bareLink) Self() stake.RelayKey { return stake.RelayKey{l.self} }
func (l bareLink) Peer() stake.RelayKey { return stake.RelayKey{l.peer} }

func ofHeight(height uint64) chain.Chain {
	return chain.EndingIn(&chain.Header{ID: chain.ID{byte(height)}, Height: height})
}

// A side notes what its instance shows, and when.
type side struct {
	bilateral.Instance
	seen []string
}

func open(v *clock.Virtual, e bilateral.Endpoint, self, peer byte) *side {
	s := &side{}
	s.Instance = e.Open(bareLink{self: self, peer: peer}, func() {
		s.seen = append(s.seen, fmt.Sprintf("%d at %s", s.Fetch().Height(), v.Now()))
	})
	return s
}

func endpoints(cfg bilateral.IdealConfig) (v *clock.Virtual, alice, bob bilateral.Endpoint) {
	v = clock.NewVirtual(clock.VirtualConfig{})
	f := bilateral.NewIdeal(v, cfg)
	alice, bob = f.Endpoint(), f.Endpoint()
	alice.SetChain(ofHeight(0))
	bob.SetChain(ofHeight(0))
	return v, alice, bob
}

func ExampleIdeal() {
	v, alice, bob := endpoints(bilateral.IdealConfig{InitDelay: 3, SyncDelay: 1})
	open(v, alice, 'a', 'b')
	atBob := open(v, bob, 'b', 'a')
	v.RunToSlot(5)
	alice.SetChain(ofHeight(1))
	v.RunToSlot(10)
	fmt.Printf("%q\n", atBob.seen)
	// Output: ["0 at 3s" "1 at 6s"]
}

func TestInitialDelayRunsFromTheLaterSidesStart(t *testing.T) {
	v, alice, bob := endpoints(bilateral.IdealConfig{InitDelay: 3, SyncDelay: 1})
	atAlice := open(v, alice, 'a', 'b')
	alice.SetChain(ofHeight(1))
	v.RunToSlot(10)
	atBob := open(v, bob, 'b', 'a')
	v.RunToSlot(20)
	require.Equal(t, []string{"0 at 13s"}, atAlice.seen)
	require.Equal(t, []string{"1 at 13s"}, atBob.seen)
}

func TestPointerNeverMovesBackNorPassesTheBound(t *testing.T) {
	delays := []time.Duration{0, time.Hour, 0, time.Hour}
	v, alice, bob := endpoints(bilateral.IdealConfig{SyncDelay: 2, Delay: func(_, _ stake.RelayKey, c chain.Chain) time.Duration {
		return delays[c.Height()]
	}})
	open(v, alice, 'a', 'b')
	atBob := open(v, bob, 'b', 'a')
	v.RunToSlot(1)
	alice.SetChain(ofHeight(1))
	alice.SetChain(ofHeight(2))
	v.RunToSlot(5)
	alice.SetChain(ofHeight(3))
	alice.SetChain(ofHeight(2)) // not preferred
	v.RunToSlot(20)
	require.Equal(t, []string{"0 at 0s", "2 at 1s", "3 at 7s"}, atBob.seen)
}

func TestCorruptPartyShowsEachNeighbourItsOwnChain(t *testing.T) {
	v, alice, others := endpoints(bilateral.IdealConfig{SyncDelay: 1})
	toBob, atBob := open(v, alice, 'a', 'b'), open(v, others, 'b', 'a')
	open(v, alice, 'a', 'c')
	atCarol := open(v, others, 'c', 'a')
	toBob.Instance.(*bilateral.IdealInstance).SetChain(ofHeight(7))
	v.RunToSlot(5)
	require.EqualValues(t, 7, atBob.Fetch().Height())
	require.EqualValues(t, 0, atCarol.Fetch().Height())
}

func TestNothingArrivesOnAClosedInstance(t *testing.T) {
	v, alice, bob := endpoints(bilateral.IdealConfig{SyncDelay: 1})
	open(v, alice, 'a', 'b')
	closed := open(v, bob, 'b', 'a')
	alice.SetChain(ofHeight(1))
	closed.Close()
	reopened := open(v, bob, 'b', 'a')
	v.RunToSlot(5)
	require.Empty(t, closed.seen)
	require.Equal(t, []string{"1 at 1s"}, reopened.seen)
}
