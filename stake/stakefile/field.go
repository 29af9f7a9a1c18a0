package stakefile

import (
	"cmp"
	"errors"
	"slices"
	"strings"
)

// A field is the stake of each row, with the columns whose sum it is.
type field struct {
	columns []*column
	amounts []amount
}

func (f field) label() string {
	var labels []string
	for _, c := range f.columns {
		labels = append(labels, c.label())
	}
	return strings.Join(labels, "+")
}

// terms splits the value of --stake-field into the names that it sums.
func (t *table) terms(value string) []string {
	if slices.ContainsFunc(t.matches(value), func(c *column) bool { return strings.Contains(t.path+c.name, "+") }) {
		return []string{value}
	}
	return splitSum(value)
}

func splitSum(value string) []string {
	terms := strings.Split(value, "+")
	for i := range terms {
		terms[i] = strings.TrimSpace(terms[i])
	}
	return terms
}

// has reports whether the table has all that a value of --stake-field names.
func (t *table) has(value string) bool {
	return !slices.ContainsFunc(t.terms(value), func(term string) bool { return t.find(term) == nil })
}

// readStake reads the field that the user has named, or else the one that can be meant.
func (t *table) readStake(opts Options, id *column) (field, error) {
	if opts.StakeField != "" {
		return t.readNamed(opts)
	}
	if c := knownField(t); c != nil {
		amounts, err := t.amounts(c, opts.Decimal)
		return field{[]*column{c}, amounts}, err
	}
	candidates := t.stakeColumns(id)
	if len(candidates) == 0 {
		return field{}, t.noStake(id)
	}
	var best field
	for _, c := range candidates {
		read, err := t.amounts(c, opts.Decimal)
		switch {
		case err != nil && len(candidates) > 1:
			return field{}, refuse(errors.Unwrap(err), "%v (any of %s could be the stake: choose with --stake-field)", err, t.choices(candidates))
		case err != nil:
			return field{}, err
		case best.columns != nil && !sameShares(best.amounts, read):
			return field{}, refuse(ErrAmbiguous, "any of %s could be the stake, and they give different shares: choose with --stake-field", t.choices(candidates))
		case best.columns == nil || coarseness(read) < coarseness(best.amounts):
			best = field{[]*column{c}, read}
		}
	}
	c := best.columns[0]
	if c.meaning != wholeStake && (c.name != "" || len(t.where(func(c *column) bool { return c.mostly(isNumber) })) > 1) {
		t.notes.add("no column is named like stake: %s was used; --stake-field chooses another", c)
	}
	if c.meaning == unknown && c.name != "" {
		t.notes.doubt("%s was taken for the stake only because no other column could be: check that it is", c)
	}
	return best, cmp.Or(t.checkWhole(best, opts.Decimal), t.checkUnits(best))
}

func (t *table) readNamed(opts Options) (sum field, err error) {
	for _, term := range t.terms(opts.StakeField) {
		c, err := t.named(term, "--stake-field")
		if err != nil {
			return sum, err
		}
		if slices.Contains(sum.columns, c) {
			return sum, refuse(ErrFormat, "--stake-field names %s twice", c)
		}
		amounts, err := t.amounts(c, opts.Decimal)
		if err != nil {
			return sum, err
		}
		if sum.columns = append(sum.columns, c); sum.amounts == nil {
			sum.amounts = amounts
			continue
		}
		for row, a := range amounts {
			var ok bool
			if sum.amounts[row], ok = sum.amounts[row].plus(a); !ok {
				return sum, refuse(ErrAmount, "%s: %s cannot be added to %s, as their units differ", t.place(row), c, sum.columns[0])
			}
		}
	}
	return sum, t.checkUnits(sum)
}

