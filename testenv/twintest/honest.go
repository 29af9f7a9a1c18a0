package twintest

import (
	"time"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/clock"
	wire "github.com/stakemesh/stakemesh/internal/broadcastwire"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/internal/claims"
)

// honestClaims have no liar that lies.
var honestClaims = []claims.Claim[Config]{
	twins("messages of every size reach every node, while links come and go", everySize),
	twins("routes bring most messages unasked, and once", usesRoutes),
	twins("the same bytes are one message for one party, topic and period", sameBytes),
	twins("a hidden producer publishes through its relays", hiddenProducer),
	twins("a publisher is told why its message is not sent", refusals),
	twins("a message that is put off arrives when it is accepted", putOff),
	twins("a node gets a topic's live messages while it has joined", joinsAndLeaves),
	twins("a node that was cut off is offered the live messages on its new links", reconnects),
	twins("the index says who may publish, and how much", movesStake),
}

func everySize(w *world) {
	for _, size := range []int{0, 1, broadcast.MaxSmallSize, broadcast.MaxSmallSize + 1, 30_001, blocks.MaxSize} {
		batch := []*message{w.anyRelay().publish(w.message(blocks, good, size), nil)}
		for range 3 {
			batch = append(batch, w.anyRelay().publish(w.message(blocks, good, w.random.IntN(1000)), nil))
		}
		w.mustArrive(batch...)
		w.Clock.RunToSlot(clock.Current(w.Clock)/10*10 + 10) // every other time, links are just changing
	}
}

func usesRoutes(w *world) {
	clear(w.sent)
	var sent []*message
	for _, n := range w.relays {
		sent = append(sent, n.publish(w.message(blocks, good, broadcast.MaxSmallSize), nil))
	}
	w.mustArrive(sent...)
	asked := w.sent[wire.KindWant] / len(wire.Name{})
	claims.That(asked <= len(sent)*len(w.honest)/4, "%d small messages were asked for %d times", len(sent), asked)
	copies := float64(w.sent[wire.KindEnvelopes]) / float64(len(sent)*broadcast.MaxSmallSize*len(w.honest))
	claims.That(copies <= 2, "each small message was sent to a node %.1f times", copies)

	clear(w.sent)
	w.mustArrive(w.anyRelay().publish(w.message(blocks, good, large), nil))
	copies = float64(w.sent[wire.KindPiece]) / float64(large*len(w.honest))
	claims.That(copies <= 2, "a large message was sent to a node %.1f times", copies)
}

func sameBytes(w *world) {
	for _, size := range []int{small, votes.MaxSize} {
		m := w.message(blocks, good, size)
		other := &message{votes.Name, m.preface, m.payload}
		bare := &message{blocks.Name, m.preface[:len(m.preface)-1], m.payload}
		for _, n := range []*node{w.relays[0], w.relays[1], w.relays[0], w.relays[2]} { // the first two are of one party
			n.publish(m, nil)
		}
		w.mustArrive(m, w.relays[2].publish(other, nil), w.relays[2].publish(bare, nil))
		w.wait(broadcast.Period)
		w.mustArrive(w.relays[2].publish(m, nil))
		claims.That(w.follower.delivered(m) == 3, "two parties published %s, one in two periods, and it arrived %d times", m, w.follower.delivered(m))
	}
}

func hiddenProducer(w *world) {
	w.mustArrive(w.producer.publish(w.message(blocks, good, small), nil), w.producer.publish(w.message(blocks, good, blocks.MaxSize), nil))
	w.relays[0].Leave(votes.Name)
	w.wait(bound)
	publisher := w.producer
	if w.ideal != nil {
		publisher = w.relays[1]
	}
	w.honest = w.honest[1:]
	w.mustArrive(publisher.publish(w.message(votes, good, votes.MaxSize), nil))
}

