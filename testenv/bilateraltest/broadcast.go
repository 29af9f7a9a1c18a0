package bilateraltest

import (
	"bytes"
	"crypto/sha256"
	"fmt"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv"
	"github.com/stakemesh/stakemesh/testenv/internal/claims"
	"github.com/stakemesh/stakemesh/testenv/internal/stage"
	"github.com/stakemesh/stakemesh/testenv/internal/toychain"
)

// broadcastClaims hold of an endpoint that joins a topic of [testenv.Parts.Broadcast].
var broadcastClaims = []claims.Claim[Config]{
	onBroadcast("a node broadcasts its own blocks, and takes those of others", publishesAndTakes),
	onBroadcast("only a leader's own header, once it has passed, lets a broadcast go on", screens),
	onBroadcast("a payload that is not the header's says nothing against the block", validates),
	onBroadcast("a block that the broadcast fails to bring is fetched", fallsBack),
}

// carrier is a broadcast that the suite plays.
type carrier struct {
	broadcast.Broadcaster
	*node
	topic     broadcast.TopicConfig
	published []broadcast.Message
	failure   error // of each Publish
}

func onBroadcast(text string, play func(*carrier)) claims.Claim[Config] {
	return claims.Claim[Config]{Text: text, Check: scenario(chain.Longer, func(w *world) {
		c := &carrier{node: &node{world: w}}
		c.node = w.nodeWith("A", w.history(20), func(p *testenv.Parts) {
			withTimelyRules(p)
			p.Broadcast = c
		})
		if c.topic.Name != "" {
			play(c)
		}
	})}
}

func (c *carrier) Join(t broadcast.TopicConfig) error {
	c.topic = t
	return nil
}

func (c *carrier) Leave(string)                        {}
func (c *carrier) Retry(string)                        {}
func (c *carrier) Reaches(string, stake.RelayKey) bool { return true }

func (c *carrier) Publish(_ string, preface, payload []byte, done func(error)) {
	c.published = append(c.published, broadcast.Message{Preface: preface, Payload: payload})
	c.Clock.After(0, func() { done(c.failure) })
}

func messageOf(b chain.Block) broadcast.Message {
	return broadcast.Message{
		ID: sha256.Sum256(fmt.Append(nil, b.Header.ID, sha256.Sum256(b.Body))), Publisher: stake.PartyID(b.Header.Issuer),
		Preface: b.Header.Raw, Size: len(b.Body), Payload: b.Body,
	}
}

// ask returns a callback's verdict, or Later if it has given none after a moment.
func (c *carrier) ask(judge func(broadcast.Message, func(broadcast.Verdict)), m broadcast.Message) broadcast.Verdict {
	verdict := broadcast.Later
	judge(m, func(v broadcast.Verdict) { verdict = v })
	c.Clock.RunFor(stage.Delay)
	return verdict
}

func (c *carrier) mustScreen(m broadcast.Message, want broadcast.Verdict, what string) {
	m.Payload = nil
	got := c.ask(c.topic.Screen, m)
	claims.That(got == want, "it screens %s with verdict %d, not %d", what, got, want)
}

func (c *carrier) mustValidate(m broadcast.Message, want broadcast.Verdict, what string) {
	got := c.ask(c.topic.Validate, m)
	claims.That(got == want, "it validates %s with verdict %d, not %d", what, got, want)
}

func publishesAndTakes(c *carrier) {
	a := c.actor()
	for _, size := range []int{100, 20_000} {
		block := c.next(c.own, toychain.Sound, size, true)
		m := messageOf(block)
		c.mustScreen(m, broadcast.Expected, "a sound header")
		c.mustValidate(m, broadcast.Accept, "a sound body")
		c.topic.Deliver(m)
		c.Clock.RunFor(stage.Delay)
		a.own = c.own.with(block)
		a.mustBeFetched("after the broadcast has delivered a block")
		c.set(a.own)
		c.waitForSync()
		claims.That(len(c.published) == 0 && len(a.asked) == 0, "it publishes or asks for a block that the broadcast has brought")

		block = c.next(c.own, toychain.Sound, size, true)
		c.set(c.own.with(block))
		c.waitForSync()
		claims.That(len(c.published) == 1 && bytes.Equal(c.published[0].Preface, block.Header.Raw) && bytes.Equal(c.published[0].Payload, block.Body),
			"it does not publish its own block, once")
		c.published = nil
	}
}

