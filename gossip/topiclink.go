package gossip

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/internal/wire"
	"github.com/stakemesh/stakemesh/overlay"
)

var errTooManyLists = errors.New("the peer changes its topics too often")

// A topicLink is one side of [Topics] on one link. A topic has a channel while it is in
// the lists that the two sides last sent, under the same two numbers. Lists and frames share
// a lane, so both sides agree on which frames belong to which channel.
type topicLink struct {
	topics *Topics
	link   overlay.Link
	heard  bool
	closed bool

	ours     []*joinedTopic      // as last listed
	theirs   map[string]uint32   // the peer's numbers
	channels map[uint32]*channel // by our number
	used     map[uint32]*usage   // likewise, for as long as we list the topic
	resting  bool                // a list has just been sent
	lists    ration              // of the peer's
}

// A channel is the link as one topic's session sees it.
type channel struct {
	overlay.Link
	number  uint32 // the peer's
	session *session
}

func (c *channel) Send(kind fnet.Kind, payload []byte) {
	frame := binary.BigEndian.AppendUint32(make([]byte, 0, frameHeadSize+len(payload)), c.number)
	c.Link.Send(kindFrame, append(append(frame, byte(kind)), payload...))
}

// announce sends the node's topics if they have changed, at most once in listInterval.
func (l *topicLink) announce() {
	if !l.heard || l.closed || l.resting || slices.Equal(l.ours, l.topics.joined) {
		return
	}
	l.resting = true
	l.topics.clock.After(0, func() { // so that one list covers the joins of one event
		if l.closed {
			return
		}
		l.ours = slices.Clone(l.topics.joined)
		list := make([]listedTopic, len(l.ours))
		for i, t := range l.ours {
			list[i] = listedTopic{Name: []byte(t.app.Name), Number: t.number}
		}
		l.link.Send(kindTopics, wire.Encode(list))
		l.match()
		l.topics.clock.After(listInterval, func() {
			l.resting = false
			l.announce()
		})
	})
}

// match opens and ends channels to fit the two lists.
func (l *topicLink) match() {
	channels, used := map[uint32]*channel{}, map[uint32]*usage{}
	for _, t := range l.ours {
		used[t.number] = cmp.Or(l.used[t.number], &usage{})
		c := l.channels[t.number]
		number, shared := l.theirs[t.app.Name]
		if c != nil && (!shared || c.number != number) {
			c.session.Close()
			c = nil
		}
		if c == nil && shared && !t.closed {
			c = &channel{Link: l.link, number: number}
			c.session = t.open(c, used[t.number])
		}
		if c != nil {
			channels[t.number] = c
		}
	}
	l.channels, l.used = channels, used // a topic that was left has closed its own sessions
}

// Receive implements [overlay.Session].
func (l *topicLink) Receive(kind fnet.Kind, payload []byte) {
	if l.closed {
		return
	}
	l.heard = true
	l.announce()
	var err error
	switch kind {
	case kindTopics:
		err = l.receiveList(payload)
	case kindFrame:
		err = l.receiveFrame(payload)
	}
	if err != nil {
		l.link.Ban(err)
		l.Close()
	}
}

func (l *topicLink) receiveList(payload []byte) error {
	if !l.lists.take(l.topics.clock.Now(), maxLists) { // an honest peer's can bunch up on a stalled line
		l.link.Close(errTooManyLists)
		l.Close()
		return nil
	}
	list, err := decodeList[listedTopic]("topics", payload, MaxTopics)
	if err != nil {
		return err
	}
	l.theirs = make(map[string]uint32, len(list))
	for _, t := range list {
		l.theirs[string(t.Name)] = t.Number
	}
	l.match()
	return nil
}

func (l *topicLink) receiveFrame(frame []byte) error {
	if len(frame) < frameHeadSize {
		return violation("it sent a frame of %d bytes", len(frame))
	}
	c := l.channels[binary.BigEndian.Uint32(frame)]
	if c == nil { // the topic has been left since
		return nil
	}
	kind, payload := fnet.Kind(frame[frameHeadSize-1]), frame[frameHeadSize:]
	for _, spec := range c.session.gossip.Specs() {
		if spec.Kind != kind {
			continue
		}
		if len(payload) > spec.MaxSize {
			return violation("it sent %d bytes of kind %d", len(payload), kind)
		}
		c.session.Receive(kind, payload)
	}
	return nil
}

// Close implements [overlay.Session].
func (l *topicLink) Close() {
	l.closed, l.theirs = true, nil
	l.match()
	l.topics.links = slices.DeleteFunc(l.topics.links, func(other *topicLink) bool { return other == l })
}