// stakeColumns returns the columns that could be taken for the stake without asking.
func (t *table) stakeColumns(id *column) []*column {
	named := t.where(func(c *column) bool {
		return c != id && c.meaning == wholeStake && !c.isFlag() && (c.mostly(isAmount) || isPlainStake(c.name))
	})
	if len(named) > 0 || t.strict && !slices.ContainsFunc(t.columns, func(c *column) bool { return c.name == "" }) || len(t.parts()) > 0 {
		return named
	}
	if only := t.columns[0]; len(t.columns) == 1 && !t.strict && only.meaning != notStake && !only.meaning.isPart() ||
		len(t.columns) == 2 && t.columns[1].name == keyColumn && only.mostly(isAmount) {
		return t.columns[:1]
	}
	numeric := t.where(func(c *column) bool {
		return c != id && (c.meaning == unknown || c.meaning == rival) && c.mostly(isNumber)
	})
	if len(numeric) > 1 && numeric[0].number == 1 && (numeric[0].countsRows() || numeric[0].constant()) {
		return numeric[1:] // a rank, or an epoch
	}
	return numeric
}

func (c *column) holdsAmounts() bool { return c.mostly(isAmountAndNoAddress) }

// isAmountAndNoAddress tells amounts from addresses in hex, which are longer than any balance.
func isAmountAndNoAddress(cell string) bool {
	return isNumber(cell) || len(cell) < 40 && isAmount(cell)
}

// noStake asks for the field of a table in which none can be taken unasked.
func (t *table) noStake(id *column) error {
	if parts := t.parts(); len(parts) > 0 {
		plain := t.where(func(c *column) bool {
			return c != id && (c.meaning == unknown || strings.HasSuffix(squash(c.name), "pledge")) && c.mostly(isNumber)
		})
		return refuse(ErrAmbiguous, "%s is only a part of the stake, and no field is named like all of it: choose with --stake-field, which sums a+b, among %s",
			parts[0], strings.Join(append([]string{t.choices(plain)}, quoteAll(t.droppedUnknown())...), ", "))
	}
	var numeric []string
	for _, c := range t.where(func(c *column) bool { return c != id && c.holdsAmounts() }) {
		numeric = append(numeric, t.option(c))
	}
	return noField(append(numeric, t.dropped...))
}

// droppedUnknown returns the first few dropped fields whose names do not rule them out.
func (t *table) droppedUnknown() []string {
	open := slices.DeleteFunc(slices.Clone(t.dropped), func(name string) bool { return meaningOf(name) == notStake })
	return open[:min(len(open), maxListed)]
}

// noField refuses a file in which no field with numbers is named like stake.
func noField(numeric []string) error {
	const cause = "has no list of parties with a field that is named like stake"
	other := func(name string) bool {
		m := meaningOf(leaf(name))
		return m == notStake || m != rival && meaningOf(name) == notStake || markerOf(leaf(name)) != noMarker
	}
	if open := slices.DeleteFunc(slices.Clone(numeric), other); len(open) > 0 {
		return refuse(ErrFormat, cause+": if it holds the stake, choose with --stake-field among %s", listOf(quoteAll(open)))
	}
	if len(numeric) == 0 {
		return refuse(ErrFormat, cause+", nor with any number: export the parties with their stake")
	}
	nearest := numeric[max(slices.IndexFunc(numeric, stakeWords.has), 0)]
	return refuse(ErrFormat, cause+": %s is named like a limit, a score, a fee or the like; export the parties with their stake, or name that field with --stake-field if it is the stake",
		quote(nearest))
}

// checkUnits refuses amounts whose units stand in a column of their own, and differ.
func (t *table) checkUnits(f field) error {
	c := f.columns[0]
	for _, units := range t.where(func(u *column) bool {
		beside := strings.TrimSuffix(u.name, leaf(u.name)) == strings.TrimSuffix(c.name, leaf(c.name))
		return beside && slices.Contains(unitNames, squash(leaf(u.name))) ||
			u.name == "" && u.number == c.number+1 && u.mostly(func(cell string) bool {
				return len(cell) > 1 && isMagnitude(cell) || cell == "K" || cell == "M"
			})
	}) {
		first := -1
		for row, a := range f.amounts {
			if a.digits == "" || units.cells[row] == "" {
				continue
			}
			if first < 0 {
				first = row
			}
			if !strings.EqualFold(units.cells[row], units.cells[first]) {
				return refuse(ErrAmount, "%s: the unit is %s, and on %s it is %s: give all amounts in one unit",
					t.place(row), quote(units.cells[row]), t.place(first), quote(units.cells[first]))
			}
		}
	}
	return nil
}
