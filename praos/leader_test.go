package praos_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/stake"
)

func TestLeadershipFollowsStake(t *testing.T) {
	for _, c := range []struct {
		name  string
		real  bool
		slots clock.Slot
	}{{"ideal", false, 40_000}, {"ECVRF", true, 800}} {
		t.Run(c.name, func(t *testing.T) {
			const f = 0.5 // high, so that a chance of f·α in place of φ(α) fails
			stakes := []uint64{600, 250, 100, 40, 10}
			r := newRig(t, setup{params: testParams(), stakes: stakes, real: c.real})
			led, active := make([]int, len(stakes)), 0
			for slot := clock.Slot(1); slot <= c.slots; slot++ {
				leaders := 0
				for i, keys := range r.keys {
					if r.net.Origin().Leads(keys, slot) {
						led[i]++
						leaders++
					}
				}
				active += min(leaders, 1)
			}
			within4Sigma := func(count int, p float64, what string) {
				n := float64(c.slots)
				t.Logf("%s: %d slots, expected %.0f", what, count, n*p)
				assert.InDelta(t, n*p, count, 4*math.Sqrt(n*p*(1-p)), what)
			}
			for i, amount := range stakes {
				within4Sigma(led[i], 1-math.Pow(1-f, float64(amount)/1000), string(partyID(i)))
			}
			within4Sigma(active, f, "any leader") // so the draws are independent, and splitting stake gains nothing
		})
	}
}

func TestNodeForgesInExactlyTheSlotsThatItLeads(t *testing.T) {
	r := newRig(t, setup{params: testParams()})
	p := r.start(praos.Config{Keys: r.keys[0]})
	r.clock.RunToSlot(300)
	var want, got []clock.Slot
	for slot := clock.Slot(1); slot < 300; slot++ {
		if r.net.Origin().Leads(r.keys[0], slot) {
			want = append(want, slot)
		}
	}
	for _, c := range p.sync.set {
		got = append(got, c.Tip().Slot)
	}
	assert.NotEmpty(t, want)
	assert.Equal(t, want, got)
	assert.Equal(t, len(want), p.sync.fetches, "a slot that it does not lead costs no Fetch")
}

// BenchmarkSlot gives the cost of one slot to one node, among 2,884 over the ideal
// Fsync with f = 0.05, blocks and their adoption included.
func BenchmarkSlot(b *testing.B) {
	const parties = 2884
	d, stakes := stake.Generate(parties, 1), make([]uint64, parties)
	for i := range stakes {
		stakes[i] = d.Holder(i).Stake
	}
	r := newRig(b, setup{params: praos.DefaultParams(parties), stakes: stakes})
	r.startAll(r.idealSync(parties, 2), nil)
	b.ReportAllocs()
	slot := clock.Slot(1)
	for b.Loop() {
		slot++
		r.clock.RunToSlot(slot)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/parties, "ns/node-slot")
}
