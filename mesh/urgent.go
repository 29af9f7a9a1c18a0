package mesh

import (
	"context"
	"errors"

	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/gossip"
	"github.com/stakemesh/stakemesh/overlay"
)

// urgent carries a topic on the broadcast.
type urgent struct {
	topic     *Topic
	broadcast broadcast.Broadcaster
}

func joinUrgent(t *Topic) (carrier, error) {
	ask := func(w *workers, callback func(context.Context, Message) Verdict) func(broadcast.Message, func(broadcast.Verdict)) {
		if callback == nil {
			return nil
		}
		return func(m broadcast.Message, answer func(broadcast.Verdict)) {
			t.judge(w, callback, fromBroadcast(m), func(v Verdict) { answer(broadcast.Verdict(v)) })
		}
	}
	cfg := t.cfg
	return urgent{t, t.mesh.broadcast}, t.mesh.broadcast.Join(broadcast.TopicConfig{
		Name: cfg.Name, MaxSize: cfg.MaxSize, Rate: cfg.Rate, MinRate: cfg.MinRate, Parity: cfg.Parity,
		Screen:   ask(t.newWorkers("Screen"), cfg.Screen),
		Validate: ask(t.validating, cfg.Validate),
		Deliver:  func(m broadcast.Message) { t.deliver(fromBroadcast(m)) },
		Abandon: func(_ broadcast.Message, reason error) {
			if !errors.Is(reason, broadcast.ErrNotAccepted) { // which has been counted by its verdict
				t.counts.Dropped++
			}
		},
	})
}

func fromBroadcast(m broadcast.Message) Message {
	return Message{Topic: m.Topic, Data: m.Payload, Size: m.Size, Preface: m.Preface, Publisher: m.Publisher, From: m.From, Local: m.Local}
}

func (u urgent) publish(preface, data []byte, done func(error)) {
	u.broadcast.Publish(u.topic.cfg.Name, preface, data, done)
}

func (u urgent) retry()             { u.broadcast.Retry(u.topic.cfg.Name) }
func (u urgent) forget([]gossip.ID) {}
func (u urgent) leave()             { u.broadcast.Leave(u.topic.cfg.Name) }

func (u urgent) ready() error {
	m := u.topic.mesh
	joined, throughRelay := u.neighbours()
	if m.present().Address(m.self) == "" && !throughRelay {
		return ErrNotPublisher
	}
	return m.needsNeighbour(joined)
}

// neighbours counts those that have joined, and reports whether one can publish for the node.
func (u urgent) neighbours() (joined int, relay bool) {
	for key, n := range u.topic.mesh.neighbours.open {
		if u.broadcast.Reaches(u.topic.cfg.Name, key) {
			joined++
			relay = relay || n.Kind == overlay.Private && u.topic.mesh.present().Address(key) != ""
		}
	}
	return joined, relay
}

func (u urgent) addStats(s *TopicStats) { s.Neighbours, _ = u.neighbours() }
