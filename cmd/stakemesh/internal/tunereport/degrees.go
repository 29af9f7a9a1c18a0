package tunereport

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/stakemesh/stakemesh/expander"
	"github.com/stakemesh/stakemesh/overlay"
)

// Choice is what one value of d costs, and what it buys.
type Choice struct {
	Degree     int     `json:"degree"`
	MeanDegree float64 `json:"mean_degree"`
	MaxDegree  int     `json:"max_degree"`
	Limit
	Random   float64 `json:"eclipsed_random"`
	Targeted float64 `json:"eclipsed_targeted"`
	Worst    float64 `json:"eclipsed_worst"`
	CutOff   float64 `json:"parties_cut_off_targeted"`
}

func newChoice(degree int, o expander.Outcome, limit Limit) Choice {
	return Choice{degree, o.MeanDegree, o.MaxDegree, limit, o.Random, o.Targeted, o.Worst, o.CutOff}
}

// try attacks a setting, and proves what it can.
func try(ctx context.Context, study expander.Study, params overlay.Params) (Choice, error) {
	outcome, err := study.Rate(ctx, params)
	if err != nil {
		return Choice{}, err
	}
	limit, _, err := prove(ctx, study, params)
	return newChoice(params.Degree, outcome, limit), err
}

// compare returns the choices with more values of d. One that is out of range, or too
// large to sample, is left out.
func compare(ctx context.Context, study expander.Study, params overlay.Params, choices []Choice, degrees ...int) ([]Choice, error) {
	choices = slices.Clone(choices)
	for _, params.Degree = range degrees {
		i, known := slices.BinarySearchFunc(choices, params.Degree, func(c Choice, degree int) int { return c.Degree - degree })
		if known {
			continue
		}
		if choice, err := try(ctx, study, params); err == nil {
			choices = slices.Insert(choices, i, choice)
		} else if !errors.Is(err, expander.ErrInvalid) {
			return nil, err
		}
	}
	return choices, nil
}

func (r Report) byDegree() Section {
	s := Section{
		Title: "The price of a margin, at α_min = " + r.minStake(), Header: true,
		Rows: [][]string{{"d", "mean peers", "most peers", "proven limit", "best attack", "parties cut off"}},
		Notes: []string{fmt.Sprintf("What an attacker can eclipse lies between the best attack found, here on the worst of %d graphs, and the proven limit.",
			r.Study.Trials)},
	}
	for _, c := range r.Rating.ByDegree {
		if c.Degree == r.Params.Degree {
			s.Marked = len(s.Rows)
		}
		s.Rows = append(s.Rows, []string{
			strconv.Itoa(c.Degree), fmt.Sprintf("%.1f", c.MeanDegree), strconv.Itoa(c.MaxDegree), c.limitText(), percent(c.Worst), count(c.CutOff),
		})
	}
	if i := slices.IndexFunc(r.Rating.ByDegree, func(c Choice) bool { return c.Proven == nil }); i >= 0 && r.Rating.Proven != nil {
		c := r.Rating.ByDegree[i]
		s.Notes = append(s.Notes, fmt.Sprintf("At d = %d nothing is proven, because %s.", c.Degree, c.WhyNot))
	}
	return s
}