func refusals(w *world) {
	n := w.anyRelay()
	long := w.message(blocks, good, small)
	long.preface = append(long.preface, make([]byte, broadcast.MaxPrefaceSize+1-len(long.preface))...)
	refused := []*message{
		w.follower.publish(w.message(blocks, good, small), broadcast.ErrNotPublisher),
		n.publish(w.message(broadcast.TopicConfig{Name: "other"}, good, small), broadcast.ErrUnknownTopic),
		n.publish(w.message(blocks, good, blocks.MaxSize+1), broadcast.ErrTooLarge),
		n.publish(long, broadcast.ErrTooLarge),
		n.publish(w.message(blocks, ignored, small), broadcast.ErrNotAccepted),
		n.publish(w.message(blocks, invalid, small), broadcast.ErrNotAccepted),
		n.publish(w.message(blocks, invalid, large), broadcast.ErrNotAccepted),
	}
	var sent []*message
	for range votesAllowed {
		sent = append(sent, n.publish(w.message(votes, good, voteSize), nil))
	}
	over := n.publish(w.message(votes, good, voteSize), broadcast.ErrOverBudget)
	w.mustArrive(append(sent, n.publish(w.message(votes, expected, voteSize), nil))...)
	w.mustNotArrive(append(refused, over)...)
	for _, m := range refused {
		claims.That(!w.producer.hasScreened(m), "%s was sent although it was refused", m)
	}
	w.wait(broadcast.Period)
	w.mustArrive(n.publish(over, nil))
}

func putOff(w *world) {
	n := w.relays[3]
	first, second := n.publish(w.message(blocks, early, small), nil), n.publish(w.message(blocks, early, large), nil)
	w.wait(broadcast.Period + time.Second/2)
	claims.That(w.follower.delivered(first)+w.follower.delivered(second) == 0, "a message was delivered while Screen put it off")
	w.ready = true
	w.mustArrive(first, second)

	w.ready = false
	third := n.publish(w.message(blocks, early, small), nil)
	w.wait(broadcast.Period + broadcast.Lifetime + time.Second)
	w.ready = true
	for _, n := range w.honest {
		n.Retry(blocks.Name)
	}
	w.wait(bound)
	claims.That(w.follower.delivered(third) == 0, "%s was delivered after it had expired", third)
}

func joinsAndLeaves(w *world) {
	late, publisher := w.relays[4], w.relays[5]
	late.Leave(blocks.Name)
	old := publisher.publish(w.message(blocks, good, small), nil)
	w.wait(broadcast.Period + broadcast.Lifetime)
	live := []*message{publisher.publish(w.message(blocks, good, small), nil), publisher.publish(w.message(blocks, good, large), nil)}
	w.wait(bound)
	claims.That(len(late.screened) == 0, "%s is shown a message on a topic that it has left", late.name)
	for _, n := range w.relays {
		claims.That(!n.Reaches(blocks.Name, late.key), "%s still reaches %s on a topic that it has left", n.name, late.name)
	}
	late.join(blocks)
	w.mustArrive(live...)
	claims.That(late.delivered(old) == 0, "%s is given %s, which has expired", late.name, old)
}

// reconnects has the node's links take the places of others that had the messages.
func reconnects(w *world) {
	const redialTime = 8 * time.Second // the ideal Fnet's longest wait
	away := w.relays[5].key
	w.Net.Partition(func(_, _ stake.RelayKey) bool { return true })
	w.wait(time.Millisecond)
	w.Net.Partition(func(a, _ stake.RelayKey) bool { return a == away })
	w.wait(bound)
	sent := []*message{w.relays[2].publish(w.message(blocks, good, small), nil), w.relays[2].publish(w.message(blocks, good, large), nil)}
	w.wait(bound)
	w.Net.Partition(func(a, b stake.RelayKey) bool { return a != away && b != away })
	w.wait(redialTime)
	w.mustArrive(sent...)
}

func movesStake(w *world) {
	const from = begin + 9 // the start of the next period
	gone, grown := w.relays[len(w.relays)-1], w.relays[2]
	place, _ := w.index.Find(gone.party)
	w.Parties[1].Stake *= 2 // that of grown
	w.Parties[place].Relays = []stake.Relay{w.Net.GetRelay(gone.party)}
	next := w.Index(1)
	for _, n := range append(w.honest, w.liars...) {
		claims.Must("SetIndex", n.SetIndex(from, next))
	}
	w.mustArrive(gone.publish(w.message(votes, good, small), nil))
	w.Clock.RunToSlot(from)
	gone.publish(w.message(votes, good, small), broadcast.ErrNotPublisher)
	var sent []*message
	for range 2 * votesAllowed {
		sent = append(sent, grown.publish(w.message(votes, good, voteSize), nil))
	}
	grown.publish(w.message(votes, good, voteSize), broadcast.ErrOverBudget)
	w.mustArrive(sent...)
}