func screens(c *carrier) {
	now, fresh := clock.Current(c.Clock), func() chain.Block { return c.next(c.own, toychain.Sound, 20_000, true) }
	garbled, resized, stolen := messageOf(fresh()), messageOf(fresh()), messageOf(fresh())
	garbled.Preface, resized.Size, stolen.Publisher = []byte{1}, resized.Size+1, "another"
	c.mustScreen(garbled, broadcast.Reject, "a preface that is no header")
	c.mustScreen(resized, broadcast.Reject, "a payload of another size than its header says")
	c.mustScreen(stolen, broadcast.Ignore, "a header that another party publishes")
	c.mustScreen(messageOf(toychain.Counterfeit(fresh())), broadcast.Reject, "a header that fails its check")
	c.mustScreen(messageOf(c.block(c.own, now+100, toychain.Sound)), broadcast.Later, "a header before its slot")
	c.mustScreen(messageOf(c.block(c.grow(c.own, 1), now, toychain.Sound)), broadcast.Later, "a header whose parent is unknown")
	c.mustScreen(messageOf(c.block(c.own.back(15), now, toychain.Sound)), broadcast.Ignore, "a block far behind the tip")
	c.mustScreen(messageOf(c.block(c.own, 1, toychain.Sound)), broadcast.Ignore, "a block of a slot before its parent's")
	for version, want := range []broadcast.Verdict{broadcast.Expected, broadcast.Expected, broadcast.Ignore} {
		c.mustScreen(messageOf(toychain.Extend(c.own.tip(), now, "equivocator", toychain.Sound, version)), want, fmt.Sprintf("version %d of one slot's block", version+1))
	}
}

func validates(c *carrier) {
	for _, rooted := range []bool{false, true} {
		block := c.next(c.own, toychain.Sound, 20_000, rooted)
		wrong := messageOf(chain.Block{Header: block.Header, Body: make([]byte, len(block.Body))})
		c.mustScreen(wrong, broadcast.Expected, "a sound header")
		c.mustValidate(wrong, broadcast.Reject, "a payload that is not the header's")
		a := c.actor().tip(c.own.with(block), 1, false)
		c.waitForSync()
		a.mustBeFetched("after a wrong payload was broadcast")
		c.set(a.own)
	}
	invalid := c.next(c.own, toychain.BadBody, 20_000, true)
	c.mustScreen(messageOf(invalid), broadcast.Expected, "a sound header")
	c.mustValidate(messageOf(invalid), broadcast.Reject, "an invalid body")
	c.mustLack(invalid, "an invalid body")
}

func fallsBack(c *carrier) {
	a := c.actor()
	for _, headers := range []int{0, 1} { // the broadcast brings nothing, or the header alone
		block := c.next(c.own, toychain.Sound, 20_000, true)
		if headers > 0 {
			c.mustScreen(messageOf(block), broadcast.Expected, "a sound header")
		}
		a.tip(c.own.with(block), headers, false)
		c.wait(c.cfg.SyncDelay + 1)
		a.mustBeFetched("after the broadcast has failed to bring a block")
		c.set(a.own)
	}

	c.failure = broadcast.ErrNotPublisher
	b := c.world.node("B", c.own)
	b.connect(c.node)
	c.waitForInit()
	c.set(c.grow(c.own, 1))
	c.waitForSync()
	b.expect(c.node)
}
