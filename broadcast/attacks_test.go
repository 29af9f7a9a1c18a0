package broadcast_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	wire "github.com/stakemesh/stakemesh/internal/broadcastwire"
	"github.com/stakemesh/stakemesh/internal/stripes"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// forged is a message that a corrupt relay has made by hand.
type forged struct {
	*wire.Envelope
	id      [32]byte
	payload []byte
	stripes *stripes.Set
}

// forge returns a message of the period that lies so far ahead. If spoil is set, it may
// change the stripes.
func (n *node) forge(size int, ahead time.Duration, spoil func([][]byte)) forged {
	e := &wire.Envelope{Topic: wire.TagOf(topicName), Signer: relayKey(n.key), Route: wire.RootOf(relayKey(n.key))}
	e.Period, e.Size = int32(n.w.clock.Now().Add(ahead)/clock.Time(broadcast.Period)), size
	f := forged{Envelope: e, payload: n.w.payload(size)}
	if e.Small() {
		e.Payload = f.payload
	} else {
		l := stripes.Layout{Size: size, Needed: 4, Total: 6}
		e.Needed, e.Total, e.Stripes = l.Needed, l.Total, slices.Repeat([]wire.StripeRoute{{Root: e.Route}}, l.Total)
		data := stripes.Encode(l, f.payload)
		if spoil != nil {
			spoil(data)
		}
		f.stripes = stripes.Commit(l, data, func(root stripes.Hash) stripes.Hash {
			e.Commitment = root
			return e.ID(network, string(partyID(n.number)))
		})
	}
	f.id, e.Signature = e.ID(network, string(partyID(n.number))), ed25519.Sign(n.key, e.Signed(network))
	return f
}

// show sends the envelope, and these stripes: all, if none is named.
func (l *link) show(f forged, which ...int) {
	l.inject(wire.KindEnvelopes, wire.AppendToBatch(nil, f.Encode()))
	for stripe := range f.Total {
		for index := 0; (which == nil || slices.Contains(which, stripe)) && f.stripes.Piece(stripe, index) != nil; index++ {
			l.inject(wire.KindPiece, f.stripes.Piece(stripe, index))
		}
	}
}

// sortedLinks returns a node's links in an order that a seed repeats.
func (n *node) sortedLinks() (links []*link) {
	for _, to := range n.w.nodes {
		if l := n.links[to]; l != nil {
			links = append(links, l)
		}
	}
	return links
}

var withhold = dropping(wire.KindEnvelopes, wire.KindEnvelope, wire.KindPiece)

// lure withholds, and claims that every route takes no time and that it holds every stripe.
func lure(to *node, kind fnet.Kind, payload []byte) []byte {
	switch kind {
	case wire.KindRoutes:
		news := must(wire.DecodeRoutes(payload))
		for i := range news.Routes {
			news.Routes[i].Time, news.Routes[i].Price = 0, 0
		}
		return wire.Routes{Routes: news.Routes}.Encode()
	case wire.KindStatus:
		return wire.Status{Name: must(wire.DecodeStatus(payload)).Name, Stripes: math.MaxUint64}.Encode()
	}
	return withhold(to, kind, payload)
}

// corruptMesh returns a world in which every third party tampers, and the others.
func corruptMesh(t *testing.T, seed uint64, tamper func(*node, fnet.Kind, []byte) []byte) (w *world, honest []*node) {
	w = newWorld(t, seed, equalParties(24), 24)
	for i, n := range w.nodes {
		if n.join(roomy); i%3 == 2 {
			n.tamper = tamper
		} else {
			honest = append(honest, n)
		}
	}
	for i, n := range honest {
		w.link(n, honest[(i+1)%len(honest)], overlay.Outbound, overlay.Inbound)
	}
	for range 80 {
		w.link(w.nodes[w.rand.IntN(24)], w.nodes[w.rand.IntN(24)], overlay.Outbound, overlay.Inbound)
	}
	w.clock.RunFor(2 * broadcast.Period)
	return w, honest
}

