package twintest

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/internal/claims"
)

// The topics. A party's budget on votes is 10,000 bytes a period, which pays for four of voteSize.
var (
	blocks = broadcast.TopicConfig{Name: "blocks", MaxSize: 200_000}
	votes  = broadcast.TopicConfig{Name: "votes", MaxSize: 8000, Rate: parties * 1000}
)

const (
	voteSize     = 1700
	votesAllowed = 4
	// A small payload travels whole, and a large one in stripes of two pieces.
	small, large = 200, 64 << 10
)

// The first word of a preface tells every application what to make of the message.
const (
	good     = "good"
	rejected = "rejected" // by Screen
	ignored  = "ignored"  // by Screen
	expected = "expected" // by Screen
	invalid  = "invalid"  // Validate rejects it
	early    = "early"    // Screen puts it off until the world is ready
)

type message struct {
	topic            string
	preface, payload []byte
}

func (m *message) String() string {
	return fmt.Sprintf("%q (%d bytes on %s)", m.preface, len(m.payload), m.topic)
}

// message returns a message like no other.
func (w *world) message(topic broadcast.TopicConfig, word string, size int) *message {
	m := &message{topic.Name, fmt.Append(nil, word, " ", w.random.Uint32()), make([]byte, size)}
	_, _ = rand.NewChaCha8(sha256.Sum256(m.preface)).Read(m.payload) // it never fails
	return m
}

// A node is one broadcast, with its application.
type node struct {
	broadcast.Broadcaster
	*world
	name    string
	party   stake.PartyID // for which it would publish
	key     stake.RelayKey
	corrupt bool

	links     []*link // the open ones
	banned    map[stake.RelayKey]bool
	screened  [][]byte // prefaces
	messages  []broadcast.Message
	abandoned map[string]error // by preface
}

func (n *node) join(t broadcast.TopicConfig) {
	t.Screen, t.Validate, t.Deliver = n.screen, n.validate, n.deliver
	t.Abandon = func(m broadcast.Message, reason error) {
		if n.abandoned == nil {
			n.abandoned = map[string]error{}
		}
		n.abandoned[string(m.Preface)] = reason
	}
	claims.Must(n.name+" joins "+t.Name, n.Join(t))
}

func wordOf(m broadcast.Message) string {
	word, _, _ := strings.Cut(string(m.Preface), " ")
	return word
}

func (n *node) screen(m broadcast.Message, answer func(broadcast.Verdict)) {
	n.screened = append(n.screened, m.Preface)
	verdict := broadcast.Accept
	switch word := wordOf(m); {
	case word == rejected:
		verdict = broadcast.Reject
	case word == ignored || n.corrupt && strings.HasSuffix(string(m.Preface), planted):
		verdict = broadcast.Ignore
	case word == expected:
		verdict = broadcast.Expected
	case word == early && !n.ready && !m.Local:
		verdict = broadcast.Later
	}
	answer(verdict)
}

func (n *node) validate(m broadcast.Message, answer func(broadcast.Verdict)) {
	claims.That(len(m.Payload) == m.Size, "%s is to validate %d bytes of a message of %d", n.name, len(m.Payload), m.Size)
	verdict := broadcast.Accept
	if wordOf(m) == invalid {
		verdict = broadcast.Reject
	}
	n.Clock.Offload(func() {}, func() { answer(verdict) })
}

func (n *node) deliver(m broadcast.Message) {
	if n.corrupt {
		return
	}
	claims.That(!slices.ContainsFunc(n.messages, func(old broadcast.Message) bool { return old.ID == m.ID }), "%s is given %q twice", n.name, m.Preface)
	n.messages = append(n.messages, m)
	event := fmt.Sprintf("%s is given %q of %s on %s, with hash %.4x", n.name, m.Preface, m.Publisher, m.Topic, sha256.Sum256(m.Payload))
	for slices.Contains(n.log, event) {
		event += ", again"
	}
	n.log = append(n.log, event)
}

// delivered counts how often the application was given these bytes.
func (n *node) delivered(m *message) (times int) {
	for _, got := range n.messages {
		if got.Topic == m.topic && bytes.Equal(got.Preface, m.preface) && bytes.Equal(got.Payload, m.payload) {
			times++
		}
	}
	return times
}

func (n *node) hasScreened(m *message) bool {
	return slices.ContainsFunc(n.screened, func(preface []byte) bool { return bytes.Equal(preface, m.preface) })
}

// publish publishes a message, and checks the answer. The ideal functionality has no
// hidden producers, so there one of the party's relays stands in.
func (n *node) publish(m *message, want error) *message {
	if n == n.producer && n.ideal != nil {
		n = n.relays[0]
	}
	var answers []error
	n.Publish(m.topic, m.preface, m.payload, func(err error) { answers = append(answers, err) })
	claims.That(len(answers) == 0, "%s is answered from inside Publish", n.name)
	n.wait(1)
	claims.That(len(answers) == 1 && errors.Is(answers[0], want), "%s publishes %s, and is told %v, not: %v", n.name, m, answers, want)
	return m
}
