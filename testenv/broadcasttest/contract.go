package broadcasttest

import (
	"bytes"
	"errors"
	"slices"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/internal/claims"
)

// One size of payload travels whole, and one in stripes.
const (
	small = 100
	large = 20_000
)

func contract() []claims.Script[*world] {
	all := []claims.Script[*world]{
		{Text: "a call that cannot work says why", Check: badCallsAreRefused},
		{Text: "a party may publish its part of the rate in each period, and no more", Check: budgetsAreByStake},
		{Text: "every party gets the least rate", Check: smallPartiesGetTheLeastRate},
		{Text: "an expected message is spared the budget, up to a limit", Check: expectedMessagesAreSpared},
		{Text: "the relays of a party share its budget", Check: relaysShareABudget},
		{Text: "the index says who may publish", Check: theIndexSaysWhoPublishes},
	}
	for _, c := range []struct {
		text  string
		check func(*world, int)
	}{
		{"reaches every node once, within the bound", reachesAll},
		{"is one message, whichever relays publish it and however often", isOneMessage},
		{"goes nowhere unless its publisher accepts it", staysUnlessAccepted},
		{"is not delivered where it is ignored, and nobody is banned", isIgnored},
		{"that is put off is delivered when it is accepted", isPutOff},
		{"that is put off for good is abandoned", expires},
		{"reaches a node that joins late, and none that has left", followsTheTopic},
	} {
		all = append(all,
			claims.Script[*world]{Text: "a small message " + c.text, Check: func(w *world) { c.check(w, small) }},
			claims.Script[*world]{Text: "a large message " + c.text, Check: func(w *world) { c.check(w, large) }})
	}
	return all
}

func is(err, want error, what string) {
	claims.That(errors.Is(err, want), "%s: got %v, want %v", what, err, want)
}

func reachesAll(w *world, size int) {
	w.start(broadcast.TopicConfig{})
	for _, from := range w.nodes[1:4] {
		preface, payload := w.payload(20), w.payload(size)
		for _, n := range w.nodes {
			n.screen = func(m broadcast.Message) broadcast.Verdict {
				claims.That(m.Payload == nil && m.Size == size && bytes.Equal(m.Preface, preface) && m.Publisher == from.party, "Screen was shown %+v", m)
				return broadcast.Accept
			}
		}
		claims.Must("publishing", from.publish(topicName, preface, payload))
		w.expect(payload, w.nodes...)
		id := from.delivered[len(from.delivered)-1].ID
		for i, n := range w.nodes {
			m := n.delivered[len(n.delivered)-1]
			claims.That(m.ID == id && m.Topic == topicName && m.Publisher == from.party && m.Local == (n == from) && bytes.Equal(m.Preface, preface),
				"node %d delivered the message %s on %q from %s, with Local %t", i, m.ID, m.Topic, m.Publisher, m.Local)
		}
	}
}

func isOneMessage(w *world, size int) {
	w.start(broadcast.TopicConfig{})
	payload := w.payload(size)
	for _, n := range []*node{w.nodes[0], w.nodes[1], w.nodes[0]} {
		claims.Must("publishing", n.publish(topicName, nil, payload))
	}
	w.expect(payload, w.nodes...)
	claims.Must("publishing again", w.nodes[1].publish(topicName, nil, payload))
	w.expect(payload, w.nodes...)
}

func staysUnlessAccepted(w *world, size int) {
	w.start(broadcast.TopicConfig{})
	n, payload := w.nodes[2], w.payload(size)
	for _, v := range []broadcast.Verdict{broadcast.Reject, broadcast.Ignore, broadcast.Later, 0} {
		n.screen, n.validate = always(v), nil
		is(n.publish(topicName, nil, payload), broadcast.ErrNotAccepted, "Screen did not accept")
		n.screen, n.validate = nil, always(v)
		is(n.publish(topicName, nil, payload), broadcast.ErrNotAccepted, "Validate did not accept")
	}
	w.expect(payload)
	n.validate = nil
	claims.Must("publishing what is accepted now", n.publish(topicName, nil, payload))
	w.expect(payload, w.nodes...)
}

func isIgnored(w *world, size int) {
	w.start(broadcast.TopicConfig{})
	screens, validates := w.nodes[6], w.nodes[7]
	screens.screen, validates.validate = always(broadcast.Ignore), always(broadcast.Ignore)
	w.expect(w.nodes[0].send(size), w.nodes[:6]...)
	claims.That(len(screens.abandoned) == 0, "a message that Screen ignored was abandoned")
	claims.That(len(validates.abandoned) == 1, "a message that Validate ignored was abandoned %d times", len(validates.abandoned))
	is(validates.abandoned[0], broadcast.ErrNotAccepted, "Abandon")
	claims.That(w.bans == 0, "%d links ended in a ban", w.bans)
}

func isPutOff(w *world, size int) {
	w.start(broadcast.TopicConfig{})
	told, patient := w.nodes[6], w.nodes[7]
	told.screen, patient.validate = always(broadcast.Later), always(broadcast.Later)
	payload := w.nodes[0].send(size)
	w.expect(payload, w.nodes[:6]...)
	patient.validate = nil
	asked := false
	told.screen = func(broadcast.Message) broadcast.Verdict { asked = true; return broadcast.Accept }
	told.Retry(topicName)
	w.Clock.RunFor(1)
	claims.That(asked, "Retry did not have the message judged at once")
	w.Clock.RunFor(w.Clock.SlotLength())
	w.expect(payload, w.nodes...)
}

