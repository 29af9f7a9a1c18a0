package gossip

import (
	"encoding/hex"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/internal/wire"
)

// A subscriber runs topics, and notes what they deliver as "topic: message".
type subscriber struct {
	*Topics
	world     world
	delivered []string
}

func (w world) subscriber() *subscriber { return &subscriber{Topics: NewTopics(w.Virtual), world: w} }

func (s *subscriber) join(name string, publish ...string) *Gossip {
	g, err := s.Join(TopicConfig{
		Name: name, MaxMessageSize: 100,
		Validate: func(_ Message, answer func(error)) { answer(nil) },
		Deliver:  func(m Message) { s.delivered = append(s.delivered, name+": "+string(m.Data)) },
	})
	require.NoError(s.world, err)
	for _, msg := range publish {
		require.NoError(s.world, g.Publish([]byte(msg)))
	}
	return g
}

// linkTopics links a subscriber to another, or with nil to an end that the test speaks for.
func (w world) linkTopics(a, b *subscriber) (*end, *end) {
	x, y := &end{world: w, got: map[fnet.Kind][][]byte{}}, &end{world: w, got: map[fnet.Kind][][]byte{}}
	x.other, y.other = y, x
	if x.session = a.Open(x); b != nil {
		y.session = b.Open(y)
	}
	return x, y
}

func TestTopicsReachOnlyThoseWhoJoinedThemHoweverOftenTheyRejoin(t *testing.T) {
	for seed := range 20 {
		w := newWorld(t)
		a, b := w.subscriber(), w.subscriber()
		x, y := w.linkTopics(a, b)
		a.join("only a", "unheard")
		a.join("both", "0")
		b.join("both")
		random := w.Rand(fmt.Sprint(seed))
		for i := range 30 {
			w.RunFor(time.Duration(random.Int64N(int64(2 * listInterval))))
			s := []*subscriber{a, b}[random.IntN(2)]
			s.Leave("both")
			s.join("both", fmt.Sprint(i))
		}
		a.Leave("both")
		a.join("both", "last")
		w.RunFor(2 * time.Second)
		require.False(t, x.closed || y.closed, "seed %d: %v %v", seed, x.banned, y.banned)
		require.Contains(t, b.delivered, "both: last", "seed %d", seed)
		require.NotContains(t, fmt.Sprint(b.delivered), "unheard")
	}
}

func TestNeighbourThatKnowsNoTopicsIsSentOnlyTheGreeting(t *testing.T) {
	w := newWorld(t)
	a := w.subscriber()
	g := a.join("news", "hello")
	_, old := w.linkTopics(a, nil)
	w.RunFor(time.Minute)
	require.Equal(t, map[fnet.Kind][][]byte{54: {nil}}, old.got)
	require.Zero(t, g.Neighbours())
}

func listOf(names ...string) []byte {
	var list []listedTopic
	for i, name := range names {
		list = append(list, listedTopic{Name: []byte(name), Number: uint32(i + 1)})
	}
	return wire.Encode(list)
}

func TestNeighbourThatBreaksTheRulesOfTopicsLosesItsLink(t *testing.T) {
	for name, misbehave := range map[string]func(*end){
		"a malformed list":  func(e *end) { e.Send(kindTopics, []byte{0xff}) },
		"too many topics":   func(e *end) { e.Send(kindTopics, listOf(make([]string, MaxTopics+1)...)) },
		"a short frame":     func(e *end) { e.Send(kindFrame, []byte{0, 0, 0, 1}) },
		"a long request":    func(e *end) { e.Send(kindFrame, append([]byte{0, 0, 0, 1, byte(kindReady)}, 0)) },
		"an unasked answer": func(e *end) { e.Send(kindFrame, []byte{0, 0, 0, 1, byte(kindMessage)}) },
		"lists without end": func(e *end) {
			for range maxLists {
				e.Send(kindTopics, listOf("news"))
			}
		},
		"": func(e *end) {
			e.Send(kindFrame, []byte{0, 0, 0, 9, byte(kindMessage)})
			e.Send(kindFrame, []byte{0, 0, 0, 1, 63})
		},
	} {
		w := newWorld(t)
		a := w.subscriber()
		g := a.join("news")
		_, puppet := w.linkTopics(a, nil)
		puppet.Send(kindTopics, listOf("news"))
		w.RunFor(time.Second)
		misbehave(puppet)
		w.RunFor(time.Second)
		require.Equal(t, name != "", puppet.closed, name)
		require.Equal(t, name != "", len(g.sessions)+len(a.links) == 0, name)
	}
}

// rejoin has a puppet list "news" under a new number, and offer a message on it.
func (e *end) rejoin(number int, msg []byte) {
	e.Send(kindTopics, wire.Encode([]listedTopic{{Name: []byte("news"), Number: uint32(number + 1)}}))
	e.Send(kindFrame, append([]byte{0, 0, 0, 1, byte(kindOffers)}, wire.Encode([]offer{{ID: IDOf(msg), Size: uint32(len(msg))}})...))
}

