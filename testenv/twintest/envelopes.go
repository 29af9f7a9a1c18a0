package twintest

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"time"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	wire "github.com/stakemesh/stakemesh/internal/broadcastwire"
	"github.com/stakemesh/stakemesh/testenv/internal/claims"
)

// envelopeClaims are about what a liar can do with envelopes, and with the messages about them.
var envelopeClaims = []claims.Claim[Config]{
	twins("what one honest node accepts from a liar reaches all, and only once", spreadsFromOne),
	twins("an envelope that its signer did not sign goes no further, and its sender is banned", forgedEnvelopes),
	twins("an envelope of no party, or beyond its topic's size, is dropped without blame", strayEnvelopes),
	twins("an envelope counts from the skew before its period until it expires", timesOfEnvelopes),
	twins("what the application refuses goes no further", refusedEnvelopes),
	twins("a publisher gets its budget and no more, and spends no other's", exceedsBudget),
	twins("what is not yet judged is sent to nobody, and a neighbour can leave only so much of it", unjudged),
	twins("offers that are never made good keep no message out", falseOffers),
	twins("a relay signs for its own hidden producer alone", falseSubmissions),
	twins("a malformed message gets its sender banned", malformedMessages),
}

func spreadsFromOne(w *world) {
	first, second := w.forge(w.message(blocks, good, small), nil), w.forge(w.message(blocks, good, large), nil)
	w.mouth().inject(first).inject(second).mustNotBeBanned("a sound message")
	w.mustArrive(first.message, second.message)
	for range 5 { // until long after they have expired
		w.mouth().sendEnvelopes(first.envelope, first.envelope, second.envelope).send(wire.KindPiece, second.pieces...).mustNotBeBanned("an old message")
		w.wait(broadcast.Period)
	}
}

func (w *world) mustNotScreen(what string, m *message) {
	for _, n := range w.honest {
		claims.That(!n.hasScreened(m), "%s is asked to screen %s", n.name, what)
	}
}

func forgedEnvelopes(w *world) {
	for _, c := range []struct {
		what   string
		size   int
		change func(*wire.Envelope)
	}{
		{"an envelope with another payload", small, func(e *wire.Envelope) { e.Payload = bytes.Repeat([]byte{1}, small) }},
		{"an envelope with another preface", small, func(e *wire.Envelope) { e.Preface[len(good)+1] ^= 1 }},
		{"an envelope with another topic", small, func(e *wire.Envelope) { e.Topic = wire.TagOf(votes.Name) }},
		{"an envelope with another period", small, func(e *wire.Envelope) { e.Period-- }},
		{"an envelope with another route", small, func(e *wire.Envelope) { e.Route++ }},
		{"an envelope with another commitment", large, func(e *wire.Envelope) { e.Commitment[0] ^= 1 }},
		{"an envelope in an honest party's name", small, func(e *wire.Envelope) { e.Signer = w.relays[2].key }},
		{"an envelope of another network", small, func(e *wire.Envelope) { e.Signature = ed25519.Sign(w.keys[e.Signer], e.Signed([32]byte{})) }},
	} {
		f := w.forge(w.message(blocks, good, c.size), nil)
		c.change(f.envelope)
		w.mouth().sendEnvelopes(f.envelope).mustBeBanned(c.what)
		w.mustNotScreen(c.what, f.message)
	}

	// A forgery gains nothing from sound company, and does not keep the true message out.
	sound, later := w.forge(w.message(blocks, good, small), nil), w.forge(w.message(blocks, good, small), nil)
	spoilt := *later.envelope
	spoilt.Signature = sound.envelope.Signature
	w.mouth().sendEnvelopes(sound.envelope, &spoilt).mustBeBanned("a forgery after a sound envelope")
	w.mustNotScreen("a forgery after a sound envelope", later.message)
	w.mouth().inject(sound).inject(later)
	w.mustArrive(sound.message, later.message)
}

