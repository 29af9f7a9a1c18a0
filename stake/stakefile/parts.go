package stakefile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// parts returns the columns that hold own or delegated stake.
func (t *table) parts() []*column {
	return t.where(func(c *column) bool { return c.meaning.isPart() && c.holdsAmounts() })
}

func (t *table) rivals() []*column {
	return t.where(func(c *column) bool { return c.meaning == rival && c.holdsAmounts() })
}

// choices lists, for a message, the values of --stake-field that are worth trying: what
// is named like all of the stake, then sums, then the rest.
func (t *table) choices(candidates []*column) string {
	parts := t.parts()
	likely := func(c *column) bool { return len(parts) == 0 || c.meaning == rival || allWords.has(c.name) }
	single := slices.Concat(candidates, slices.DeleteFunc(t.rivals(), func(c *column) bool { return slices.Contains(candidates, c) }))
	others := slices.DeleteFunc(slices.Clone(single), likely)
	options := t.options(slices.DeleteFunc(single, func(c *column) bool { return !likely(c) }))
	if len(parts) > 2 && len(parts) <= maxSummed {
		options = append(options, quotePath(t.sumOption(parts...)))
	}
	for _, delegated := range parts {
		for _, own := range slices.Concat(parts, others) {
			if delegated.meaning == delegatedPart && own.meaning != delegatedPart && !measureWords.has(own.name) && len(options) <= maxListed {
				options = append(options, quote(t.sumOption(own, delegated)))
			}
		}
	}
	return listOf(append(options, t.options(slices.Concat(others, parts))...))
}

// sumOption returns what a user passes to --stake-field for the sum of some columns.
func (t *table) sumOption(columns ...*column) string {
	terms := make([]string, len(columns))
	for i, c := range columns {
		terms[i] = t.option(c)
	}
	return strings.Join(terms, "+")
}

// checkWhole refuses a field that other columns show to be perhaps not all of the stake.
//
// Beside own stake, a field named stake is the whole. Beside delegated stake, it is
// often the party's own, so its name or the sum of the parts has to say otherwise.
func (t *table) checkWhole(f field, mark Decimal) error {
	c := f.columns[0]
	if strings.Contains(squash(c.name), "power") { // what consensus counts, in a unit of its own
		return nil
	}
	ask := func(format string, other *column) error {
		return refuse(ErrAmbiguous, "%s: choose with --stake-field, which sums a+b, among %s", fmt.Sprintf(format, c, other), t.choices(t.stakeColumns(nil)))
	}
	saysAll := allWords.has(c.name)
	for _, other := range t.rivals() {
		if read, err := t.amounts(other, mark); !saysAll && other != c && (err != nil || !sameShares(f.amounts, read)) {
			return ask("%s and %s give different shares", other)
		}
	}
	switch other := t.mostlyLarger(f, mark); {
	case other == nil:
	case other.meaning == notStake: // it is named like a count
		t.notes.doubt("%s is larger than %s in most rows: if it holds amounts, pass --stake-field %s", other, c, quote(t.sumOption(c, other)))
	default:
		return refuse(ErrAmbiguous, "%s may be only the party's own stake, as %s is larger in most rows: choose with --stake-field, which sums a+b, among %s, %s",
			c, other, quote(t.sumOption(c, other)), listOf(t.options([]*column{c, other})))
	}
	parts, sum := t.parts(), make([]float64, t.rows)
	var doubtful *column
	for _, part := range parts {
		read, err := t.amounts(part, mark)
		if err != nil {
			doubtful = part
			continue
		}
		larger, filled := 0, 0
		for row, a := range read {
			sum[row] += a.float()
			if a.digits != "" {
				filled++
			}
			if whole := f.amounts[row].float(); whole > 0 && a.float() > whole*(1+roundingError) {
				larger++
			}
		}
		if larger > t.rows/strayShare {
			return ask("%s cannot be all of the stake, as %s is larger", part)
		}
		if part.meaning == delegatedPart && filled > 0 {
			doubtful = part
		}
	}
	if doubtful == nil || saysAll || len(parts) > 1 && addsUp(f.amounts, sum) {
		return nil
	}
	return ask("%s may or may not include %s", doubtful)
}

// mostlyLarger returns a column that may count delegators or hold what they have staked, if it
// is too large for a count. It looks only beside a field that may be a party's own stake.
func (t *table) mostlyLarger(f field, mark Decimal) *column {
	if name := f.columns[0].name; !strings.Contains(squash(name), "stake") || allWords.has(name) {
		return nil
	}
	for _, c := range t.where(func(c *column) bool { return slices.Contains(perhapsDelegated, squash(c.name)) && c.holdsAmounts() }) {
		read, _, _ := t.parse(c, cmp.Or(mark, t.mark, DecimalPoint))
		larger := 0
		for row, a := range read {
			if stake := f.amounts[row].float(); a.unit == f.amounts[row].unit && stake >= 1 && a.float() > stake {
				larger++
			}
		}
		if 2*larger > t.rows {
			return c
		}
	}
	return nil
}

// addsUp reports whether each amount is the sum in its row.
func addsUp(amounts []amount, sums []float64) bool {
	for row, a := range amounts {
		if whole := a.float(); sums[row] < whole*(1-roundingError) || sums[row] > whole*(1+roundingError) {
			return false
		}
	}
	return true
}
