package node_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/mesh"
	"github.com/stakemesh/stakemesh/node"
)

func TestReadyGoesByThePresentEpochAndNotByTheNext(t *testing.T) {
	inWorld(t, 2, func(w *world) {
		leaving, staying, joining := w.start(0), w.start(1), w.start(2)
		var topics []*mesh.Topic
		for _, n := range []*node.Node{leaving, staying, joining} {
			require.NoError(w, n.SetIndex(w.Context(), 100, indexOf(w, 1, 1, 2)))
			topic, err := n.Join(mesh.TopicConfig{Name: "votes", Validate: func(context.Context, mesh.Message) mesh.Verdict { return mesh.Accept }})
			require.NoError(w, err)
			topics = append(topics, topic)
		}
		ready := func(topic *mesh.Topic) error {
			ctx, cancel := context.WithTimeout(w.Context(), 10*time.Second)
			defer cancel()
			return topic.Ready(ctx)
		}
		require.NoError(w, ready(topics[0]))
		require.ErrorIs(w, ready(topics[2]), mesh.ErrNotPublisher)
		time.Sleep(100 * time.Second)
		require.ErrorIs(w, ready(topics[0]), mesh.ErrNotPublisher)
		require.NoError(w, ready(topics[2]))
		require.NoError(w, topics[2].Publish(w.Context(), []byte("aye")))
	})
}
