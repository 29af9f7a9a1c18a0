package overlay_test

import (
	"encoding/hex"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// A scene is party 0 about to show a ticket in slot 100, with d = 3 and r = 10.
// Each ticket goes to the relay that it picks, so only what a test spoils is wrong.
type scene struct {
	*world
	from   stake.Relay
	to     stake.Relay
	proofs int // how many have been checked
}

func newScene(t *testing.T) *scene {
	s := &scene{world: evenWorld(t, 50, 3)}
	s.from = s.relay(0)
	s.RunToSlot(100)
	return s
}

func (s *scene) draw(stamp clock.Slot, number uint32) overlay.Ticket {
	return s.aim(s.ticket(s.index, 0, stamp, number))
}

func (s *scene) aim(t overlay.Ticket) overlay.Ticket {
	picked := s.picked(s.index, t)
	require.NotZero(s, picked, "the scene needs a ticket that does not pick its owner")
	s.to = s.relay(picked)
	return t
}

func (s *scene) CheckKey(key fvrf.PublicKey) error { return s.vrf.CheckKey(key) }

func (s *scene) Verify(key fvrf.PublicKey, input []byte, output fvrf.Output, proof fvrf.Proof) bool {
	s.proofs++
	return s.vrf.Verify(key, input, output, proof)
}

// show gives a running overlay the ticket, and requires the answer, both from it
// and from a bare Checker.
func (s *scene) show(t overlay.Ticket, want overlay.Refusal) *caller {
	s.Helper()
	err := overlay.Checker{Params: s.params, Clock: s.Virtual, VRF: s.vrf, Self: s.to.Key}.Check(t, s.index, s.from.Key)
	receiver := s.start(s.to, withoutKeys, func(cfg *overlay.Config) { cfg.VRF = s })
	s.proofs = 0
	c := s.call(s.from, s.to, t)
	require.Equal(s, []overlay.Refusal{want}, c.answers)
	if want == 0 {
		require.NoError(s, err)
		require.Len(s, receiver.Status().Links, 1)
		return c
	}
	require.ErrorIs(s, err, want)
	require.Empty(s, receiver.Status().Links)
	require.Equal(s, map[overlay.Refusal]uint64{want: 1}, receiver.Status().Refused)
	require.Equal(s, want == overlay.ErrBadProof, s.proofs > 0, "cheap checks come first")
	return c
}

func TestEveryLiveTicketIsAdmitted(t *testing.T) {
	for _, stamp := range []clock.Slot{80, 90, 100} {
		s := newScene(t)
		s.show(s.draw(stamp, 1), 0)
	}
}

func TestTicketOffTheRefreshGridIsRefused(t *testing.T) {
	s := newScene(t)
	s.show(s.draw(95, 1), overlay.ErrOffGrid)
}

func TestExpiredTicketIsRefused(t *testing.T) {
	s := newScene(t)
	s.show(s.draw(70, 1), overlay.ErrExpired)
	s.show(s.draw(math.MinInt64/10*10, 1), overlay.ErrExpired)
}

func TestTicketFromTheFutureIsRefused(t *testing.T) {
	s := newScene(t)
	s.show(s.draw(110, 1), overlay.ErrFuture)
	s.show(s.draw(math.MaxInt64/10*10, 1), overlay.ErrFuture)
}

func TestBeforeSlotZeroExactlyTheFirstDrawsAreGood(t *testing.T) {
	s := newScene(t)
	checker := overlay.Checker{Params: s.params, Clock: clock.NewVirtual(clock.VirtualConfig{Start: -15}), VRF: s.vrf}
	for stamp, want := range map[clock.Slot]error{-30: overlay.ErrExpired, -20: nil, 0: nil, 10: overlay.ErrFuture} {
		ticket := s.draw(stamp, 1)
		checker.Self = s.to.Key
		require.Equal(t, want, checker.Check(ticket, s.index, s.from.Key), "time stamp %d", stamp)
	}
}

func TestSkewIsToleratedAtBothEndsOfATicketsLife(t *testing.T) {
	s := newScene(t)
	s.params.Skew = 2 * time.Second
	s.RunToSlot(101)
	s.show(s.draw(70, 1), 0)
	s.RunToSlot(102)
	s.show(s.draw(70, 1), overlay.ErrExpired)
	s.RunToSlot(107)
	s.show(s.draw(110, 1), overlay.ErrFuture)
	s.RunToSlot(108)
	s.show(s.draw(110, 1), 0)
}

func TestTicketBeyondItsOwnersMultiplierIsRefused(t *testing.T) {
	s := newScene(t)
	s.parties[0].Stake = 250 // Θ = 3, while every receiver's is 1
	s.index = s.newIndex(s.parties, 1)
	s.show(s.draw(90, 3), 0)
	s.show(s.draw(90, 4), overlay.ErrBeyondQuota)
	s.show(s.draw(90, 0), overlay.ErrBeyondQuota)
}

func TestDustHasNoTickets(t *testing.T) {
	s := newScene(t)
	s.params.StakeToRegister = 101
	s.show(s.draw(100, 1), overlay.ErrBeyondQuota)
}

func TestTicketMeantForAnotherPartyIsRefused(t *testing.T) {
	s := newScene(t)
	ticket := s.draw(100, 1)
	s.to = s.relay(s.picked(s.index, ticket)%49 + 1)
	s.show(ticket, overlay.ErrWrongPick)
}

func TestTicketIsGoodAtOnlyOneOfThePickedPartysRelays(t *testing.T) {
	s := newScene(t)
	ticket := s.draw(100, 1)
	picked := s.picked(s.index, ticket)
	s.addRelay(picked)
	for _, s.to = range s.parties[picked].Relays {
		if s.to == overlay.PickRelay(s.parties[picked], ticket.Output) {
			s.show(ticket, 0)
		} else {
			s.show(ticket, overlay.ErrWrongPick)
		}
	}
}

func TestTicketMadeUnderAnotherSeedIsRefused(t *testing.T) {
	s := newScene(t)
	ticket := s.aim(s.ticket(s.newIndex(s.parties, 2), 0, 100, 1))
	s.show(ticket, overlay.ErrWrongSeed)
	ticket.Seed = s.index.Seed() // lying about it does not help
	s.show(ticket, overlay.ErrBadProof)
}

func TestTicketOfAnotherNetworkIsRefused(t *testing.T) {
	s := newScene(t)
	ticket := s.draw(100, 1)
	s.params.Network = [32]byte{1}
	s.show(ticket, overlay.ErrBadProof)
}

func TestTicketPresentedBySomeoneElseIsRefused(t *testing.T) {
	s := newScene(t)
	ticket := s.draw(100, 1)
	for _, s.from = range []stake.Relay{s.relay(s.picked(s.index, ticket)%49 + 1), s.net.GetRelay("stranger")} {
		s.show(ticket, overlay.ErrWrongPresenter)
	}
	ticket.Owner = "stranger"
	s.show(ticket, overlay.ErrUnknownOwner)
}

func TestForgedTicketEndsTheConnectionAfterOneProofCheck(t *testing.T) {
	s := newScene(t)
	forged := s.draw(100, 1)
	forged.Output[63]++
	require.ErrorContains(t, s.show(forged, overlay.ErrBadProof).closed, overlay.ErrBadProof.Error())

	s.proofs = 0
	s.call(s.from, s.to, forged, forged, forged)
	require.Equal(t, 1, s.proofs)
}

func TestOneTicketOpensOneLink(t *testing.T) {
	s := newScene(t)
	second := s.addRelay(0)
	ticket := s.draw(100, 1)
	first := s.show(ticket, 0)
	require.Equal(t, []overlay.Refusal{overlay.ErrInUse}, s.call(second, s.to, ticket).answers)
	first.conn.Close(nil)
	s.RunFor(time.Second)
	require.Equal(t, []overlay.Refusal{0}, s.call(second, s.to, ticket).answers)
}

// realTicket returns a valid ticket of a two-party index under ECVRF.
func realTicket(tb testing.TB) (overlay.Checker, overlay.Ticket, *stake.Index) {
	key := ecvrf.Suite{}.NewKey([32]byte{1})
	index, err := stake.NewIndex([]stake.Party{
		{ID: "alice", Stake: 1, TicketKey: key.Public(), Relays: []stake.Relay{{Key: stake.RelayKey{1}, Address: "a:1"}}},
		{ID: "bob", Stake: 999, TicketKey: ecvrf.Suite{}.NewKey([32]byte{2}).Public(), Relays: []stake.Relay{{Key: stake.RelayKey{2}, Address: "b:1"}}},
	}, stake.Seed{3})
	require.NoError(tb, err)
	params := overlay.DefaultParams(2)
	params.Network = [32]byte{4}
	checker := overlay.Checker{Params: params, Clock: clock.NewVirtual(clock.VirtualConfig{}), VRF: ecvrf.Suite{}, Self: stake.RelayKey{2}}
	return checker, overlay.Ticket{Owner: "alice", Stamp: -100, Number: 1, Seed: index.Seed()}.Drawn(key, params.Network), index
}

func TestTicketOfVersionOneIsStillWrittenAndAdmitted(t *testing.T) {
	checker, ticket, index := realTicket(t)
	text, err := os.ReadFile("testdata/v1/ticket.hex")
	require.NoError(t, err)
	require.Equal(t, strings.TrimSpace(string(text)), hex.EncodeToString(ticket.Encode()))
	decoded, err := overlay.ParseTicket(ticket.Encode())
	require.NoError(t, err)
	require.NoError(t, checker.Check(decoded, index, stake.RelayKey{1}))
}

// BenchmarkTicketCheck reports the cost of decoding and checking a ticket, over
// that of the bare VRF check.
func BenchmarkTicketCheck(b *testing.B) {
	checker, ticket, index := realTicket(b)
	encoded, input, key := ticket.Encode(), ticket.Input(checker.Params.Network), index.Party(0).TicketKey
	var bare, whole time.Duration
	for b.Loop() {
		start := time.Now()
		valid := checker.VRF.Verify(key, input, ticket.Output, ticket.Proof)
		between := time.Now()
		decoded, _ := overlay.ParseTicket(encoded)
		err := checker.Check(decoded, index, stake.RelayKey{1})
		bare, whole = bare+between.Sub(start), whole+time.Since(between)
		if !valid || err != nil {
			b.Fatal(valid, err)
		}
	}
	b.ReportMetric(float64(whole)/float64(bare), "ticket/vrf")
}

func FuzzTicket(f *testing.F) {
	checker, genuine, index := realTicket(f)
	f.Add(genuine.Encode())
	f.Add(overlay.Ticket{Stamp: math.MinInt64}.Encode())
	f.Fuzz(func(t *testing.T, payload []byte) {
		ticket, err := overlay.ParseTicket(payload)
		if err != nil {
			require.ErrorIs(t, err, overlay.ErrMalformed)
			return
		}
		require.Equal(t, payload, ticket.Encode())
		if checker.Check(ticket, index, stake.RelayKey{1}) == nil {
			require.Equal(t, genuine, ticket)
		}
	})
}
