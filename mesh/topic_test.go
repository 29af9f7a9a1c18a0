package mesh_test

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/mesh"
	"github.com/stakemesh/stakemesh/mesh/meshtest"
	"github.com/stakemesh/stakemesh/stake"
)

func TestMessageReachesEveryNodeOnceWithItsSender(t *testing.T) {
	onBothKinds(t, 6, func(w *world, cfg mesh.TopicConfig) {
		w.nodes = append(w.nodes, must(w.net.Open(6))) // a follower
		all, data := w.joinAll(cfg), []byte("hello")
		require.NoError(w, all[0].Publish(w.Context(), data))
		data[0] = 'j'
		for i, member := range all {
			m := must(member.sub.Next(w.Context()))
			want := mesh.Message{Topic: "news", Data: []byte("hello"), Size: 5, Preface: m.Preface, Publisher: "node0", From: m.From, Local: i == 0}
			if cfg.Pooled {
				want.Publisher = ""
			}
			require.Equal(w, want, m)
			require.Equal(w, i == 0, m.From == w.nodes[i].Key())
			require.Empty(w, member.heard(time.Second))
		}
	})
}

func TestOnlyRejectBansAndEachVerdictIsCounted(t *testing.T) {
	onBothKinds(t, 2, func(w *world, cfg mesh.TopicConfig) {
		cfg.Validate = ofOthers(func(_ context.Context, m mesh.Message) mesh.Verdict {
			return map[string]mesh.Verdict{"good": mesh.Accept, "stale": mesh.Ignore, "bad": mesh.Reject}[string(m.Data)]
		})
		all := w.joinAll(cfg)
		all[0].say("stale", "no verdict", "good")
		require.Equal(w, []string{"good"}, all[1].heard(time.Second))
		require.Empty(w, w.status(w.nodes[1]).Overlay.Banned)
		all[0].say("bad")
		require.Empty(w, all[1].heard(time.Second))
		status := w.status(w.nodes[1])
		require.Equal(w, []stake.RelayKey{w.nodes[0].Key()}, status.Overlay.Banned)
		stats := status.Topics["news"]
		require.Equal(w, mesh.TopicStats{Delivered: 1, Ignored: 2, Rejected: 1, OnOffer: stats.OnOffer}, stats)
	})
}

func TestEarlyMessageIsDeliveredAsSoonAsLaterHasCome(t *testing.T) {
	for name, judging := range map[string]time.Duration{"after its verdict": 0, "while it is judged": 50 * time.Millisecond} {
		t.Run(name, func(t *testing.T) {
			onBothKinds(t, 2, func(w *world, cfg mesh.TopicConfig) {
				var ripe atomic.Bool
				asked := make(chan bool, 1)
				cfg.Validate = ofOthers(func(context.Context, mesh.Message) mesh.Verdict {
					if ripe.Load() {
						return mesh.Accept
					}
					asked <- true
					time.Sleep(judging)
					return mesh.Later
				})
				all := w.joinAll(cfg)
				all[0].say("early")
				<-asked
				require.Empty(w, all[1].heard(30*time.Millisecond))
				ripe.Store(true)
				all[1].Retry()
				require.Equal(w, []string{"early"}, all[1].heard(25*time.Millisecond))
			})
		})
	}
}

func TestRetryMissesNoMessageWhoseVerdictComesInTheSameInstant(t *testing.T) {
	onBothKinds(t, 2, func(w *world, cfg mesh.TopicConfig) {
		var height atomic.Int32
		gates := make([]chan struct{}, 20)
		for i := range gates {
			gates[i] = make(chan struct{})
		}
		cfg.Validate = ofOthers(func(_ context.Context, m mesh.Message) mesh.Verdict {
			if int32(m.Data[0]) < height.Load() {
				return mesh.Accept
			}
			<-gates[m.Data[0]]
			return mesh.Later
		})
		all := w.joinAll(cfg)
		for i, gate := range gates {
			for _, voter := range "abcd" {
				all[0].say(string([]rune{rune(i), voter}))
			}
			require.Empty(w, all[1].heard(300*time.Millisecond))
			height.Add(1)
			all[1].Retry()
			close(gate)
			require.Len(w, all[1].heard(time.Millisecond), 4, "height %d", i)
		}
	})
}

