package mesh_test

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/mesh"
	"github.com/stakemesh/stakemesh/mesh/meshtest"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

const period = 20 * time.Second

func shortDraws(c *mesh.Config) { c.Network.Overlay = overlay.Params{Degree: 3, Refresh: 20} }

// A restless chain has five validators of six nodes, and changes their stakes in every block.
// Node 5 takes the place of node 4 in the tenth.
type restless struct {
	*world
	parties []stake.Party
	height  uint64
	telling sync.WaitGroup
}

func runRestless(t *testing.T, test func(*restless)) {
	meshtest.Run(t, meshtest.Config{Validators: 5}, func(t *testing.T, net *meshtest.Network) {
		r := &restless{world: &world{T: t, net: net}}
		for i := range 6 {
			r.nodes, r.parties = append(r.nodes, must(net.Open(i, shortDraws))), append(r.parties, net.Party(i))
		}
		test(r)
	})
}

// commit makes a block, of which each node learns within a spread.
func (r *restless) commit(made time.Time, spread time.Duration) {
	r.height++
	b := mesh.Block{Height: r.height, Time: made, Seed: sha256.Sum256(fmt.Append(nil, r.height))}
	random := rand.New(rand.NewPCG(r.height, 0))
	for i, p := range r.parties {
		if p.Stake += random.Uint64N(50); i < 4 || (i == 5) == (r.height >= 10) {
			b.Validators = append(b.Validators, p)
		}
	}
	for _, m := range r.nodes {
		lag := time.Duration(random.Int64N(int64(spread)))
		r.telling.Go(func() {
			time.Sleep(lag)
			assert.NoError(r, m.Advance(b))
		})
	}
	time.Sleep(spread)
	r.telling.Wait()
}

func (r *restless) runFor(d time.Duration) {
	for end := time.Now().Add(d); time.Now().Before(end); {
		r.commit(time.Now(), 3*time.Second)
	}
}

func (r *restless) requireNoRefusal() {
	r.Helper()
	for i, m := range r.nodes {
		status := r.status(m)
		require.Empty(r, status.Overlay.Refused, "node %d", i)
		require.Empty(r, status.Overlay.RefusedByPeers, "node %d", i)
		require.NotEmpty(r, status.Overlay.Links, "node %d", i)
	}
}

func TestValidatorsChangeInEveryBlockAndNoHonestTicketIsRefused(t *testing.T) {
	runRestless(t, func(r *restless) {
		votes := r.joinAll(mesh.TopicConfig{Name: "votes", Validate: accept})
		require.ErrorIs(r, votes[5].Publish(r.Context(), nil), mesh.ErrNotPublisher)
		r.runFor(30 * time.Second)
		votes[5].say("at once")
		require.Equal(r, []string{"at once"}, votes[0].heard(time.Second))
		require.Empty(r, r.status(r.nodes[5]).Warnings)
		r.runFor(3 * period)
		require.True(r, r.status(r.nodes[5]).Overlay.Drawing)
		require.False(r, r.status(r.nodes[4]).Overlay.Drawing)
		require.ErrorIs(r, votes[4].Publish(r.Context(), nil), mesh.ErrNotPublisher)

		// The chain stalls, and then commits a block whose draws should have begun long ago.
		time.Sleep(period)
		made := time.Now()
		time.Sleep(3 * period)
		r.commit(made, 4*time.Second)
		r.runFor(period)
		r.requireNoRefusal()
	})
}

func TestRestartedNodeIsInStepWithItsHistoryAndWarnedWithout(t *testing.T) {
	runRestless(t, func(r *restless) {
		r.runFor(8 * period)
		history := r.nodes[0].History()
		require.LessOrEqual(r, len(history), 3+4)
		require.NoError(r, r.nodes[0].Close())
		r.nodes[0] = must(r.net.Open(0, shortDraws, func(c *mesh.Config) { c.History = history }))
		r.runFor(period)
		r.requireNoRefusal()

		require.NoError(r, r.nodes[0].Close())
		r.nodes[0] = must(r.net.Open(0, shortDraws))
		time.Sleep(10 * time.Second)
		require.Error(r, r.warning(r.nodes[0], mesh.ErrOutOfStep))
		require.NotEmpty(r, r.nodes[0].Neighbours(), "it follows")
		r.runFor(6 * period)
		require.Empty(r, r.status(r.nodes[0]).Warnings)
	})
}

func TestUnusableBlockIsRefusedByNameAndChangesNothing(t *testing.T) {
	run(t, meshtest.Config{Validators: 1}, func(w *world) {
		good := mesh.Block{Height: 2, Time: time.Now(), Validators: w.net.Validators(), Seed: stake.Seed{1}}
		for want, spoil := range map[string]func(*mesh.Block){
			"heights start at 1": func(b *mesh.Block) { b.Height = 0 },
			"no Time":            func(b *mesh.Block) { b.Time = time.Time{} },
			"in the future":      func(b *mesh.Block) { b.Time = time.Unix(b.Time.UnixMilli(), 0) },
			"no Seed":            func(b *mesh.Block) { b.Seed = stake.Seed{} },
			"no Validators":      func(b *mesh.Block) { b.Validators = nil },
			"node0":              func(b *mesh.Block) { b.Validators = []stake.Party{w.net.Party(0), w.net.Party(0)} },
		} {
			b := good
			spoil(&b)
			err := w.nodes[0].Advance(b)
			require.ErrorIs(w, err, mesh.ErrInvalidBlock)
			require.ErrorContains(w, err, want)
		}
		require.Empty(w, w.nodes[0].History())
		require.NoError(w, w.nodes[0].Advance(good))
		good.Height, good.Validators[0].Relays[0].Address = 1, "changed afterwards"
		require.NoError(w, w.nodes[0].Advance(good))
		require.Equal(w, []mesh.Block{{Height: 2, Time: good.Time, Validators: w.net.Validators(), Seed: good.Seed}}, w.nodes[0].History())
	})
}
