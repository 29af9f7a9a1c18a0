package attack

import (
	"bytes"

	"github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/internal/roundmsg"
	"github.com/stakemesh/stakemesh/testenv/agreelab"
)

// Equivocate corrupts f random parties, mostly with the sender, and splits the
// others into two sides. The corrupted parties show each side a run with a value
// of its own. In an agreement on a bit they propose, vote and commit both ways.
// It is static.
func Equivocate(w *agreelab.World) func(int) {
	corrupt := corruptAtRandom(w, w.Rand().IntN(4) > 0)
	honest := w.Public().Params.Parties - len(corrupt)
	if w.Rand().IntN(2) == 0 {
		return equivocate(w, corrupt, w.Rand().IntN(honest+1))
	}
	return equivocate(w, corrupt, honest/2)
}

// Collude is the lecture's counterexample for two faults. The sender tells half
// of the parties one value and half another, and its accomplices confirm to
// each half what it has heard. It is static.
func Collude(w *agreelab.World) func(int) {
	corrupt := corruptAtRandom(w, true)
	return equivocate(w, corrupt, (w.Public().Params.Parties-len(corrupt))/2)
}

func equivocate(w *agreelab.World, corrupt []agreement.Party, firstSide int) func(int) {
	first := randomHonest(w, firstSide)
	sides := [2]agreelab.Audience{first, not(first)}
	return twoFaced(w, corrupt,
		func(face int, m agreement.Message) { w.Send(m, sides[face]) },
		func(bit byte) agreelab.Audience { return sides[bit] })
}

// randomHonest picks so many honest parties.
func randomHonest(w *agreelab.World, count int) agreelab.Audience {
	honest := parties(w, not(w.Corrupted))
	w.Rand().Shuffle(len(honest), func(i, j int) { honest[i], honest[j] = honest[j], honest[i] })
	return only(honest[:min(count, len(honest))]...)
}

// twoFaced replaces each corrupted party by two copies: face 0 with the lesser
// of two inputs, and face 1 with the greater. Show passes on what a face says.
// In an agreement that a stuffer knows, it takes over and speaks to audience.
func twoFaced(w *agreelab.World, corrupt []agreement.Party, show func(face int, m agreement.Message), audience func(bit byte) agreelab.Audience) func(int) {
	var faces [2]*shadow
	for face := range faces {
		faces[face] = newShadow(w, corrupt, func(p agreement.Party) []byte {
			own, another := w.Input(p), other(w.Input(p))
			if (bytes.Compare(own, another) < 0) == (face == 0) {
				return own
			}
			return another
		})
	}
	for _, p := range corrupt {
		w.Halt(p)
	}
	stuffer := newStuffer(w)
	return func(round int) {
		if stuffer != nil && round >= stuffer.offset {
			stuffer.act(round, audience)
			return
		}
		honest := w.Sent()
		for i, face := range faces {
			for _, m := range face.step(round) {
				show(i, m)
			}
			for _, m := range honest {
				face.hear(m)
			}
		}
	}
}

// LastMoment corrupts f random parties, mostly with the sender, which behave
// well but hold back a second value. They show it to a single party as late as
// they can: against Dolev-Strong, under a chain of all their signatures, in the
// last round that accepts it or in the one after. In an agreement on a bit they
// hoard votes and certificates, and show each to nobody, one party, some or all.
// It is static.
func LastMoment(w *agreelab.World) func(int) {
	coins := w.Rand()
	corrupt := corruptAtRandom(w, coins.IntN(4) > 0)
	confidant := randomHonest(w, 1)
	var round int
	var chains []*chain
	reveal := w.Plan().Rounds - 1 - coins.IntN(2)
	act := twoFaced(w, corrupt, func(face int, m agreement.Message) {
		if face == 0 {
			w.Send(m, nil)
			return
		}
		if c := startChain(m, round); c != nil {
			c.release = round + len(corrupt) - 1 + coins.IntN(2)
			chains = append(chains, c)
		}
		if round >= reveal {
			w.Send(m, confidant)
		}
	}, func(byte) agreelab.Audience {
		n := w.Public().Params.Parties
		return randomHonest(w, [...]int{0, 0, 1, 1, coins.IntN(n), n}[coins.IntN(6)])
	})
	return func(r int) {
		round = r
		act(round)
		for _, c := range chains {
			if round > c.start && round <= c.release {
				c.extend(w, corrupt)
			}
			if round == c.release {
				w.Send(agreement.Message{From: c.last, To: agreement.Everyone, Payload: c.message.Encode()}, confidant)
			}
		}
	}
}

// chain is a value of a corrupted sender's that gathers signatures in secret.
type chain struct {
	message        roundmsg.Message
	last           agreement.Party // who signed message
	start, release int
}

func startChain(m agreement.Message, round int) *chain {
	c := &chain{last: m.From, start: round}
	if !c.message.Decode(m.Payload) || c.message.Kind != roundmsg.Send || len(c.message.Proof) == 0 {
		return nil
	}
	return c
}

// extend adds the next corrupted party's signature. After all of them, the
// first signs again.
func (c *chain) extend(w *agreelab.World, corrupt []agreement.Party) {
	m := &c.message
	link := roundmsg.Certify(m.Kind, m.Round, roundmsg.Endorsement{Signer: int(c.last), Proof: m.Proof})
	for i, p := range corrupt {
		if p == c.last {
			c.last = corrupt[(i+1)%len(corrupt)]
			break
		}
	}
	m.Certificates, m.Kind, m.Round = append(m.Certificates, link), roundmsg.Relay, m.Round+1
	if signer := w.Keys(c.last).Signer; signer != nil {
		m.Proof = signer.Sign(roundmsg.AppendStatement(nil, m.Instance, m.Round, m.Kind, m.Value))
	}
}
