// Package tunereport gathers all that package expander can say about a setting,
// and puts it into words: as sections that the tune command prints, and as one
// HTML page with plots.
package tunereport

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/stakemesh/stakemesh/cmd/stakemesh/internal/figures"
	"github.com/stakemesh/stakemesh/cmd/stakemesh/internal/reading"
	"github.com/stakemesh/stakemesh/expander"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// Report is a rated setting.
type Report struct {
	Source      string // where the distribution came from
	Reading     reading.Reading
	Study       expander.Study
	Params      overlay.Params
	MaxEclipsed stake.Share
	// GoalIsProven applies MaxEclipsed to the proven limit, and not to the best attack.
	GoalIsProven bool
	Rating       Rating
}

// Section is a table with a heading, and sentences below it.
type Section struct {
	Title  string
	Header bool // the first row names the columns
	Code   bool // the rows are for copying
	Marked int  // the row to stress, if positive
	Rows   [][]string
	Notes  []string
}

func percent(share float64) string {
	if share > 0 && share < 1e-6 {
		return "below 0.0001%"
	}
	return figures.Percent(share)
}

// count writes a mean number of parties.
func count(mean float64) string {
	if mean > 0 && mean < 10 {
		return fmt.Sprintf("%.1f", mean)
	}
	return fmt.Sprintf("%.0f", mean)
}

// minStake writes α_min as 1/k where it can, which is easier to compare with 1/n.
func (r Report) minStake() string {
	if num, den := r.Params.MinStake.Ratio(); num == 1 {
		return fmt.Sprintf("1/%d", den)
	}
	return r.Params.MinStake.String()
}

// Sections returns all of the report but its verdict and plots. It keeps apart what is
// proven, what is the best attack found, and what is measured.
func (r Report) Sections() []Section { return append(r.Answers(), r.Details()...) }

// Answers returns the sections that say what to run.
func (r Report) Answers() []Section {
	return []Section{r.stake(), r.setting(), r.byDegree(), r.proven(), r.attacks(), r.config()}
}

// Details returns the other sections.
func (r Report) Details() []Section {
	return []Section{r.measured(), r.relays(), r.uniform(), r.theorem()}
}

func (r Report) stake() Section {
	largest := r.Rating.Largest[0].Share
	return Section{Title: "Stake", Rows: append(r.Reading.Rows(),
		[]string{"parties", fmt.Sprintf("%d; the largest holds %s", r.Study.Stake.Len(), percent(largest))})}
}

func (r Report) setting() Section {
	return Section{Title: "Setting", Rows: [][]string{
		{"α_min = " + r.minStake(), "the share of stake that earns one ticket in each draw; a ticket picks a peer, by stake"},
		{fmt.Sprintf("d = %d", r.Params.Degree), "how many draws a ticket lasts; a larger d or a smaller α_min gives more peers"},
		{fmt.Sprintf("r = %d", r.Params.Refresh), "the slots between two draws"},
		{"corrupt = " + percent(r.Study.Corrupt.Float64()), "the attacker's share of all stake; it sees every link, then chooses whom to corrupt"},
		{"goal = " + percent(r.MaxEclipsed.Float64()), "the most that may be eclipsed: honest, but cut off from the largest honest group"},
	}}
}

func (r Report) measured() Section {
	x := r.Rating
	s := Section{
		Title: fmt.Sprintf("Measured: mean of %d graphs", r.Study.Trials),
		Rows: [][]string{
			{"peers", fmt.Sprintf("mean %.1f, largest %d", x.MeanDegree, x.MaxDegree)},
			{"diameter", distances(x.Whole)},
			{"eclipsed by random corruption", fmt.Sprintf("%s of the stake; %s of the honest parties", percent(x.Random), percent(x.RandomParties))},
		},
	}
	s.Notes = []string{"The diameter is the most hops that any two parties are apart."}
	if x.RandomParties > 0.01 {
		s.Notes = append(s.Notes, "Small parties count for little stake, but are often cut off. A larger d protects them.")
	}
	return s
}

func distances(m Measures) string {
	text := strconv.Itoa(m.Diameter)
	if m.DiameterAtMost > m.Diameter {
		text += " to " + strconv.Itoa(m.DiameterAtMost)
	}
	if m.Components > 1 {
		text += fmt.Sprintf(" in the heaviest of %d components", m.Components)
	}
	if text += fmt.Sprintf("; %.2f hops on average by stake", m.Hops.Mean); !m.Hops.Exact {
		text += " (sampled)"
	}
	return text
}

func (r Report) attacks() Section {
	x := r.Rating
	s := Section{Title: "Best attack found: a better one may exist", Rows: [][]string{
		{"eclipsed, best attacker", fmt.Sprintf("%s on average; %s on the worst of %d graphs", percent(x.Targeted), percent(x.Worst), r.Study.Trials)},
		{"parties that it cuts off", fmt.Sprintf("%s of %d on average; it aims at stake, and could cut off more small ones", count(x.CutOff), r.Study.Stake.Len())},
		{"eclipsed, largest first", percent(x.LargestFirst) + ", by corrupting the largest parties"},
		{"eclipsed, greedy", percent(x.Greedy) + ", by surrounding the cheapest victims one by one"},
		{"honest diameter after it", distances(x.Honest)},
	}}
	var core []string
	for hop, share := range x.Honest.Hops.Core {
		if share > 0.01 && len(core) < 3 && (hop == 0 || share > x.Honest.Hops.Core[hop-1]+1e-5) {
			core = append(core, fmt.Sprintf("%.2f%% by hop %d", 100*share, hop))
		}
	}
	if len(core) > 0 {
		s.Rows = append(s.Rows, []string{"honest core after it", strings.Join(core, ", ")})
		s.Notes = append(s.Notes, "The core (the paper's I_t) is the part of the honest stake that reaches more than half of it by that honest hop.")
	}
	if b := x.Backbone; b != nil {
		s.Rows = append(s.Rows, []string{"backbone after it", fmt.Sprintf("%s of the stake; expansion at least %.3f, worst cut found %.3f", percent(b.Stake), b.ExpansionAtLeast, b.ExpansionAtMost)})
		s.Notes = append(s.Notes, "The backbone is the well-connected part of the honest graph. A set's expansion is its neighbours' stake over its own.")
	}
	return s
}