// routesThroughLiars returns the share of the routes between honest nodes on which the
// parent is not one of them.
func (w *world) routesThroughLiars(honest []*node) float64 {
	through := 0
	for _, n := range honest {
		for _, root := range honest {
			parent := n.Parent(relayKey(root.key))
			if n != root && !slices.ContainsFunc(honest, func(h *node) bool { return relayKey(h.key) == parent }) {
				through++
			}
		}
	}
	return float64(through) / float64(len(honest)*(len(honest)-1))
}

func TestLiarsWhoWinTheRoutesDelayMessagesAndThenLoseThem(t *testing.T) {
	eachSize(t, func(t *testing.T, size int) {
		w, honest := corruptMesh(t, 1, lure)
		won := w.routesThroughLiars(honest)
		for _, from := range honest[:8] {
			for _, voter := range honest {
				if size == small && voter != from {
					voter.publish(size)
				}
			}
			assert.Less(t, w.spread(from, size, honest), 2*time.Second)
		}
		assert.Greater(t, won, 0.2)
		assert.Less(t, w.routesThroughLiars(honest), won/2)
		assert.Empty(t, w.bans)
	})
}

func TestAParentThatDripsPiecesIsPassedOver(t *testing.T) {
	w := newWorld(t, 1, equalParties(4), 4)
	for i, at := range [][2]float64{{0, 0}, {10, 0}, {10, 60}, {20, 0}} {
		w.nodes[i].x, w.nodes[i].y = at[0], at[1]
		w.nodes[i].join(roomy)
	}
	for _, pair := range [][2]int{{0, 1}, {0, 2}, {1, 3}, {2, 3}} {
		w.link(w.nodes[pair[0]], w.nodes[pair[1]], overlay.Outbound, overlay.Inbound)
	}
	w.clock.RunFor(broadcast.Period)
	dripper, wait := w.nodes[1], time.Duration(0)
	dripper.tamper = func(to *node, kind fnet.Kind, payload []byte) []byte {
		if kind != wire.KindPiece || to != w.nodes[3] {
			return payload
		}
		wait += 30 * time.Millisecond // it is never silent for long enough
		w.clock.After(wait, func() { dripper.links[to].inject(kind, payload) })
		return nil
	}
	assert.Less(t, w.spread(w.nodes[0], 512<<10, w.nodes), 1500*time.Millisecond)
	assert.Greater(t, wait, 3*time.Second)
}

func TestManyFalseClaimsCostFewRoundTrips(t *testing.T) {
	eachSize(t, func(t *testing.T, size int) {
		const liars = 30
		w := newWorld(t, 1, equalParties(liars+2), liars+2)
		publisher, victim := w.nodes[0], w.nodes[1]
		for i, n := range w.nodes {
			n.x, n.y = 0, 0
			if n.join(roomy); i > 1 {
				n.tamper = lure
				w.link(n, publisher, overlay.Outbound, overlay.Inbound)
				w.link(n, victim, overlay.Outbound, overlay.Inbound)
			}
		}
		honest := w.add() // the only honest path is long, and has no routes
		honest.x, honest.y, honest.tamper = 20, 0, dropping(wire.KindRoutes)
		honest.join(roomy)
		w.link(honest, publisher, overlay.Outbound, overlay.Inbound)
		w.link(honest, victim, overlay.Outbound, overlay.Inbound)
		w.clock.RunFor(time.Second)
		const inTurn = liars * 42 * time.Millisecond
		assert.Less(t, w.spread(publisher, size, []*node{victim}), inTurn*2/3)
	})
}

func TestWhoSendsABadPieceOrSignatureIsBannedAndNobodyElse(t *testing.T) {
	for _, spoilt := range []fnet.Kind{wire.KindPiece, wire.KindEnvelopes} {
		w, honest := corruptMesh(t, 2, func(_ *node, kind fnet.Kind, payload []byte) []byte {
			if payload = append([]byte{}, payload...); kind == spoilt {
				payload[len(payload)-1]++
			}
			return payload
		})
		w.spread(honest[0], large, honest)
		w.spread(honest[1], small, honest)
		require.NotEmpty(t, w.bans)
		for _, ban := range w.bans {
			assert.Regexp(t, `bans (2|5|8|11|14|17|20|23): `, ban)
		}
	}
}