func strayEnvelopes(w *world) {
	for _, c := range []struct {
		what string
		f    *forgery
	}{
		{"an envelope of no party's relay", w.forge(w.message(blocks, good, small), func(e *wire.Envelope, _ [][]byte) { e.Signer = w.follower.key })},
		{"an envelope beyond its topic's size", w.forge(w.message(blocks, expected, blocks.MaxSize+1), nil)},
		{"an envelope on an unknown topic", w.forge(w.message(broadcast.TopicConfig{Name: "other"}, good, small), nil)},
	} {
		w.mouth().inject(c.f).mustNotBeBanned(c.what)
		w.wait(bound)
		w.mustNotScreen(c.what, c.f.message)
	}
}

func timesOfEnvelopes(w *world) {
	// The ideal functionality's messages are of the present period, so it is shown each when that is due.
	inPeriod := func(period int32) *forgery {
		return w.forge(w.message(blocks, good, small), func(e *wire.Envelope, _ [][]byte) { e.Period = period })
	}
	const second = 2 * clock.Time(broadcast.Period)
	ahead, farAhead, old, tooOld := inPeriod(2), inPeriod(4), inPeriod(0), inPeriod(0)
	w.mouth().sendEnvelopes(ahead.envelope, farAhead.envelope).mustNotBeBanned("an early envelope")
	w.Clock.RunUntil(second.Add(-broadcast.MaxSkew - 1))
	w.mustNotScreen("an envelope whose period is beyond the skew", ahead.message)
	if w.ideal != nil {
		w.mouth().inject(ahead)
	}
	w.mustArrive(ahead.message)

	expiry := clock.Time(broadcast.Period + broadcast.Lifetime)
	w.Clock.RunUntil(expiry.Add(-bound))
	w.mouth().inject(old)
	w.mustArrive(old.message)
	w.mouth().sendEnvelopes(tooOld.envelope).mustNotBeBanned("an envelope that has expired")
	w.wait(broadcast.Period)
	w.mustNotScreen("an envelope that has expired", tooOld.message)
	w.mustNotScreen("an envelope that came periods ahead", farAhead.message)
}

func refusedEnvelopes(w *world) {
	for _, c := range []struct {
		word string
		size int
	}{{rejected, small}, {rejected, large}, {invalid, small}, {ignored, small}, {ignored, large}} {
		f := w.forge(w.message(blocks, c.word, c.size), nil)
		m := w.mouth().inject(f)
		if c.word == ignored {
			m.mustNotBeBanned(f.String())
			m.inject(f)
		} else {
			m.mustBeBanned(f.String())
		}
		w.wait(bound / 2)
		w.mustNotArrive(f.message)
		for _, n := range w.honest {
			claims.That(n == m.victim || !n.hasScreened(f.message), "%s has passed %s on", m.victim.name, f)
		}
	}
	// A large payload is passed on before it is validated, so nobody is to blame for it.
	f := w.forge(w.message(blocks, invalid, large), nil)
	m := w.mouth().inject(f)
	w.wait(bound)
	m.mustNotBeBanned(f.String())
	w.mustAbandon(f.message, broadcast.ErrNotAccepted)
}

func exceedsBudget(w *world) {
	// The last message fits the budget to the byte, and even an empty one more does not.
	const budget = 10_000
	m, left := w.mouth(), budget
	var within []*message
	for left > 0 {
		vote := w.message(votes, good, voteSize)
		fixed := broadcast.MessageCost + len(vote.preface) + len(planted)
		vote.payload = vote.payload[:min(voteSize, left-fixed)]
		left -= fixed + len(vote.payload)
		f := w.forge(vote, nil)
		m.inject(f).sendEnvelopes(f.envelope) // a replay costs nothing
		within = append(within, vote)
	}
	w.mustArrive(within...)
	over := w.forge(w.message(votes, good, 0), nil)
	m.inject(over).mustNotBeBanned("a message beyond its publisher's budget")

	// A liar's word that an honest party has spent its budget binds that link alone.
	honest := w.relays[2]
	for _, each := range w.mouths() {
		each.send(wire.KindSpent, wire.Spent{Topic: over.envelope.Topic, Period: over.envelope.Period, Signer: honest.key}.Encode())
	}
	other := w.forge(w.message(blocks, good, small), nil)
	m.inject(other)
	w.mustArrive(honest.publish(w.message(votes, good, voteSize), nil), other.message)
	w.mustNotArrive(over.message)
}

