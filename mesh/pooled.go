package mesh

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/gossip"
)

// pooled carries a topic on gossip.
type pooled struct {
	topic  *Topic
	gossip *gossip.Gossip
}

var errIgnored = errors.New("the application ignores the message")

func joinPooled(t *Topic) (carrier, error) {
	cfg := t.cfg
	message := func(m gossip.Message) Message {
		return Message{Topic: cfg.Name, Data: m.Data, Size: len(m.Data), From: m.From}
	}
	topic := gossip.TopicConfig{
		Name: cfg.Name, Workers: cfg.Workers, MaxMessageSize: cfg.MaxSize, Rate: cfg.Rate,
		Validate: func(m gossip.Message, answer func(error)) {
			t.judge(t.validating, cfg.Validate, message(m), func(v Verdict) { answer(gossipVerdict(v)) })
		},
		Deliver: func(m gossip.Message) { t.deliver(message(m)) },
	}
	if cfg.Wanted != nil {
		w, unwanted := t.newWorkers("Wanted"), func(data []byte) bool { return t.ctx.Err() != nil || !cfg.Wanted(t.ctx, data) }
		topic.Wanted = func(expired [][]byte, answer func([][]byte)) {
			w.start(func() { expired = slices.DeleteFunc(expired, unwanted) }, func() { answer(expired) })
		}
	}
	g, err := t.mesh.pools.Join(topic)
	return pooled{t, g}, err
}

func gossipVerdict(v Verdict) error {
	switch {
	case v.accepts():
		return nil
	case v == Reject:
		return gossip.ErrInvalid
	case v == Later:
		return gossip.ErrNotYet
	}
	return errIgnored
}

func (p pooled) publish(_, data []byte, done func(error)) {
	t, id := p.topic, gossip.IDOf(data)
	if p.gossip.Offers(id) { // the application has it, and might well ignore it as known
		done(p.gossip.Publish(data))
		return
	}
	m := Message{Topic: t.cfg.Name, Data: data, Size: len(data), From: t.mesh.self, Local: true}
	t.judge(t.validating, t.cfg.Validate, m, func(v Verdict) {
		known := p.gossip.Offers(id) // it may have come meanwhile
		if !v.accepts() && !known {
			done(fmt.Errorf("%w: its verdict is %q", ErrNotAccepted, v))
			return
		}
		err := p.gossip.Publish(data)
		if err == nil && !known {
			t.deliver(m)
		}
		done(err)
	})
}

func (p pooled) retry()       { p.gossip.Retry() }
func (p pooled) ready() error { return p.topic.mesh.needsNeighbour(p.gossip.Neighbours()) }
func (p pooled) leave()       { p.topic.mesh.pools.Leave(p.topic.cfg.Name) }

func (p pooled) forget(ids []gossip.ID) {
	for _, id := range ids {
		p.gossip.Forget(id)
	}
}

func (p pooled) addStats(s *TopicStats) {
	g := p.gossip.Stats()
	s.Neighbours, s.OnOffer, s.Evicted = p.gossip.Neighbours(), g.Messages, g.Evicted
	s.Dropped += g.Abandoned
}