func TestAllReachOneVerdictOnABadCodingAndBlameNoRelay(t *testing.T) {
	w := newMesh(t, 3, 16, roomy)
	f := w.nodes[0].forge(large, 0, func(data [][]byte) { data[5][0]++ })
	for i, l := range w.nodes[0].sortedLinks() {
		l.show(f, i%6, (i+1)%6, (i+2)%6, (i+3)%6) // some see the spoilt stripe, and some do not
	}
	w.clock.RunFor(broadcast.Period)
	for _, n := range w.nodes[1:] {
		assert.Empty(t, n.delivered)
		assert.Equal(t, []error{broadcast.ErrBadCoding}, n.abandoned, "node %d", n.number)
	}
	assert.Empty(t, w.bans)
}

func TestRejectBansOnlyANeighbourThatHadToMakeTheSameCheck(t *testing.T) {
	reject := func(m broadcast.Message, answer func(broadcast.Verdict)) { answer(broadcast.Reject) }
	for _, c := range []struct {
		topic  broadcast.TopicConfig
		size   int
		banned bool
	}{
		{broadcast.TopicConfig{Screen: reject}, small, true}, {broadcast.TopicConfig{Screen: reject}, large, true},
		{broadcast.TopicConfig{Validate: reject}, small, true}, {broadcast.TopicConfig{Validate: reject}, large, false},
	} {
		w := newLine(t, 3, c.topic)
		w.nodes[0].links[w.nodes[1]].show(w.nodes[0].forge(c.size, 0, nil))
		w.clock.RunFor(time.Second)
		if c.banned {
			require.Len(t, w.bans, 1)
			assert.Contains(t, w.bans[0], "1 bans 0")
			assert.Zero(t, received(w.nodes[2:], wire.KindEnvelopes, wire.KindEnvelope, wire.KindPiece, wire.KindHave), "it was passed on")
		} else {
			assert.Empty(t, w.bans)
			assert.Equal(t, []error{broadcast.ErrNotAccepted}, w.nodes[2].abandoned)
		}
	}
}

func TestAMessageOneStripeShortExpiresAndSpoilsNoRoute(t *testing.T) {
	w := newMesh(t, 4, 12, roomy)
	w.clock.RunFor(5 * time.Minute)
	received(w.nodes, wire.KindRoutes)
	for range 3 {
		f := w.nodes[0].forge(large, 0, nil)
		for _, l := range w.nodes[0].sortedLinks() {
			l.show(f, 0, 1, 2)
		}
		w.clock.RunFor(broadcast.Period)
	}
	w.clock.RunFor(broadcast.Period + broadcast.Lifetime)
	for _, n := range w.nodes[1:] {
		assert.Equal(t, slices.Repeat([]error{broadcast.ErrExpired}, 3), n.abandoned)
		assert.Zero(t, n.Holding())
	}
	assert.Zero(t, received(w.nodes, wire.KindRoutes))
}

// The publisher gives each of its neighbours other messages, a whole budget's worth.
func TestAPublisherThatFloodsOrEquivocatesCostsItsBudget(t *testing.T) {
	for _, size := range []int{2000, 20_000} {
		const parties, budget = 16, 200_000
		w := newMesh(t, 5, parties, broadcast.TopicConfig{Rate: parties * budget / 10})
		received(w.nodes, wire.KindPiece)
		flooder := w.nodes[0]
		flooder.Close()
		for range budget / size {
			for _, l := range flooder.sortedLinks() {
				l.show(flooder.forge(size, 0, nil))
			}
			w.clock.RunFor(5 * time.Second * time.Duration(size) / budget)
		}
		w.spread(w.nodes[1], small, w.nodes[1:])
		for _, n := range w.nodes[1:] {
			assert.LessOrEqual(t, (len(n.delivered)-1)*size, budget)
			if n.links[flooder] == nil {
				// Parity, and what was on its way when the budget ran out.
				assert.Less(t, received([]*node{n}, wire.KindPiece, wire.KindEnvelopes), 3*budget, "node %d", n.number)
				assert.Positive(t, n.Stats().OverBudget)
			}
		}
		assert.Empty(t, w.bans)
	}
}

