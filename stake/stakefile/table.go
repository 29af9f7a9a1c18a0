package stakefile

import (
	"errors"
	"slices"
	"strconv"
	"strings"
)

// table is the rows of a text table or of a JSON list, before any column has a meaning.
type table struct {
	path    string // of a JSON list
	columns []*column
	rows    int
	place   func(row int) string // such as "line 7"
	mark    Decimal              // the decimal mark that the format implies, if any
	strict  bool                 // only a stake-like name makes a column stake
	notes   notes
}

type column struct {
	name   string // empty without a header
	number int    // from 1
	cells  []string
}

func (c *column) String() string {
	if c.name == "" {
		return "column " + strconv.Itoa(c.number)
	}
	return quote(c.name)
}

// mostly reports whether at least half of the filled cells at the top pass a test.
func (c *column) mostly(test func(string) bool) bool {
	filled, passed := 0, 0
	for _, cell := range c.cells {
		if cell == "" {
			continue
		}
		if filled++; test(cell) {
			passed++
		}
		if filled == sampleRows {
			break
		}
	}
	return passed > 0 && 2*passed >= filled
}

// countsRows reports whether the column is 0, 1, 2, … or 1, 2, 3, …, but for a last row of totals.
func (c *column) countsRows() bool {
	for i, cell := range c.cells {
		if i == len(c.cells)-1 && !isNumber(cell) {
			break
		}
		if n, err := strconv.Atoi(cell); err != nil || c.cells[0] != "0" && n != i+1 || c.cells[0] == "0" && n != i {
			return false
		}
	}
	return len(c.cells) >= 3
}

func (c *column) constant() bool {
	return len(c.cells) >= 3 && !slices.ContainsFunc(c.cells, func(cell string) bool { return cell != c.cells[0] })
}

// find returns the column that the user named, or nil.
func (t *table) find(field string) *column {
	for _, matches := range []func(*column) bool{
		func(c *column) bool { return c.name == field },
		func(c *column) bool { return squash(field) != "" && squash(c.name) == squash(field) },
		func(c *column) bool { return t.strict && endsWithPath(t.path+"."+c.name, field) },
		func(c *column) bool { return !t.strict && strconv.Itoa(c.number) == field },
	} {
		if i := slices.IndexFunc(t.columns, matches); i >= 0 {
			return t.columns[i]
		}
	}
	return nil
}

func (t *table) where(keep func(*column) bool) []*column {
	return slices.DeleteFunc(slices.Clone(t.columns), func(c *column) bool { return !keep(c) })
}

func describe(columns []*column) string {
	var names []string
	for _, c := range columns[:min(len(columns), 12)] {
		names = append(names, c.String())
	}
	return strings.Join(names, ", ")
}

// stakeColumns returns the columns that could be meant as stake.
func (t *table) stakeColumns(id *column) []*column {
	named := t.where(func(c *column) bool {
		return c != id && isStakeLike(c.name) && (c.mostly(isAmount) || isPlainStake(c.name))
	})
	if len(named) > 0 || t.strict && t.columns[0].name != "" {
		return named
	}
	if only := t.columns[0]; len(t.columns) == 1 && !t.strict && !isNotStake(only.name) ||
		t.columns[len(t.columns)-1].name == keyColumn && only.mostly(isAmount) {
		return t.columns[:1]
	}
	numeric := t.where(func(c *column) bool { return c != id && !isNotStake(c.name) && c.mostly(isNumber) })
	if len(numeric) > 1 && numeric[0].number == 1 && (numeric[0].countsRows() || numeric[0].constant()) {
		return numeric[1:] // a rank, or an epoch
	}
	return numeric
}

// readStake returns the column of stake, and its amounts.
func (t *table) readStake(opts Options, id *column) (*column, []amount, error) {
	candidates := t.stakeColumns(id)
	if opts.StakeField != "" {
		c := t.find(opts.StakeField)
		if c == nil {
			return nil, nil, refuse(ErrFormat, "has no column %s for --stake-field; it has %s", quote(opts.StakeField), describe(t.columns))
		}
		candidates = []*column{c}
	}
	if len(candidates) == 0 {
		return nil, nil, refuse(ErrFormat, "no column looks like stake among %s: name one with --stake-field", describe(t.columns))
	}
	var best *column
	var amounts []amount
	for _, c := range candidates {
		read, err := t.amounts(c, opts.Decimal)
		switch {
		case err != nil && len(candidates) > 1:
			return nil, nil, refuse(errors.Unwrap(err), "%v (any of %s could be the stake: choose with --stake-field)", err, describe(candidates))
		case err != nil:
			return nil, nil, err
		case best != nil && !sameShares(amounts, read):
			return nil, nil, refuse(ErrAmbiguous, "any of %s could be the stake, and they give different shares: choose with --stake-field", describe(candidates))
		case best == nil || coarseness(read) < coarseness(amounts):
			best, amounts = c, read
		}
	}
	if opts.StakeField == "" && !isStakeLike(best.name) && (best.name != "" || len(t.where(func(c *column) bool { return c.mostly(isNumber) })) > 1) {
		t.notes.add("no column is named like stake: %s was used; --stake-field chooses another", best)
	}
	return best, amounts, nil
}