func TestNeighbourThatKeepsRejoiningATopicGetsNoMoreThanItsTurn(t *testing.T) {
	w := newWorld(t)
	a, honest, delivered := w.subscriber(), w.subscriber(), 0
	_, err := a.Join(TopicConfig{
		Name: "news", Rate: 64 << 10,
		Validate: func(_ Message, answer func(error)) { answer(nil) },
		Deliver:  func(Message) { delivered++ },
	})
	require.NoError(t, err)
	news := honest.join("news", "first")
	w.linkTopics(a, honest)
	_, puppet := w.linkTopics(a, nil)
	puppet.Send(kindTopicsReady, nil)
	w.RunFor(time.Second)
	for i := range 40 {
		puppet.rejoin(i, numbered(i, defaultMaxMessageSize)) // a second's worth, which it never sends
		w.RunFor(listInterval)
		if i < 20 {
			require.NoError(t, news.Publish(numbered(i, 100)))
		}
	}
	require.False(t, puppet.closed)
	require.Equal(t, 1+20, delivered)
}

func TestNeighbourThatKeepsRejoiningATopicGetsNoMoreRoomForEarlyMessages(t *testing.T) {
	w := newWorld(t)
	a := w.subscriber()
	news, err := a.Join(TopicConfig{Name: "news", Validate: func(_ Message, answer func(error)) { answer(ErrNotYet) }})
	require.NoError(t, err)
	_, puppet := w.linkTopics(a, nil)
	puppet.Send(kindTopicsReady, nil)
	w.RunFor(time.Second)
	for i := range 10 {
		msg := numbered(i, maxHeldOfLink/3)
		puppet.Send(kindTopics, listOf())
		puppet.rejoin(i, msg)
		w.RunFor(2 * listInterval)
		puppet.Send(kindFrame, append([]byte{0, 0, 0, 1, byte(kindMessage)}, msg...))
		w.RunFor(2 * listInterval)
	}
	require.False(t, puppet.closed)
	require.Equal(t, 2*cost(make([]byte, maxHeldOfLink/3)), news.held)
}

func TestWireOfTopicsAndRenewalsIsSpoken(t *testing.T) {
	w := newWorld(t)
	a, b := w.subscriber(), w.subscriber()
	g := a.join("news", "a")
	b.join("other")
	b.join("news")
	_, atB := w.linkTopics(a, b)
	w.RunFor(renewAfter)
	require.NoError(t, g.Publish([]byte("a")))
	w.RunFor(time.Second)
	var got []string
	for kind := kindTopicsReady; kind <= kindFrame; kind++ {
		for _, payload := range atB.got[kind] {
			got = append(got, strings.TrimSpace(fmt.Sprint(kind, " ", hex.EncodeToString(payload))))
		}
	}
	want, err := os.ReadFile("testdata/v2/topics.txt")
	require.NoError(t, err)
	require.Equal(t, strings.Split(strings.TrimSpace(string(want)), "\n"), got)
}

// The input is a row of messages, each a kind, a length and a payload.
func FuzzTopics(f *testing.F) {
	row := func(kind fnet.Kind, payload ...byte) []byte {
		return append([]byte{byte(kind - kindTopicsReady), byte(len(payload))}, payload...)
	}
	frame := func(kind fnet.Kind, payload []byte) []byte {
		return row(kindFrame, append([]byte{0, 0, 0, 1, byte(kind)}, payload...)...)
	}
	offers := wire.Encode([]offer{{ID: IDOf([]byte("on offer")), Size: 8}, {ID: IDOf([]byte("x")), Size: 1}})
	f.Add(slices.Concat(row(kindTopics, listOf("news")...), frame(kindRenewals, []byte{3}), frame(kindOffers, offers), frame(kindMessage, []byte("x"))))
	f.Add(slices.Concat(row(kindTopics, listOf("news")...), frame(kindOffers, offers), row(kindTopics, listOf("a", "news")...)))
	f.Fuzz(func(t *testing.T, data []byte) {
		w := newWorld(t)
		a := w.subscriber()
		g := a.join("news", "on offer")
		_, puppet := w.linkTopics(a, nil)
		for len(data) >= 2 {
			w.RunFor(time.Duration(data[0]/4+1) * 4 * tick)
			size := min(int(data[1]), len(data)-2)
			puppet.Send(kindTopicsReady+fnet.Kind(data[0]%4), data[2:2+size])
			data = data[2+size:]
		}
		w.RunFor(time.Second)
		puppet.Close(nil)
		w.RunFor(time.Minute)
		(&node{Gossip: g}).requireIdle(t)
		require.Zero(t, len(g.sessions)+len(a.links))
	})
}