func TestSlowValidatorsRunSideBySideAndDelayOnlyTheirTopic(t *testing.T) {
	onBothKinds(t, 2, func(w *world, cfg mesh.TopicConfig) {
		quick := w.joinAll(cfg)
		cfg.Name, cfg.Workers = "slow", 3
		cfg.Validate = ofOthers(func(context.Context, mesh.Message) mesh.Verdict {
			time.Sleep(time.Second)
			return mesh.Accept
		})
		slow := w.joinAll(cfg)
		slow[0].say("1", "2", "3", "4", "5", "6")
		quick[0].say("quick")
		require.Equal(w, []string{"quick"}, quick[1].heard(200*time.Millisecond))
		require.Len(w, slow[1].heard(time.Second), 3)
		require.Len(w, slow[1].heard(time.Second), 3)
	})
}

func TestHungValidatorIsNamedAndOthersGoOn(t *testing.T) {
	onBothKinds(t, 2, func(w *world, cfg mesh.TopicConfig) {
		release := make(chan struct{})
		cfg.Workers, cfg.Validate = 1, ofOthers(func(_ context.Context, m mesh.Message) mesh.Verdict {
			if string(m.Data) == "hang" {
				<-release
			}
			return mesh.Accept
		})
		all := w.joinAll(cfg)
		all[0].say("hang")
		time.Sleep(time.Second)
		all[0].say("next")
		require.Equal(w, []string{"next"}, all[1].heard(7*time.Second))
		require.ErrorContains(w, w.warning(w.nodes[1], mesh.ErrStuck), `Validate of topic "news" has not returned for 8s`)
		close(release)
		require.Equal(w, []string{"hang"}, all[1].heard(time.Second))
		require.Empty(w, w.status(w.nodes[1]).Warnings)
	})
}

func TestAnyMethodMayBeCalledFromACallback(t *testing.T) {
	onBothKinds(t, 2, func(w *world, cfg mesh.TopicConfig) {
		m, done := w.nodes[1], make(chan struct{})
		echo := mesh.ServiceConfig{Name: "echo", Handle: func(ctx context.Context, r mesh.Request) ([]byte, error) {
			_, err := w.nodes[0].Status(ctx)
			return r.Data, err
		}}
		must(w.nodes[0].Serve(echo))
		sender := w.join(w.nodes[0], cfg)
		var own atomic.Pointer[mesh.Topic]
		cfg.Workers, cfg.Validate = 1, ofOthers(func(ctx context.Context, msg mesh.Message) mesh.Verdict {
			defer close(done)
			topic := own.Load()
			assert.NoError(w, topic.Ready(ctx))
			assert.NoError(w, topic.Publish(ctx, []byte("answer")))
			assert.Equal(w, msg.Data, must(must(m.Serve(echo)).Request(ctx, msg.From, msg.Data)))
			assert.NoError(w, m.Advance(mesh.Block{Height: 1, Time: time.Now(), Validators: w.net.Validators(), Seed: stake.Seed{1}}))
			assert.Len(w, m.Neighbours(), 1)
			must(m.Join(mesh.TopicConfig{Name: "other", Validate: accept})).Close()
			time.Sleep(time.Second)
			topic.Retry()
			m.Ban(msg.From, 0, "")
			assert.NoError(w, m.Close())
			assert.Error(w, ctx.Err())
			return mesh.Accept
		})
		own.Store(must(m.Join(cfg)))
		sender.say("question")
		<-done
		require.Equal(w, []string{"question", "answer"}, sender.heard(time.Second))
	})
}

func TestPublishSaysWhyItFails(t *testing.T) {
	onBothKinds(t, 2, func(w *world, cfg mesh.TopicConfig) {
		cfg.MaxSize, cfg.Rate, cfg.Validate = 60_000, 100_000, func(_ context.Context, m mesh.Message) mesh.Verdict {
			if string(m.Data) == "early" {
				return mesh.Later
			}
			return mesh.Accept
		}
		topic := w.join(w.nodes[0], cfg)
		require.ErrorIs(w, topic.Publish(w.Context(), make([]byte, 60_001)), mesh.ErrTooLarge)
		require.ErrorIs(w, topic.PublishWithPreface(w.Context(), make([]byte, 20_000), nil), mesh.ErrTooLarge)
		require.ErrorIs(w, topic.Publish(w.Context(), []byte("early")), mesh.ErrNotAccepted)
		var err error
		for i := 0; err == nil && i < 100; i++ {
			err = topic.Publish(w.Context(), bytes.Repeat([]byte{byte(i)}, 60_000))
		}
		require.ErrorIs(w, err, map[bool]error{false: mesh.ErrOverBudget, true: mesh.ErrFull}[cfg.Pooled])
		require.EqualValues(w, 4, w.status(w.nodes[0]).Topics["news"].PublishFailed)

		err = w.join(must(w.net.Open(2)), cfg).Publish(w.Context(), []byte("of a follower"))
		require.ErrorIs(w, err, map[bool]error{false: mesh.ErrNotPublisher}[cfg.Pooled])
		topic.Close()
		require.ErrorIs(w, topic.Publish(w.Context(), nil), mesh.ErrClosed)
	})
}

