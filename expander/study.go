package expander

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"

	"golang.org/x/sync/errgroup"

	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// Study tries overlays on one distribution, against one attacker's budget. Its
// trials run on all cores, and its results depend on Seed alone.
type Study struct {
	Stake   *stake.Distribution
	Corrupt stake.Share // the attacker's budget
	Trials  int         // graphs drawn for each setting; 0 means 5
	Seed    uint64
	// Progress, if set, is called after each graph and each proof, from any goroutine.
	Progress func()
	// Risk is ε: the accepted chance of a draw for which a [Proof] does not hold.
	// Zero means [DefaultRisk].
	Risk float64
}

// Outcome is how a setting did. Its figures are means over the trials, but for Worst.
type Outcome struct {
	MeanDegree float64 `json:"mean_degree"`
	MaxDegree  int     `json:"max_degree"`    // a graph's largest degree
	Evicted    float64 `json:"evicted_links"` // refused by full relays

	// The stake that each attacker eclipsed.
	Random       float64 `json:"eclipsed_random"`
	LargestFirst float64 `json:"eclipsed_largest_first"`
	Greedy       float64 `json:"eclipsed_greedy"`
	// Targeted takes the best of all attackers on each graph, [Siege] included,
	// and Worst is the most that they eclipsed on any one graph. Both only bound
	// from below what an attacker can do.
	Targeted float64 `json:"eclipsed_targeted"`
	Worst    float64 `json:"eclipsed_worst"`
	// RandomParties is the share of the honest parties, counted by head, that
	// random corruption eclipsed. Small parties weigh nothing in the other figures.
	RandomParties float64 `json:"parties_eclipsed_random"`
	// CutOff is how many parties the best attack cut off. It aims at stake:
	// one that aimed at heads would cut off more.
	CutOff float64 `json:"parties_cut_off_targeted"`

	// Graph is the first trial's graph, for further measures, and Attack lists the
	// parties that the best attack on it corrupts.
	Graph  *Graph `json:"-"`
	Attack []int  `json:"-"`
}

// Rate draws graphs with the given parameters, and attacks them. A zero Refresh
// or MinStake stands for that of [overlay.DefaultParams].
func (s Study) Rate(ctx context.Context, params overlay.Params) (Outcome, error) {
	if err := checkDistribution(s.Stake); err != nil {
		return Outcome{}, err
	}
	return s.rate(ctx, s.withDefaults(params), math.Inf(1))
}

func (s Study) withDefaults(params overlay.Params) overlay.Params {
	usual := overlay.DefaultParams(s.Stake.Len())
	params.Refresh, params.MinStake = cmp.Or(params.Refresh, usual.Refresh), cmp.Or(params.MinStake, usual.MinStake)
	return params
}

// rate stops with [ErrGoal] as soon as an attack eclipses more than limit.
func (s Study) rate(ctx context.Context, params overlay.Params, limit float64) (Outcome, error) {
	if s.Trials < 0 || s.Trials > maxTrials {
		return Outcome{}, fmt.Errorf("%w: %d trials, want 1 to %d", ErrInvalid, s.Trials, maxTrials)
	}
	n, err := advisedNetwork(s.Stake, params)
	if err != nil {
		return Outcome{}, err
	}
	trials := make([]Outcome, cmp.Or(s.Trials, 5))
	group, groupCtx := errgroup.WithContext(ctx)
	// All graphs in memory together stay near the size allowed to one.
	group.SetLimit(min(runtime.GOMAXPROCS(0), int(maxTickets/max(n.tickets, 1))+1))
	for i := range trials {
		group.Go(func() (err error) {
			trials[i], err = s.attack(groupCtx, n, rand.New(rand.NewPCG(s.Seed, uint64(i))), limit)
			if i > 0 {
				trials[i].Graph, trials[i].Attack = nil, nil
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return Outcome{}, cmp.Or(ctx.Err(), err)
	}

	mean := func(of func(Outcome) float64) (sum float64) {
		for _, t := range trials {
			sum += of(t)
		}
		return sum / float64(len(trials))
	}
	all := Outcome{
		Graph:         trials[0].Graph,
		Attack:        trials[0].Attack,
		MeanDegree:    mean(func(t Outcome) float64 { return t.MeanDegree }),
		MaxDegree:     int(math.Round(mean(func(t Outcome) float64 { return float64(t.MaxDegree) }))),
		Evicted:       mean(func(t Outcome) float64 { return t.Evicted }),
		Random:        mean(func(t Outcome) float64 { return t.Random }),
		LargestFirst:  mean(func(t Outcome) float64 { return t.LargestFirst }),
		Greedy:        mean(func(t Outcome) float64 { return t.Greedy }),
		Targeted:      mean(func(t Outcome) float64 { return t.Targeted }),
		RandomParties: mean(func(t Outcome) float64 { return t.RandomParties }),

		CutOff: mean(func(t Outcome) float64 { return t.CutOff }),
	}
	for _, t := range trials {
		all.Worst = max(all.Worst, t.Targeted)
	}
	return all, nil
}

// attack runs one trial.
func (s Study) attack(ctx context.Context, n *network, seeds *rand.Rand, limit float64) (Outcome, error) {
	if err := ctx.Err(); err != nil {
		return Outcome{}, err
	}
	if s.Progress != nil {
		defer s.Progress()
	}
	g, err := n.sample(seeds.Uint64())
	if err != nil {
		return Outcome{}, err
	}
	t := Outcome{Graph: g.Graph, Evicted: float64(g.Evicted), Targeted: -1}
	t.MeanDegree, t.MaxDegree = g.Degrees()
	score := func(corrupt []int) (share, parties float64) {
		eclipsed := g.Eclipsed(corrupt)
		if share = g.Share(eclipsed); share > t.Targeted {
			t.Targeted, t.CutOff, t.Attack = share, float64(len(eclipsed)), corrupt
		}
		return share, float64(len(eclipsed)) / float64(max(g.Len()-len(corrupt), 1))
	}
	verdict := func() error {
		if t.Targeted > limit {
			return ErrGoal
		}
		return ctx.Err()
	}

	t.Greedy, _ = score(Greedy(g.Graph, s.Corrupt, 0))
	t.LargestFirst, _ = score(LargestFirst(g.Graph, s.Corrupt, 0))
	for range randomDraws {
		if err := verdict(); err != nil {
			return Outcome{}, err
		}
		share, parties := score(Random(g.Graph, s.Corrupt, seeds.Uint64()))
		t.Random += share / randomDraws
		t.RandomParties += parties / randomDraws
	}
	score(g.siege(s.Corrupt, seeds.Uint64(), t.Attack))
	return t, verdict()
}
