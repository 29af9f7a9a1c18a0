package settlement_test

import (
	"cmp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/praos/settlement"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv"
	"github.com/stakemesh/stakemesh/testenv/adversary"
)

const (
	runSlots = 400
	runDelta = 4 // Δ_sync
)

// eclipsedRun runs Praos on a thin overlay, against an adversary that eclipses
// parties and equivocates. It returns the blocks by slot, and the characteristic
// string, which it takes from who led and who was eclipsed, never from the depth
// of a block. naive is that string with the eclipses ignored.
func eclipsedRun(t *testing.T, seed uint64) (blocks []*chain.Header, w, naive settlement.String) {
	world, err := testenv.New(testenv.Config{
		Seed: seed, Stake: stake.Generate(40, seed), Corrupt: stake.Fraction(1, 5),
		Overlay:     overlay.Params{Degree: 2, Refresh: 25, MinStake: stake.Fraction(1, 20)},
		Environment: testenv.Praos{ActiveSlots: stake.Fraction(1, 8)}, FinalDepth: runSlots, Hops: runDelta / 2, SyncDelay: runDelta,
		Adversary: testenv.Adversary{Start: func(c *testenv.Control) {
			adversary.Eclipse().Start(c)
			adversary.Equivocate().Start(c)
		}},
	})
	require.NoError(t, err)
	d := world.Stake()
	cutOff, corrupt := make([][]bool, d.Len()), make([][]bool, d.Len()) // by party and slot
	for range runSlots + runDelta + 1 {
		require.NoError(t, world.Step())
		for p := range d.Len() {
			cutOff[p], corrupt[p] = append(cutOff[p], world.Eclipsed(p) || !world.Honest(p)), append(corrupt[p], !world.Honest(p))
		}
	}

	blocks = slices.DeleteFunc(world.Blocks()[1:], func(b *chain.Header) bool { return b.Slot > runSlots })
	slices.SortStableFunc(blocks, func(a, b *chain.Header) int { return cmp.Compare(a.Slot, b.Slot) })
	w = slices.Repeat(settlement.String{settlement.Empty}, runSlots)
	naive = slices.Clone(w)
	for _, b := range blocks {
		leader, _ := d.Find(stake.PartyID(b.Issuer))
		slot := int(b.Slot)
		if w[slot-1] != settlement.Empty || corrupt[leader][slot] {
			w[slot-1], naive[slot-1] = settlement.Adversarial, settlement.Adversarial
			continue
		}
		current := !slices.Contains(cutOff[leader][max(slot-runDelta, 0):slot+1], true)
		relayed := !slices.Contains(cutOff[leader][slot:slot+runDelta+1], true)
		w[slot-1], naive[slot-1] = settlement.Honest(current, relayed), settlement.Synchronized
	}
	return blocks, w, naive
}

func TestForksOfPraosUnderEclipseObeyTheAxiomsAndTheRecurrence(t *testing.T) {
	symbols := map[settlement.Symbol]int{}
	var needEclipses, compared, attained int
	for seed := range uint64(16) {
		blocks, w, naive := eclipsedRun(t, seed)
		var fork settlement.Fork
		vertex := map[chain.ID]settlement.Vertex{} // the genesis is absent, and so is Root
		for slot := 1; slot <= runSlots; slot++ {
			symbols[w[slot-1]]++
			for ; len(blocks) > 0 && int(blocks[0].Slot) == slot; blocks = blocks[1:] {
				vertex[blocks[0].ID] = fork.Add(vertex[blocks[0].Parent], slot)
			}
			serial := w[:slot].Serialize(runDelta)
			require.NoError(t, fork.Check(w[:slot], runDelta), "seed %d", seed)
			require.NoError(t, fork.Check(serial, 1), "seed %d", seed)
			for from := 1; from <= slot; from++ {
				if w[from-1] == settlement.Empty {
					continue
				}
				reach, margin, err := fork.Margin(w[:slot], runDelta, from)
				require.NoError(t, err)
				mostReach, mostMargin := serial.Margin(from)
				if reach > mostReach || margin > mostMargin {
					t.Fatalf("seed %d, slots %d to %d: (%d, %d) is above (%d, %d)", seed, from, slot, reach, margin, mostReach, mostMargin)
				}
				if compared++; margin == mostMargin {
					attained++
				}
			}
		}
		if fork.Check(naive, runDelta) != nil {
			needEclipses++
		}
	}
	t.Logf("A %d, S %d, C %d, R %d; %d margins, %d at the bound; %d runs break axiom (iv) if eclipses are ignored",
		symbols['A'], symbols['S'], symbols['C'], symbols['R'], compared, attained, needEclipses)
	require.Positive(t, needEclipses, "no eclipse had an effect")
	require.Positive(t, min(symbols['C'], symbols['R']), "no eclipse began or ended near a block")
	require.Greater(t, symbols['S'], symbols['A'], "the axioms bind too few slots")
	require.Positive(t, attained)
}