func TestValidatorWithDustCanVoteAndProposeWhatIsExpected(t *testing.T) {
	run(t, meshtest.Config{Stakes: []uint64{1, 1e9, 1e9}}, func(w *world) {
		votes := w.joinAll(mesh.TopicConfig{Name: "votes", Validate: accept})
		for i := range 100 {
			votes[0].say(fmt.Sprintf("%200d", i))
		}
		require.Len(w, votes[1].heard(time.Second), 100)

		proposals := w.joinAll(mesh.TopicConfig{Name: "proposals", Rate: 10_000, Validate: accept, Screen: func(_ context.Context, m mesh.Message) mesh.Verdict {
			assert.Nil(w, m.Data)
			if m.Publisher == "node0" && string(m.Preface) == "my turn" {
				return mesh.Expected
			}
			return mesh.Accept
		}})
		block := strings.Repeat("x", 200_000)
		require.ErrorIs(w, proposals[0].PublishWithPreface(w.Context(), []byte("not my turn"), []byte(block)), mesh.ErrOverBudget)
		require.NoError(w, proposals[0].PublishWithPreface(w.Context(), []byte("my turn"), []byte(block)))
		require.Equal(w, []string{block}, proposals[2].heard(time.Second))
	})
}

func TestHiddenValidatorPublishesThroughItsRelay(t *testing.T) {
	meshtest.Run(t, meshtest.Config{Validators: 2}, func(t *testing.T, net *meshtest.Network) {
		w, cfg := &world{T: t}, mesh.TopicConfig{Name: "votes", Validate: accept}
		hidden := w.join(must(net.Open(2, func(c *mesh.Config) { c.Hidden, c.Private, c.TicketKeys = true, net.Party(0).Relays, nil })), cfg)
		w.join(must(net.Open(0, func(c *mesh.Config) { c.Private = []stake.Relay{{Key: net.Party(2).Relays[0].Key}} })), cfg)
		other := w.join(must(net.Open(1)), cfg)
		require.NoError(t, hidden.Ready(t.Context()))
		hidden.say("aye")
		require.EqualValues(t, "node0", must(other.sub.Next(t.Context())).Publisher)
	})
}

func TestPrivatePeerThatAValidatorDialsCannotPublishInItsName(t *testing.T) {
	meshtest.Run(t, meshtest.Config{Validators: 2}, func(t *testing.T, net *meshtest.Network) {
		w, cfg := &world{T: t}, mesh.TopicConfig{Name: "votes", Validate: accept}
		stranger := w.join(must(net.Open(2, func(c *mesh.Config) { c.Private, c.TicketKeys = net.Party(0).Relays, nil })), cfg)
		validator := w.join(must(net.Open(0, func(c *mesh.Config) { c.Private = net.Party(2).Relays })), cfg)
		other := w.join(must(net.Open(1)), cfg)
		time.Sleep(2 * time.Second)
		stranger.say("forged")
		validator.say("true")
		require.Equal(t, []string{"true"}, other.heard(5*time.Second))
	})
}

func TestSlowSubscriptionIsToldWhatItLostAndHoldsUpNoOther(t *testing.T) {
	onBothKinds(t, 2, func(w *world, cfg mesh.TopicConfig) {
		cfg.QueueSize = 3 * 257
		sender, topic := w.join(w.nodes[0], cfg), must(w.nodes[1].Join(cfg))
		sender.say("0")
		time.Sleep(time.Second)
		slow := member{topic, topic.Subscribe(), w.T}
		quick := member{topic, topic.Subscribe(), w.T}
		require.Equal(w, []string{"0"}, slow.heard(time.Second), "it came between Join and Subscribe")
		for _, text := range []string{"1", "2", "3", "4", "5"} {
			sender.say(text)
			require.Equal(w, []string{text}, quick.heard(time.Second))
		}
		stats := w.status(w.nodes[1]).Topics["news"]
		require.Equal(w, [2]int{2, 3}, [2]int{int(stats.Lagged), stats.Queued})
		_, err := slow.sub.Next(w.Context())
		require.ErrorIs(w, err, mesh.ErrLagged)
		require.ErrorContains(w, err, `2 of topic "news"`)
		require.Equal(w, []string{"3", "4", "5"}, slow.heard(time.Second))
		time.AfterFunc(time.Second, slow.sub.Cancel)
		_, err = slow.sub.Next(w.Context())
		require.ErrorIs(w, err, mesh.ErrClosed)
	})
}