func expires(w *world, size int) {
	w.start(broadcast.TopicConfig{})
	n := w.nodes[7]
	n.validate = always(broadcast.Later)
	payload := w.nodes[0].send(size)
	w.Clock.RunFor(broadcast.Lifetime)
	claims.That(len(n.abandoned) == 0, "it was abandoned within its lifetime")
	w.Clock.RunFor(2 * broadcast.Period)
	claims.That(len(n.abandoned) == 1, "it was abandoned %d times", len(n.abandoned))
	is(n.abandoned[0], broadcast.ErrExpired, "Abandon")
	n.validate = nil
	n.Retry(topicName)
	w.expect(payload, w.nodes[:7]...)
}

func followsTheTopic(w *world, size int) {
	w.start(broadcast.TopicConfig{})
	late, left := w.nodes[6], w.nodes[7]
	late.Leave(topicName)
	left.Leave(topicName)
	w.Clock.RunFor(w.cfg.Bound)
	claims.That(!slices.ContainsFunc(w.nodes, func(n *node) bool { return n.Reaches(topicName, left.key) }), "a node that has left counts as reached")
	claims.That(slices.ContainsFunc(w.nodes[1:], func(n *node) bool { return n.Reaches(topicName, w.nodes[0].key) }), "no node reaches one that has joined")
	payload := w.nodes[0].send(size)
	w.expect(payload, w.nodes[:6]...)
	claims.Must("joining again", late.join(broadcast.TopicConfig{}))
	w.expect(payload, w.nodes[:7]...)
}

func badCallsAreRefused(w *world) {
	w.start(broadcast.TopicConfig{MaxSize: large})
	n := w.nodes[0]
	is(n.publish("other", nil, nil), broadcast.ErrUnknownTopic, "a topic that was not joined")
	is(n.publish(topicName, nil, w.payload(large+1)), broadcast.ErrTooLarge, "a payload over MaxSize")
	is(n.publish(topicName, w.payload(broadcast.MaxPrefaceSize+1), nil), broadcast.ErrTooLarge, "a long preface")
	is(n.Join(broadcast.TopicConfig{Name: topicName}), broadcast.ErrInvalidTopic, "joining twice")
	is(n.Join(broadcast.TopicConfig{}), broadcast.ErrInvalidTopic, "a topic with no name")
	is(n.Join(broadcast.TopicConfig{Name: "huge", MaxSize: broadcast.MaxPayloadSize + 1}), broadcast.ErrInvalidTopic, "too large a MaxSize")
	claims.That(n.SetIndex(0, nil) != nil, "no index was taken for one")
	w.expect(n.send(large), w.nodes...)
}

// kilobyte is the payload of a message that costs 1,000 bytes.
const kilobyte = 1000 - broadcast.MessageCost

// exhaust has a node publish just so many messages of a kilobyte, which reach all.
func (n *node) exhaust(messages int) {
	var last []byte
	for range messages {
		last = n.send(kilobyte)
	}
	over := n.w.payload(kilobyte)
	is(n.publish(topicName, nil, over), broadcast.ErrOverBudget, "a message beyond the budget")
	n.w.expect(last, n.w.nodes...)
	n.w.expect(over)
}

func budgetsAreByStake(w *world) {
	w.start(broadcast.TopicConfig{Rate: 2000}) // 20,000 bytes in a period
	w.toNextPeriod()
	w.nodes[0].exhaust(8)
	w.nodes[2].exhaust(2)
	w.toNextPeriod()
	w.nodes[2].exhaust(2)
}

func smallPartiesGetTheLeastRate(w *world) {
	w.start(broadcast.TopicConfig{Rate: 3100, MinRate: 200}) // 2,000 each, and 17,000 by stake
	w.toNextPeriod()
	w.nodes[2].exhaust(3)
	w.nodes[0].exhaust(8)
}

func expectedMessagesAreSpared(w *world) {
	w.start(broadcast.TopicConfig{Rate: 1, MaxSize: large})
	w.toNextPeriod()
	from := w.nodes[2]
	is(from.publish(topicName, nil, w.payload(large)), broadcast.ErrOverBudget, "a message that is not expected")
	for _, n := range w.nodes {
		n.screen = always(broadcast.Expected)
	}
	w.expect(from.send(large), w.nodes...)
	var err error
	for range 10 {
		err = errors.Join(err, from.publish(topicName, nil, w.payload(large)))
	}
	is(err, broadcast.ErrOverBudget, "ten more expected messages of the largest size")
}

func relaysShareABudget(w *world) {
	w.start(broadcast.TopicConfig{Rate: 2000})
	w.toNextPeriod()
	for range 5 {
		w.nodes[0].send(kilobyte)
	}
	w.Clock.RunFor(w.cfg.Bound)
	w.nodes[1].exhaust(3)
}

func theIndexSaysWhoPublishes(w *world) {
	w.start(broadcast.TopicConfig{})
	leaver := w.nodes[7]
	without, err := stake.NewIndex(slices.Clone(w.Parties[:len(w.Parties)-1]), stake.Seed{2})
	claims.Must("making an index", err)
	from := clock.Current(w.Clock) + 2*clock.Slot(broadcast.Period/w.Clock.SlotLength())
	for _, n := range w.nodes {
		claims.Must("SetIndex", n.SetIndex(from, without))
	}
	w.expect(leaver.send(small), w.nodes...)
	w.Clock.RunToSlot(from + 1)
	is(leaver.publish(topicName, nil, nil), broadcast.ErrNotPublisher, "a party that is no longer listed")
	w.expect(w.nodes[0].send(small), w.nodes...)
}