func TestAReplayIsNeitherChargedNorDeliveredAgain(t *testing.T) {
	w := newLine(t, 3, broadcast.TopicConfig{Rate: 3 * 2 * (small + broadcast.MessageCost) / 10 * 5 / 4}) // two messages each
	l := w.nodes[0].links[w.nodes[1]]
	first, second := w.nodes[0].forge(small, 0, nil), w.nodes[0].forge(small, 0, nil)
	for range 60 {
		l.show(first)
		w.clock.RunFor(time.Second)
	}
	assert.Len(t, w.nodes[2].delivered, 1)
	assert.Zero(t, w.nodes[1].Stats().OverBudget)
	l.show(second)
	w.clock.RunFor(time.Second)
	assert.Len(t, w.nodes[2].delivered, 1, "a message of a period that has expired")
}

func TestAPublisherGainsNothingFromTheSkew(t *testing.T) {
	w := newLine(t, 4, roomy)
	w.nodes[2].local.Step(-3 * time.Second)
	w.clock.RunFor(broadcast.Period - broadcast.MaxSkew)
	l := w.nodes[0].links[w.nodes[1]]
	early, tooEarly := w.nodes[0].forge(small, broadcast.MaxSkew, nil), w.nodes[0].forge(small, broadcast.MaxSkew+2*broadcast.Period, nil)
	l.show(early)
	l.show(tooEarly)
	w.clock.RunFor(2 * time.Second)
	require.True(t, w.nodes[1].has(early.payload))
	require.False(t, w.nodes[2].has(early.payload))
	w.clock.RunFor(3 * time.Second)
	assert.True(t, w.nodes[3].has(early.payload), "a node whose clock is behind lost the message")
	w.clock.RunFor(time.Minute)
	assert.False(t, w.nodes[1].has(tooEarly.payload))
	assert.Empty(t, w.bans)
}

func TestAPartyThatHasLeftCanBackDateMessagesForThreePeriodsAtMost(t *testing.T) {
	w := newLine(t, 3, roomy)
	w.clock.RunFor(broadcast.Period - time.Duration(w.clock.Now())%broadcast.Period)
	gone, honest, lastPeriod := w.nodes[0], w.nodes[1], w.clock.Now()
	without := must(stake.NewIndex(equalParties(3)[1:], stake.Seed{}))
	require.NoError(t, honest.SetIndex(clock.Current(w.clock)+1, without))
	accepts := func(dated clock.Time) bool {
		before := len(honest.delivered)
		gone.links[honest].show(gone.forge(small, dated.Sub(w.clock.Now()), nil))
		w.clock.RunFor(time.Second)
		return len(honest.delivered) > before
	}
	w.clock.RunFor(broadcast.Period + broadcast.Lifetime - 2*time.Second)
	assert.False(t, accepts(w.clock.Now()), "with the true date")
	assert.True(t, accepts(lastPeriod))
	assert.False(t, accepts(lastPeriod), "once that period has expired")
}

func TestWhatANeighbourCanMakeANodeHoldIsBoundedAcrossReconnects(t *testing.T) {
	w := newWorld(t, 1, equalParties(3), 3)
	victim, attacker, honest := w.nodes[0], w.nodes[1], w.nodes[2]
	victim.join(broadcast.TopicConfig{Screen: func(m broadcast.Message, answer func(broadcast.Verdict)) {
		if m.Publisher == partyID(attacker.number) {
			answer(broadcast.Later)
		} else {
			answer(broadcast.Accept)
		}
	}})
	honest.join(broadcast.TopicConfig{})
	w.link(honest, victim, overlay.Outbound, overlay.Inbound)
	stranger := w.add().forge(broadcast.MaxSmallSize, 0, nil)
	for round := range uint32(3) {
		w.link(attacker, victim, overlay.Outbound, overlay.Inbound)
		l := attacker.links[victim]
		for i := range uint32(1000) {
			stranger.Route++
			l.show(stranger)
			l.inject(wire.KindPiece, binary.BigEndian.AppendUint32(make([]byte, 0, 2000), round<<16|i)[:2000])
			if i%20 == 0 {
				l.show(attacker.forge(broadcast.MaxSmallSize, 0, nil))
				l.inject(wire.KindHave, w.payload(16<<10))
			}
		}
		w.clock.RunFor(500 * time.Millisecond)
		l.Close(nil)
		w.clock.RunFor(time.Millisecond)
		held := victim.Holding()
		assert.InDelta(t, 6<<20, held.Bytes, 2<<20, "one purse full, and the other at most so")
		assert.Equal(t, 16<<10, held.Rumours)
	}
	w.spread(honest, large, []*node{victim})
	w.clock.RunFor(time.Minute)
	assert.Zero(t, victim.Holding())
}

