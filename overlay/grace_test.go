package overlay_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

const grace = 5 * time.Second

func withGrace(cfg *overlay.Config) { cfg.SwitchGrace = grace }

// Each relay is given an index late, at a moment of its own, and a refresh falls among them.
func TestRelaysThatSwitchWithinTheGraceRefuseNoTicket(t *testing.T) {
	run := func(seed int, changes ...func(*overlay.Config)) (refused int) {
		w := evenWorld(t, 20, 3)
		all, next := w.startAll(changes...), w.newIndex(w.parties, 2)
		random := w.Rand(fmt.Sprint("switch", seed))
		w.RunToSlot(clock.Slot(25 + seed))
		for _, o := range all {
			w.After(time.Duration(random.Int64N(int64(grace-4*netDelay))), func() { require.NoError(t, o.SetIndex(20, next)) })
		}
		w.RunToSlot(45)
		require.Subset(t, links(all), w.edges(45, func(clock.Slot) *stake.Index { return next }), "seed %d", seed)
		for _, o := range all {
			refused += len(o.Status().Refused)
		}
		return refused
	}
	for seed := range 6 {
		require.Zero(t, run(seed, withGrace), "seed %d", seed)
	}
	require.NotZero(t, run(0), "without the grace")
}

// The adversary holds every key but the victim's. Throughout a switch, it shows the victim
// each ticket that the old index, the new one or one that never comes would give it.
func TestAdversaryGetsOnlyTheReplacedIndexFromTheGrace(t *testing.T) {
	const from, stamp = 20, 20
	for name, c := range map[string]struct {
		given   clock.Slot // when the victim is given the new index
		honours clock.Slot // the last slot in which a ticket of the old one is accepted
	}{
		"given in time": {from - 6, 0},
		"given late":    {from + 2, from + 6},
	} {
		t.Run(name, func(t *testing.T) {
			for at := clock.Slot(stamp); at < stamp+10; at++ {
				for seed := byte(1); seed <= 3; seed++ {
					w := evenWorld(t, 2, 3)
					w.params.MinStake = stake.Fraction(1, 40)
					victim, index := w.start(w.relay(0), withGrace, withoutKeys), w.newIndex(w.parties, seed)
					w.At(clock.Start(w, c.given), func() { require.NoError(t, victim.SetIndex(from, w.newIndex(w.parties, 2))) })
					ticket := w.ticket(index, 1, stamp, 1)
					for w.picked(index, ticket) != 0 {
						ticket = w.ticket(index, 1, stamp, ticket.Number+1)
					}
					w.RunToSlot(at)
					caller := w.call(w.relay(1), w.relay(0), ticket)
					w.RunFor(grace)
					want := overlay.ErrWrongSeed
					if seed == 2 || seed == 1 && at <= c.honours {
						want = 0
					}
					require.Equal(t, []overlay.Refusal{want}, caller.answers, "index %d in slot %d", seed, at)
				}
			}
		})
	}
}

func TestWaitingTicketsHoldNoConnectionBeyondTheDeadline(t *testing.T) {
	w := evenWorld(t, 2, 3)
	victim, ticket := w.start(w.relay(0), withGrace, withoutKeys), w.ticket(w.newIndex(w.parties, 9), 1, 0, 1)
	caller := w.call(w.relay(1), w.relay(0), ticket)
	for range overlay.DefaultTicketDeadline / time.Second {
		caller.conn.Send(overlay.KindTicket, ticket.Encode())
		w.RunFor(time.Second)
	}
	require.Equal(t, []overlay.Refusal{overlay.ErrWrongSeed}, caller.answers, "repeating a ticket renews its wait")
	require.Error(t, caller.closed)
	require.Zero(t, victim.Status().Connections)
}