// amounts reads a column under the one decimal mark that fits all its cells.
func (t *table) amounts(c *column, mark Decimal) ([]amount, error) {
	if mark != 0 {
		read, _, err := t.parse(c, mark)
		return read, err
	}
	point, pointRows, pointErr := t.parse(c, DecimalPoint)
	marked := slices.IndexFunc(c.cells, func(cell string) bool { return strings.ContainsAny(cell, ".,") })
	commas := slices.ContainsFunc(c.cells, func(cell string) bool { return strings.Contains(cell, ",") })
	if marked < 0 || t.mark == DecimalPoint && !commas && pointErr == nil {
		return point, pointErr
	}
	comma, commaRows, commaErr := t.parse(c, DecimalComma)
	switch {
	case pointErr != nil && (commaErr == nil || commaRows > pointRows):
		return comma, commaErr
	case commaErr != nil:
		return point, pointErr
	case slices.ContainsFunc(c.cells, func(cell string) bool {
		return !strings.ContainsAny(cell, ".,") && strings.Trim(cell, "0") != ""
	}) || commas && slices.ContainsFunc(c.cells, func(cell string) bool { return strings.Contains(cell, ".") }):
		return nil, refuse(ErrAmbiguous, "%s: in %s the mark may set off decimals or thousands, which gives different shares: pass --decimal point or --decimal comma",
			t.place(marked), quote(c.cells[marked]))
	}
	t.notes.add("amounts such as %s were read with a decimal point; a decimal comma gives the same shares, but another total", quote(c.cells[marked]))
	return point, nil
}

// parse reads a column, and says how many rows were good.
func (t *table) parse(c *column, mark Decimal) ([]amount, int, error) {
	amounts := make([]amount, len(c.cells))
	first := -1 // the first row with stake, whose unit all must have
	for row, cell := range c.cells {
		if cell == "" {
			return nil, row, refuse(ErrAmount, "%s: %s has no amount", t.place(row), c)
		}
		a, err := parseAmount(cell, mark)
		if errors.Is(err, errUnreadable) && isAmount(cell) {
			return nil, row, refuse(ErrAmount, "%s: the amount %s does not fit the decimal mark %q of the other rows or of --decimal", t.place(row), quote(cell), rune(mark))
		}
		if err != nil {
			return nil, row, refuse(ErrAmount, "%s: the amount %s %v", t.place(row), quote(cell), err)
		}
		if amounts[row] = a; a.digits == "" && a.unit == "" {
			continue
		}
		if first < 0 {
			first = row
		}
		if !strings.EqualFold(a.unit, amounts[first].unit) {
			return nil, row, refuse(ErrAmount, "%s: the amount %s is not in the same unit as %s on %s", t.place(row), quote(cell), quote(c.cells[first]), t.place(first))
		}
	}
	return amounts, len(amounts), nil
}

// idColumn returns the column that names the parties, or nil.
func (t *table) idColumn(stake *column) *column {
	if last := t.columns[len(t.columns)-1]; t.strict && last.name == keyColumn {
		return last
	}
	var best *column
	for _, c := range t.columns {
		if rank := idRank(c.name); rank >= 0 && c != stake && (best == nil || rank < idRank(best.name)) &&
			c.mostly(func(cell string) bool { return !strings.HasPrefix(cell, "/") && !strings.Contains(cell, "://") }) {
			best = c
		}
	}
	if best != nil {
		return best
	}
	// Otherwise it is the text that tells most rows apart.
	most := 0
	for _, c := range t.where(func(c *column) bool {
		return c != stake && !c.mostly(isNumber) && !c.mostly(date.MatchString) &&
			!slices.Contains(sharedNames, squash(c.name)) && (!t.strict || c.name == "")
	}) {
		distinct := map[string]bool{}
		for _, cell := range c.cells[:min(len(c.cells), 50*sampleRows)] {
			distinct[cell] = true
		}
		if delete(distinct, ""); len(distinct) > most {
			best, most = c, len(distinct)
		}
	}
	return best
}