func TestAskingAgainGetsNothingMore(t *testing.T) {
	w := newLine(t, 2, roomy)
	w.spread(w.nodes[0], large, w.nodes)
	greedy := w.add()
	greedy.tamper = dropping(wire.KindWant, wire.KindAsk, wire.KindStatus)
	greedy.join(roomy)
	w.link(greedy, w.nodes[0], overlay.Outbound, overlay.Inbound)
	name := wire.NameOf(w.nodes[0].delivered[0].ID)
	for range 20 {
		w.clock.RunFor(200 * time.Millisecond)
		greedy.links[w.nodes[0]].inject(wire.KindWant, bytes.Repeat(name[:], 100))
		greedy.links[w.nodes[0]].inject(wire.KindAsk, wire.Ask{Name: name, Runs: []wire.Run{{Stripe: 1}, {Stripe: 1}, {Stripe: 200}, {Stripe: 2, From: 200}}}.Encode())
	}
	assert.InDelta(t, large/16, greedy.received[wire.KindPiece], 500)
	assert.InDelta(t, 280, greedy.received[wire.KindEnvelopes], 50)
}

func TestReconnectingClearsNoDebt(t *testing.T) {
	w, honest := corruptMesh(t, 1, lure)
	for range 3 {
		for _, voter := range honest {
			voter.publish(small)
		}
		w.clock.RunFor(broadcast.Period)
	}
	before := w.routesThroughLiars(honest)
	for i := 2; i < len(w.nodes); i += 3 {
		for _, l := range w.nodes[i].sortedLinks() {
			l.Close(nil)
			w.clock.RunFor(time.Millisecond)
			w.link(l.from, l.to, overlay.Outbound, overlay.Inbound)
		}
	}
	w.clock.RunFor(2 * broadcast.Period)
	assert.Less(t, w.routesThroughLiars(honest), before+0.03)
}

// A party with dust can make any link miss, as often as it likes.
func TestDustCannotDriveRoutesOffALink(t *testing.T) {
	for amount, moves := range map[uint64]bool{1: false, 100: true} {
		parties := equalParties(5)
		parties[4].Stake = amount
		w := newWorld(t, 1, parties, 5)
		for i, at := range [][2]float64{{0, 0}, {10, 0}, {10, 15}, {20, 0}, {0, 1}} {
			w.nodes[i].x, w.nodes[i].y = at[0], at[1]
			w.nodes[i].join(roomy)
		}
		for _, pair := range [][2]int{{0, 1}, {0, 2}, {1, 3}, {2, 3}, {4, 2}} {
			w.link(w.nodes[pair[0]], w.nodes[pair[1]], overlay.Outbound, overlay.Inbound)
		}
		w.clock.RunFor(time.Minute)
		received(w.nodes, wire.KindRoutes)
		// Node 1 is node 3's parent for root 0, and never gets the messages in time.
		w.nodes[0].tamper = withhold
		for range 40 {
			f := w.nodes[4].forge(small, 0, nil)
			f.Route = wire.RootOf(relayKey(w.nodes[0].key))
			f.Signature = ed25519.Sign(w.nodes[4].key, f.Signed(network))
			w.nodes[4].links[w.nodes[2]].show(f)
			w.clock.RunFor(time.Second)
		}
		require.Len(t, w.nodes[3].delivered, 40)
		assert.Equal(t, moves, w.nodes[2].received[wire.KindRoutes] > 0, "with a stake of %d", amount)
	}
}

