package stake_test

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/stakemesh/stakemesh/stake"
)

func Example() {
	d, _ := stake.NewDistribution([]stake.Holder{{ID: "bob", Stake: 10}, {ID: "alice", Stake: 90}})
	for i := range d.Len() {
		fmt.Println(d.Holder(i).ID, d.Share(i), "Θ =", d.Multiplier(i, stake.Fraction(1, 4)))
	}
	// Output:
	// alice 0.9 Θ = 4
	// bob 0.1 Θ = 1
}

func coins(hi, lo uint64) (c stake.Coins) {
	binary.BigEndian.PutUint64(c[:8], hi)
	binary.BigEndian.PutUint64(c[8:], lo)
	return c
}

func distribution(t *testing.T, amounts ...uint64) *stake.Distribution {
	t.Helper()
	var holders []stake.Holder
	for i, amount := range amounts {
		holders = append(holders, stake.Holder{ID: stake.PartyID(fmt.Sprint(i)), Stake: amount})
	}
	d, err := stake.NewDistribution(holders)
	require.NoError(t, err)
	return d
}

func TestPickIsProportionalToStake(t *testing.T) {
	const seed, picks = 1, 200_000
	for name, d := range map[string]*stake.Distribution{
		"skewed": stake.Generate(50, seed),
		// With 64 coins, the first party would be picked half of the time.
		"total near 2⁶⁴": distribution(t, 1<<62, 1<<62, 1<<62),
	} {
		random := rand.New(rand.NewPCG(seed, 0))
		counts := make([]float64, d.Len())
		for range picks {
			counts[d.Pick(coins(random.Uint64(), random.Uint64()))]++
		}
		chiSquare := 0.0
		for i, count := range counts {
			expected := picks * d.Share(i).Float64()
			chiSquare += (count - expected) * (count - expected) / expected
		}
		require.Less(t, chiSquare, distuv.ChiSquared{K: float64(d.Len() - 1)}.Quantile(0.999), "%s, seed %d", name, seed)
	}
}

func TestEachUnitOfStakePicksItsHolder(t *testing.T) {
	d := distribution(t, 1, 3, 2)
	var picked []int
	for unit := range uint64(7) {
		picked = append(picked, d.Pick(coins(0, unit)))
	}
	require.Equal(t, []int{0, 1, 1, 1, 2, 2, 0}, picked)
}

func TestMultiplierIsTheExactCeiling(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	number := func() uint64 { return 1 + random.Uint64()>>(1+random.IntN(63)) }
	for range 5000 {
		d, minStake := distribution(t, number(), number()), stake.Fraction(number(), number())
		num, den := minStake.Ratio()
		top := new(big.Int).Mul(new(big.Int).SetUint64(d.Holder(0).Stake), new(big.Int).SetUint64(den))
		bottom := new(big.Int).Mul(new(big.Int).SetUint64(d.Total()), new(big.Int).SetUint64(num))
		want := top.Add(top, bottom).Sub(top, big.NewInt(1)).Div(top, bottom)
		require.EqualValues(t, min(want.Uint64(), math.MaxInt32), d.Multiplier(0, minStake), "seed %d: %v of %d at %s", seed, d.Holder(0), d.Total(), minStake)
	}
	require.Equal(t, 1, distribution(t, 1, 1, 1).Multiplier(0, stake.Fraction(1, 3)), "exactly α_min earns one")
}

func parties() []stake.Party {
	var parties []stake.Party
	for i, id := range []stake.PartyID{"a", "b", "c"} {
		relay := stake.Relay{Key: stake.RelayKey{byte(i)}, Address: string(id) + ":1"}
		parties = append(parties, stake.Party{ID: id, Stake: uint64(i + 1), Relays: []stake.Relay{relay}, TicketKey: []byte(id)})
	}
	return parties
}

func TestIndexDoesNotDependOnTheOrderOfItsParties(t *testing.T) {
	listed := parties()
	forward, err := stake.NewIndex(listed, stake.Seed{1})
	require.NoError(t, err)
	slices.Reverse(listed)
	backward, err := stake.NewIndex(listed, stake.Seed{1})
	require.NoError(t, err)
	require.Equal(t, forward, backward)

	listed[0].Relays[0].Address = "moved:1"
	require.Equal(t, "c:1", backward.Party(2).Relays[0].Address, "an index shares nothing with its input")
	moved, err := stake.NewIndex(listed, stake.Seed{1})
	require.NoError(t, err)
	require.NotEqual(t, forward.Digest(), moved.Digest())
}

func TestInvalidIndexIsRefusedWithItsCause(t *testing.T) {
	for cause, spoil := range map[string]func(p []stake.Party){
		"appears twice":       func(p []stake.Party) { p[1].ID = "a" },
		"an id has":           func(p []stake.Party) { p[1].ID = "" },
		"holds no stake":      func(p []stake.Party) { p[1].Stake = 0 },
		"does not fit":        func(p []stake.Party) { p[1].Stake = math.MaxUint64 },
		"the same ticket key": func(p []stake.Party) { p[1].TicketKey = p[0].TicketKey },
		"a ticket key has":    func(p []stake.Party) { p[1].TicketKey = nil },
		"has 0 relays":        func(p []stake.Party) { p[1].Relays = nil },
		"relay key":           func(p []stake.Party) { p[1].Relays[0].Key = p[0].Relays[0].Key },
		`address "a:1" is li`: func(p []stake.Party) { p[1].Relays[0].Address = "a:1" },
	} {
		p := parties()
		spoil(p)
		_, err := stake.NewIndex(p, stake.Seed{})
		require.ErrorIs(t, err, stake.ErrInvalid, cause)
		require.ErrorContains(t, err, cause)
	}
}

func TestGeneratedStakeIsSkewed(t *testing.T) {
	d := stake.Generate(1000, 1)
	require.InDelta(t, 0.5, float64(d.Top(100).Total())/float64(d.Total()), 0.05)
}

func TestSharesAreReadExactly(t *testing.T) {
	for _, text := range []string{"0.3", "30%", " 30 % ", ".3", "3e-1", "3/10", "030/0100"} {
		share, err := stake.ParseShare(text)
		require.NoError(t, err, text)
		require.Equal(t, stake.Fraction(3, 10), share, text)
	}
	for _, text := range []string{"", "30", "-0.1", "101%", "1/0", "NaN", "0x1p-2", "1e-30", "1e999999999", "0,3"} {
		_, err := stake.ParseShare(text)
		require.Error(t, err, text)
	}
}

func FuzzShareIsReadBackFromItsText(f *testing.F) {
	for _, text := range []string{"0.3", "30%", "1/2884", "1e-19", "1/9223372036854775808", "5."} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		share, err := stake.ParseShare(text)
		if err != nil {
			return
		}
		again, err := stake.ParseShare(share.String())
		require.NoError(t, err)
		require.Equal(t, share, again)
	})
}