func (r Report) theorem() Section {
	b := r.Rating.Theorem
	s := Section{
		Title: fmt.Sprintf("For comparison: the paper's Theorem 3.5, with β = %s, c_min = %.3g, c_max = %.4g", percent(b.Beta), b.CMin, b.CMax),
		Rows: [][]string{
			{"hops ℓ", strconv.Itoa(b.Hops)},
			{"synchronization Δ_sync", fmt.Sprintf("%d slots", b.SyncDelay)},
			{"eclipse budget λ", percent(b.Lambda)},
			{"required d", fmt.Sprintf("%.0f, for an error ε of %g", b.RequiredDegree, b.Epsilon)},
			{"allowed r", fmt.Sprintf("%d slots or more; a larger r only delays recovery from an eclipse", b.MinRefresh)},
		},
	}
	s.Notes = []string{"The theorem is for every distribution at once. β is the honest stake that may lie outside the backbone, " +
		"c_min is α_min times the n parties, and no party may hold more than c_max/n. Δ_sync is the time for a block to reach all but λ of the stake."}
	if b.Hops == 0 {
		s.Rows = s.Rows[2:4] // with no expansion there is no ℓ
	}
	if len(b.Broken) > 0 {
		s.Notes = append(s.Notes, "The theorem proves nothing about this setting, as it breaks these premises:")
	}
	for _, premise := range b.Broken {
		s.Notes = append(s.Notes, "- "+premise)
	}
	if b.Vacuous {
		s.Notes = append(s.Notes, "Its λ covers all honest stake, and so bounds nothing.")
	}
	return s
}

func (r Report) relays() Section {
	x := r.Rating
	s := Section{Title: "Largest parties", Header: true, Rows: [][]string{{"stake", "peers", "relays", "for the proof", "party"}}}
	for _, p := range x.Largest[:min(len(x.Largest), 5)] {
		s.Rows = append(s.Rows, []string{percent(p.Share), strconv.Itoa(p.Degree), strconv.Itoa(p.Relays), x.proofRelaysOf(p.ID), figures.Plain(string(p.ID))})
	}
	s.Notes = []string{"A relay is a party's node with a public address. The proof can ask for more of them, as it takes a smaller risk that one is full."}
	if x.SeveralRelays > 0 {
		s.Notes = append(s.Notes, fmt.Sprintf("Parties that need more than one relay: %d.", x.SeveralRelays))
	} else if len(x.ProofRelays) == 0 {
		s.Notes = append(s.Notes, "One relay is enough for every party.")
	}
	if x.TooManyRelays > 0 {
		s.Notes = append(s.Notes, fmt.Sprintf("Parties that need more than the %d that they can list: %d. Raise --max-inbound.", stake.MaxRelays, x.TooManyRelays))
	}
	if x.Evicted > 0 {
		s.Notes = append(s.Notes, fmt.Sprintf("Full relays refuse %.0f links, which all figures leave out.", x.Evicted))
	}
	return s
}

func (r Report) uniform() Section {
	u := r.Rating.Uniform
	s := Section{Title: "If small parties pick uniformly"}
	if u.SmallParties == 0 {
		s.Notes = []string{"No party is below α_min, so nothing changes."}
		return s
	}
	row := func(name string, o expander.Outcome) []string {
		return []string{name, fmt.Sprintf("%.1f", o.MeanDegree), strconv.Itoa(o.MaxDegree), percent(o.Random), percent(o.Targeted)}
	}
	s.Header = true
	s.Rows = [][]string{{"picks", "mean peers", "largest", "random", "best attack"}, row("by stake", r.Rating.Outcome), row("uniform", u.Outcome)}
	s.Notes = []string{fmt.Sprintf("Parties below α_min: %d, with %s of the stake. With %d identities of next to no stake, an attacker would get every pick of half of them. The proof does not cover uniform picks.",
		u.SmallParties, percent(u.SmallStake), u.DustIdentities)}
	return s
}

func (r Report) config() Section {
	p, inbound := r.Params, ""
	if p.MaxInbound != 0 && p.MaxInbound != overlay.DefaultMaxInbound {
		inbound = fmt.Sprintf(", MaxInbound: %d", p.MaxInbound)
	}
	num, den := p.MinStake.Ratio()
	s := Section{Title: "Configuration", Code: true, Rows: [][]string{
		{"stakemesh genesis", fmt.Sprintf("--degree %d --refresh %d --min-stake %s", p.Degree, p.Refresh, r.minStake())},
		{"genesis.json", fmt.Sprintf(`"degree": %d, "refresh": %d, "min_stake": %q`, p.Degree, p.Refresh, r.minStake())},
		{"Go", fmt.Sprintf("overlay.Params{Degree: %d, Refresh: %d, MinStake: stake.Fraction(%d, %d)%s}", p.Degree, p.Refresh, num, den, inbound)},
	}}
	if !r.MeetsGoal() {
		s.Title += ", which misses the goal"
	}
	if p.Refresh < r.Rating.Theorem.MinRefresh {
		s.Notes = []string{"r is as given by --refresh. It changes no measured figure: only the theorem asks for a larger one."}
	}
	return s
}