func TestPartyThatNoDrawKnowsYetFollowsThoughStrangersFillTheQuota(t *testing.T) {
	w := evenWorld(t, 1, 3)
	follow := func(cfg *overlay.Config) { cfg.Follow = 1 }
	relay := w.start(w.relay(0), func(cfg *overlay.Config) { cfg.MaxFollowers = 1 })
	w.start(w.net.GetRelay("stranger"), follow)
	w.RunFor(time.Second)
	joiner := stake.Party{ID: "joiner", Stake: 1, TicketKey: []byte{1}, Relays: []stake.Relay{w.net.GetRelay("joiner")}}
	o := w.start(joiner.Relays[0], follow)
	w.RunFor(5 * time.Second)
	require.Empty(t, o.Status().Links)

	relay.SetDirectory(w.newIndex(append(w.parties, joiner), 0))
	w.RunFor(5 * time.Second)
	require.Len(t, o.Status().Links, 1)
	require.Contains(t, links([]*overlay.Overlay{relay}), pair{w.parties[0].ID, "joiner"})
}

func TestOwnersBanLastsUntilItIsLifted(t *testing.T) {
	w := evenWorld(t, 2, 20)
	all, peer := w.startAll(), w.relay(1).Key
	w.RunFor(time.Second)
	all[0].Ban(peer, time.Second, nil)
	all[0].Ban(peer, 0, errors.New("by the operator"))
	w.RunFor(20 * time.Minute)
	require.Empty(t, links(all))
	require.Equal(t, []stake.RelayKey{peer}, all[0].Status().Banned)

	require.True(t, all[0].Unban(peer))
	require.False(t, all[0].Unban(peer))
	w.RunFor(time.Second)
	require.Len(t, links(all), 2)
}

func TestBanWhoseTimeIsOverKeepsNobodyOut(t *testing.T) {
	w := evenWorld(t, 2, 20)
	all := w.startAll()
	w.RunFor(time.Second)
	all[0].Ban(w.relay(1).Key, -time.Second, nil)
	require.Empty(t, all[0].Status().Banned)
	require.Len(t, links(all), 2)
}

func TestTicketOfAReplacedIndexEvictsNobody(t *testing.T) {
	w := evenWorld(t, 3, 1)
	w.parties[0].Stake, w.parties[1].Stake, w.parties[2].Stake = 1<<40, 1, 10 // so all pick party 0
	w.index, w.params.MaxInbound = w.newIndex(w.parties, 1), 1
	o := w.start(w.relay(0), withoutKeys, withGrace)
	require.Equal(t, []overlay.Refusal{0}, w.call(w.relay(2), w.relay(0), w.ticket(w.index, 2, 0, 1)).answers)
	w.RunToSlot(1)
	require.NoError(t, o.SetIndex(0, w.newIndex(w.parties, 2)))
	require.Equal(t, []overlay.Refusal{overlay.ErrFull}, w.call(w.relay(1), w.relay(0), w.ticket(w.index, 1, 0, 1)).answers)
}

func TestFullRelayRanksItsLinksAfreshUnderANewIndex(t *testing.T) {
	w := evenWorld(t, 5, 1)
	for i, amount := range []uint64{1 << 40, 20, 30, 1, 10} { // so all pick party 0
		w.parties[i].Stake = amount
	}
	w.index, w.params.MaxInbound, w.params.Degree = w.newIndex(w.parties, 1), 2, 2
	o, older := w.start(w.relay(0), withoutKeys), -w.params.Refresh
	show := func(party int, stamp clock.Slot) overlay.Refusal {
		return w.call(w.relay(party), w.relay(0), w.ticket(w.index, party, stamp, 1)).answers[0]
	}
	require.Equal(t, []overlay.Refusal{0, 0, overlay.ErrFull}, []overlay.Refusal{show(1, older), show(2, 0), show(3, older)})
	require.NoError(t, o.SetIndex(0, w.newIndex(w.parties, 2)))
	require.Zero(t, show(4, older), "party 2's ticket has lost its rank")
}