func TestTopicWithoutASubscriptionLosesNothingUntilOneComesLate(t *testing.T) {
	run(t, meshtest.Config{Validators: 1}, func(w *world) {
		topic := must(w.nodes[0].Join(mesh.TopicConfig{Name: "news", QueueSize: 3 * 257, Validate: accept}))
		member{Topic: topic, t: w.T}.say("1", "2", "3", "4", "5", "6")
		require.Zero(w, w.status(w.nodes[0]).Topics["news"].Lagged)
		late := member{topic, topic.Subscribe(), w.T}
		_, err := late.sub.Next(w.Context())
		require.ErrorContains(w, err, `6 of topic "news"`)
		late.say("7")
		require.Equal(w, []string{"7"}, late.heard(time.Second))
	})
}

func TestReadyWaitsForANeighbourOfTheTopicWhichCanBeJoinedAgain(t *testing.T) {
	onBothKinds(t, 2, func(w *world, cfg mesh.TopicConfig) {
		ours := w.join(w.nodes[0], cfg)
		for _, text := range []string{"first", "second"} {
			ctx, cancel := context.WithTimeout(w.Context(), time.Second)
			err := ours.Ready(ctx)
			cancel()
			require.ErrorIs(w, err, context.DeadlineExceeded)
			require.ErrorContains(w, err, "no neighbour has joined")
			theirs := w.join(w.nodes[1], cfg)
			require.NoError(w, ours.Ready(w.Context()))
			ours.say(text)
			require.Contains(w, theirs.heard(time.Second), text)
			theirs.Close()
			time.Sleep(time.Second)
		}
	})
}

func TestPooledMessageSpreadsAgainWhenPublishedAgainOrStillWanted(t *testing.T) {
	run(t, meshtest.Config{Validators: 2}, func(w *world) {
		var full atomic.Bool
		full.Store(true)
		all := w.joinAll(mesh.TopicConfig{
			Name: "transactions", Pooled: true,
			Wanted: func(_ context.Context, data []byte) bool { return string(data) != "not wanted" },
			Validate: ofOthers(func(context.Context, mesh.Message) mesh.Verdict {
				return map[bool]mesh.Verdict{true: mesh.Ignore, false: mesh.Accept}[full.Load()]
			}),
		})
		all[0].say("again", "wanted", "not wanted", "in a block")
		all[0].Forget([]byte("in a block"))
		require.Empty(w, all[1].heard(time.Minute))
		full.Store(false)
		all[0].say("again")
		require.Equal(w, []string{"again"}, all[1].heard(time.Second))
		require.Subset(w, []string{"wanted", "again"}, append(all[1].heard(11*time.Minute), "again"))
		require.Equal(w, 2, w.status(w.nodes[1]).Topics["transactions"].OnOffer)
	})
}

func TestBadTopicIsRefusedByName(t *testing.T) {
	run(t, meshtest.Config{Validators: 1}, func(w *world) {
		w.join(w.nodes[0], mesh.TopicConfig{Name: "taken", Validate: accept})
		for want, cfg := range map[string]mesh.TopicConfig{
			"no Validate":          {Name: "a"},
			"name has 0 bytes":     {Validate: accept},
			"name has 256 bytes":   {Name: strings.Repeat("a", 256), Pooled: true, Validate: accept},
			"joined already":       {Name: "taken", Pooled: true, Validate: accept},
			"are the library's":    {Name: "stakemesh/blocks", Validate: accept},
			"for urgent topics":    {Name: "a", Pooled: true, Screen: accept, Validate: accept},
			"for pooled topics":    {Name: "a", Wanted: func(context.Context, []byte) bool { return true }, Validate: accept},
			"MaxSize is 33554432":  {Name: "a", MaxSize: 32 << 20, Validate: accept},
			"want 1 to 1048571":    {Name: "a", Pooled: true, MaxSize: 1 << 20, Validate: accept},
			"Rate is -1":           {Name: "a", Rate: -1, Validate: accept},
			"Workers nor QueueSiz": {Name: "a", Workers: -1, Validate: accept},
		} {
			_, err := w.nodes[0].Join(cfg)
			require.ErrorIs(w, err, mesh.ErrConfig)
			require.ErrorContains(w, err, want)
		}
	})
}