func unjudged(w *world) {
	m, f := w.mouth(), w.forge(w.message(blocks, early, small), nil)
	before := w.toLiars
	m.sendEnvelopes(f.envelope).send(wire.KindWant, f.name(w))
	w.wait(bound / 4)
	claims.That(w.toLiars == before, "%s sends a message that Screen has put off", m.victim.name)

	// Each flood is of 5 MiB, and a neighbour's account holds 4.
	const flood = 5 << 20 / broadcast.MaxPrefaceSize
	send := func(m mouth, word string) {
		for i := 0; i < flood && m.link != nil; i++ {
			long := w.message(blocks, word, 0)
			long.preface = fmt.Appendf(long.preface, "%*s", broadcast.MaxPrefaceSize-len(long.preface)-len(planted), "")
			m.sendEnvelopes(w.forge(long, nil).envelope)
		}
	}
	send(m, ignored)
	claims.That(m.link == nil || len(m.victim.screened) >= flood, "%s counts what it has judged against its sender", m.victim.name)
	send(m, early)
	m.victim.screened = nil
	w.wait(2 * time.Second) // what it holds is judged again every second
	held := map[string]bool{}
	for _, preface := range m.victim.screened {
		held[string(preface)] = true
	}
	claims.That(len(held) < flood, "%s holds all %d messages that it has put off", m.victim.name, len(held))
}

func falseOffers(w *world) {
	for _, size := range []int{small, large} {
		f := w.forge(w.message(blocks, good, size), nil)
		for _, m := range w.mouths() {
			m.send(wire.KindHave, f.name(w)).send(wire.KindStatus, wire.Status{Name: wire.Name(f.name(w)), Stripes: 1<<64 - 1}.Encode())
		}
		w.wait(bound / 4)
		w.mouth().inject(f)
		w.mustArrive(f.message)
	}
}

func falseSubmissions(w *world) {
	f, mouths := w.forge(w.message(blocks, good, small), nil), w.mouths()
	for _, l := range w.follower.links { // like a hidden producer, it is in no index
		mouths = append(mouths, mouth{liar: w.follower, link: l.to})
	}
	for _, m := range mouths {
		m.send(wire.KindSubmit, wire.Submit{Topic: f.envelope.Topic, Content: f.envelope.Content}.Encode())
	}
	w.wait(bound)
	for _, n := range w.honest {
		claims.That(len(n.screened) == 0, "%s takes up a message that a neighbour submits", n.name)
	}
}

func malformedMessages(w *world) {
	for _, kind := range []fnet.Kind{
		wire.KindTopics, wire.KindRoutes, wire.KindEnvelopes, wire.KindHave, wire.KindWant, wire.KindStatus, wire.KindAsk, wire.KindPiece, wire.KindSpent,
	} {
		w.mouth().send(kind, []byte{1}).mustBeBanned("a message of one byte")
	}
	f := w.forge(w.message(blocks, good, large), func(e *wire.Envelope, _ [][]byte) { e.Needed = 1 })
	w.mouth().sendEnvelopes(f.envelope).mustBeBanned("an envelope with far more stripes than it needs")
	long := w.message(blocks, good, small)
	long.preface = append(long.preface, make([]byte, broadcast.MaxPrefaceSize)...)
	w.mouth().sendEnvelopes(w.forge(long, nil).envelope).mustBeBanned("an envelope with too long a preface")
	w.wait(time.Second)
	w.mustArrive(w.anyRelay().publish(w.message(blocks, good, small), nil))
}