func TestANeighbourThatFlapsItsRoutesCannotKeepOthersBusy(t *testing.T) {
	w := newMesh(t, 6, 10, roomy)
	parties := equalParties(200)
	for _, n := range w.nodes {
		require.NoError(t, n.SetIndex(clock.Current(w.clock), must(stake.NewIndex(parties, stake.Seed{}))))
	}
	flapper := w.nodes[0]
	flapper.Close()
	flap := func(seconds int) {
		for i := range 2 * seconds {
			var news wire.Routes
			for _, p := range parties {
				news.Routes = append(news.Routes, wire.Route{Root: wire.RootOf(p.Relays[0].Key), Offer: wire.Offer{Time: uint16(w.rand.IntN(80) + i%2), Length: 2}})
			}
			for _, l := range flapper.sortedLinks() {
				l.inject(wire.KindRoutes, news.Encode())
			}
			w.clock.RunFor(500 * time.Millisecond)
		}
	}
	flap(100)
	before := make([]uint64, len(w.nodes))
	for i, n := range w.nodes {
		before[i] = n.Stats().RouteBytes
	}
	flap(150)
	for i, n := range w.nodes {
		assert.Less(t, n.Stats().RouteBytes-before[i], uint64(150*1000), "node %d", i)
	}
}

// The input is a row of messages, each a kind, a length and a payload. It meets a node in
// the middle of a transfer.
func FuzzSession(f *testing.F) {
	start := func(t testing.TB) (*world, forged) {
		w := newWorld(t, 1, equalParties(3), 3)
		for _, n := range w.nodes {
			n.join(roomy)
		}
		w.link(w.nodes[0], w.nodes[1], overlay.Private, overlay.Private)
		w.link(w.nodes[1], w.nodes[2], overlay.Outbound, overlay.Inbound)
		return w, w.nodes[0].forge(5000, 0, nil)
	}
	frame := func(kind fnet.Kind, payload []byte) []byte {
		return wire.AppendToBatch([]byte{byte(kind - wire.KindTopics)}, payload)
	}
	_, m := start(f)
	name := wire.NameOf(m.id)
	f.Add(slices.Concat(frame(wire.KindPiece, m.stripes.Piece(3, 0)), frame(wire.KindWant, name[:]), frame(wire.KindHave, make([]byte, 32))))
	f.Add(slices.Concat(frame(wire.KindStatus, wire.Status{Name: name, Stripes: 0b111000}.Encode()), frame(wire.KindAsk, wire.Ask{Name: name, Runs: []wire.Run{{}}}.Encode())))
	f.Add(slices.Concat(frame(wire.KindEnvelope, wire.AppendToBatch(nil, m.Encode())), frame(wire.KindSpent, wire.Spent{Topic: m.Topic, Signer: m.Signer}.Encode())))
	f.Add(slices.Concat(frame(wire.KindSubmit, wire.Submit{Topic: m.Topic, Content: m.Content}.Encode()), frame(wire.KindSubmitted, m.payload)))
	f.Add(slices.Concat(frame(wire.KindRoutes, wire.Routes{Routes: []wire.Route{{Root: m.Route, Offer: wire.Offer{Length: 1, Parent: true}}}}.Encode()), frame(wire.KindTopics, nil)))
	f.Fuzz(func(t *testing.T, data []byte) {
		w, m := start(t)
		l := w.nodes[0].links[w.nodes[1]]
		w.clock.RunFor(time.Second)
		l.show(m, 0, 1, 2)
		for len(data) > 0 {
			kind := wire.KindTopics + fnet.Kind(data[0]%13)
			payload, rest, err := wire.CutBatch(data[1:])
			if spec, _ := l.specs.Lookup(kind); err != nil || len(payload) > spec.MaxSize {
				break
			}
			l.inject(kind, payload)
			data = rest
			w.clock.RunFor(30 * time.Millisecond)
		}
		w.spread(w.nodes[2], small, w.nodes[1:])
		w.clock.RunFor(time.Minute)
		require.Zero(t, w.nodes[1].Holding())
	})
}
