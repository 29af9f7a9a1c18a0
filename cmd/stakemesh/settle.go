package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/stakemesh/stakemesh/praos/settlement"
	"github.com/stakemesh/stakemesh/stake"
)

type settleFlags struct {
	activeSlots, corrupt, eclipsed stake.Share
	delta, depth, from             int
	risk, symbols, text            string
	asJSON                         bool
}

// settleResult has null depths where no depth is enough.
type settleResult struct {
	Settles         bool           `json:"settles"`
	Probability     float64        `json:"probability"`
	ProbabilityEver float64        `json:"probability_ever"`
	Depth           *int           `json:"depth"`
	Slots           *float64       `json:"slots"`
	DepthEver       *int           `json:"depth_ever,omitempty"`
	SlotsEver       *float64       `json:"slots_ever,omitempty"`
	Extrapolated    bool           `json:"extrapolated"`
	Delta           int            `json:"delta"`
	Symbols         settlement.Law `json:"symbols"`
	Verdict         string         `json:"verdict"`
}

func newSettleCommand() *cobra.Command {
	f := settleFlags{activeSlots: stake.Fraction(1, 20), corrupt: stake.Fraction(3, 10), eclipsed: stake.Fraction(1, 100)}
	cmd := &cobra.Command{
		Use:   "settle",
		Short: "Say how long it takes until a block is safe",
		Long: "Say how many blocks and slots it takes until a block is safe, for Praos under an attacker that\n" +
			"corrupts some stake and eclipses more. With --depth, give the risk at that depth instead.\n" +
			"With --string, give the reach and margin of one characteristic string.",
		Example: "  stakemesh settle --corrupt 20% --eclipsed 1% --delta 2 --risk 1e-9\n" +
			"  stakemesh settle --symbols A=0.2,S=0.8 --depth 50\n  stakemesh settle --string ASCR --from 2",
		Args: noArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	addShareFlag(cmd, &f.activeSlots, "active-slots", "f: the share of slots that have a leader")
	addShareFlag(cmd, &f.corrupt, "corrupt", "the attacker's share of all stake")
	addShareFlag(cmd, &f.eclipsed, "eclipsed", "honest stake that is cut off, as a share of all stake")
	flags.IntVar(&f.delta, "delta", 2, "Δ: `slots` until a block has spread; 1 unless given with --symbols or --string")
	flags.StringVar(&f.risk, "risk", "1e-6", "the `probability` of a rollback that is acceptable")
	flags.IntVar(&f.depth, "depth", 0, "give the risk after this many `blocks`")
	flags.StringVar(&f.symbols, "symbols", "", "the `law` of slots with a leader, such as A=0.2,S=0.7,C=0.05,R=0.05")
	flags.StringVar(&f.text, "string", "", "a characteristic string over A, S, C, R and . for an empty slot")
	flags.IntVar(&f.from, "from", 1, "ℓ: the `slot` of --string whose margin is wanted")
	addJSONFlag(cmd, &f.asJSON)
	for _, other := range []string{"symbols", "depth", "risk", "corrupt", "eclipsed", "active-slots"} {
		cmd.MarkFlagsMutuallyExclusive("string", other)
	}
	cmd.MarkFlagsMutuallyExclusive("symbols", "corrupt")
	cmd.MarkFlagsMutuallyExclusive("symbols", "eclipsed")
	cmd.MarkFlagsMutuallyExclusive("depth", "risk")
	return cmd
}

func (f *settleFlags) run(cmd *cobra.Command) error {
	given := cmd.Flags().Changed
	if !given("delta") && (given("string") || given("symbols")) {
		f.delta = 1
	}
	switch {
	case f.delta < 1:
		return fmt.Errorf("--delta is %d: a block takes at least 1 slot", f.delta)
	case given("string"):
		return f.runString(cmd)
	case given("from"):
		return errors.New("--from needs --string")
	}
	model := settlement.Model{Delta: f.delta}
	var err error
	if given("symbols") {
		model.Law, err = parseSymbols(f.symbols, f.activeSlots.Float64())
	} else {
		model.Law, err = settlement.Network{ActiveSlots: f.activeSlots.Float64(), Corrupt: f.corrupt.Float64(), Eclipsed: f.eclipsed.Float64()}.Law()
	}
	if err != nil {
		return err
	}

	r, err := f.answer(cmd, model)
	if errors.Is(err, settlement.ErrNeverSettles) || errors.Is(err, settlement.ErrTooDeep) {
		r = settleResult{Probability: 1, ProbabilityEver: 1, Verdict: sentence(err)}
	} else if err != nil {
		return err
	}
	r.Delta, r.Symbols = f.delta, model.Serialized()
	if f.asJSON {
		err = printJSON(cmd, r)
	} else {
		err = r.print(cmd.OutOrStdout(), f.activeSlots)
	}
	if err == nil && !r.Settles {
		return errFailed
	}
	return err
}

func (f *settleFlags) answer(cmd *cobra.Command, model settlement.Model) (settleResult, error) {
	result := func(r settlement.Risk) settleResult {
		return settleResult{
			Settles: true, Probability: r.Probability, ProbabilityEver: r.Ever,
			Depth: &r.Depth, Slots: new(math.Round(r.Slots)), Extrapolated: r.Extrapolated,
		}
	}
	if cmd.Flags().Changed("depth") {
		risk, err := model.RiskAt(cmd.Context(), f.depth)
		r := result(risk)
		r.Verdict = fmt.Sprintf("After %d blocks, a block can be undone with probability %.4e.", risk.Depth, risk.Probability)
		return r, err
	}
	goal, err := parseProbability(f.risk)
	if err != nil {
		return settleResult{}, fmt.Errorf("--risk: %w", err)
	}
	if goal == 0 || goal == 1 {
		return settleResult{}, fmt.Errorf("--risk is %s: want a probability above 0 and below 1", f.risk)
	}
	once, forever, err := model.DepthFor(cmd.Context(), goal)
	r, safe := result(once), result(forever)
	r.DepthEver, r.SlotsEver, r.Extrapolated = safe.Depth, safe.Slots, safe.Extrapolated
	r.Verdict = fmt.Sprintf("The risk falls to %g after %d blocks (about %.0f slots). To cover all later times too, wait for %d blocks (about %.0f slots).",
		goal, once.Depth, *r.Slots, forever.Depth, *safe.Slots)
	return r, err
}

func (r settleResult) print(w io.Writer, activeSlots stake.Share) error {
	s := r.Symbols
	rows := [][]string{
		{"network", fmt.Sprintf("f = %s, Δ = %d", activeSlots, r.Delta)},
		{"slots with a leader", fmt.Sprintf("A %.4f, S %.4f, C %.4f, R %.4f", s.Adversarial, s.Synchronized, s.Current, s.Relayed)},
		{"assumed", "independent slots, and the head start that the attacker has at a random time"},
	}
	if r.Settles {
		rows = append(rows,
			[]string{"depth", fmt.Sprintf("%d blocks, about %.0f slots", *r.Depth, *r.Slots)},
			[]string{"risk at that depth", fmt.Sprintf("%.4e", r.Probability)},
			[]string{"risk then or later", fmt.Sprintf("%.4e", r.ProbabilityEver)})
	}
	if r.Extrapolated {
		rows = append(rows, []string{"extrapolated", "this is deeper than can be computed exactly, and may be too hopeful"})
	}
	return printResult(w, rows, strings.Replace(r.Verdict, ". To", ".\nTo", 1))
}

func (f *settleFlags) runString(cmd *cobra.Command) error {
	w, err := settlement.Parse(f.text)
	if err != nil {
		return fmt.Errorf("--string: %w", err)
	}
	if f.from < 1 || f.from > len(w)+1 {
		return fmt.Errorf("--from is %d: want a slot from 1 to %d", f.from, len(w)+1)
	}
	serialized := w.Serialize(f.delta)
	r := struct {
		Reach      int    `json:"reach"`
		Margin     int    `json:"margin"`
		Serialized string `json:"serialized"`
	}{Serialized: serialized.String()}
	r.Reach, r.Margin = serialized.Margin(f.from)
	if f.asJSON {
		return printJSON(cmd, r)
	}
	rows := [][]string{{fmt.Sprintf("string at Δ = %d", f.delta), r.Serialized}, {"reach", strconv.Itoa(r.Reach)}, {"margin", strconv.Itoa(r.Margin)}}
	verdict := "is not settled: the margin is not negative"
	if r.Margin < 0 {
		verdict = "is settled for now: all chains that a current party could hold agree on it"
	}
	return printResult(cmd.OutOrStdout(), rows, fmt.Sprintf("Slot %d %s.", f.from, verdict))
}

// parseProbability reads what a share flag does, and smaller numbers too.
func parseProbability(text string) (float64, error) {
	if p, err := strconv.ParseFloat(text, 64); err == nil && p >= 0 && p <= 1 {
		return p, nil
	}
	share, err := stake.ParseShare(text)
	if err != nil {
		return 0, fmt.Errorf("%q is not a probability: write it as 0.001, 1e-3 or 0.1%%", text)
	}
	return share.Float64(), nil
}

// parseSymbols reads the law of the slots that have a leader, and thins it out
// to the given share of all slots.
func parseSymbols(text string, active float64) (settlement.Law, error) {
	var law settlement.Law
	unset := map[string]*float64{"A": &law.Adversarial, "S": &law.Synchronized, "C": &law.Current, "R": &law.Relayed}
	sum := 0.0
	for part := range strings.SplitSeq(text, ",") {
		name, value, _ := strings.Cut(part, "=")
		name = strings.ToUpper(strings.TrimSpace(name))
		if unset[name] == nil {
			return law, fmt.Errorf("--symbols: %q: want each of A, S, C and R at most once, as in A=0.2,S=0.8", part)
		}
		p, err := parseProbability(strings.TrimSpace(value))
		if err != nil {
			return law, fmt.Errorf("--symbols: %w", err)
		}
		*unset[name], sum = p*active, sum+p
		delete(unset, name)
	}
	if math.Abs(sum-1) > 1e-9 {
		return law, fmt.Errorf("--symbols add up to %.10g: want 1, as they describe the slots that have a leader; --active-slots says how many do", sum)
	}
	return law, nil
}
