package stakefile

import (
	"errors"
	"regexp"
	"slices"
	"strings"
)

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
		if mark := t.markOfPercentages(); mark != 0 && !slices.ContainsFunc(c.cells, func(cell string) bool { return strings.ContainsRune(cell, rune(mark)) }) {
			t.notes.add("in amounts such as %s the mark sets off thousands, as the percentages have the other one", quote(c.cells[marked]))
			if mark == DecimalComma {
				return comma, nil
			}
			return point, nil
		}
		return nil, refuse(ErrAmbiguous, "%s: in %s the mark may set off decimals or thousands, which gives different shares: pass --decimal point or --decimal comma",
			t.place(marked), quote(c.cells[marked]))
	}
	t.notes.add("amounts such as %s were read with a decimal point; a decimal comma gives the same shares, but another total", quote(c.cells[marked]))
	return point, nil
}

// percentage matches one whose mark cannot set off thousands.
var percentage = regexp.MustCompile(`^\d+([.,])(\d\d?|\d{4,}) ?%$`)

// markOfPercentages returns the decimal mark of the percentages at the top of the table, if they
// have one and the same. Other numbers would not do: 2.1 may be a version, in any country.
func (t *table) markOfPercentages() (mark Decimal) {
	for _, c := range t.columns {
		for _, cell := range c.cells[:min(len(c.cells), sampleRows)] {
			if m := percentage.FindStringSubmatch(cell); m != nil {
				if mark != 0 && mark != Decimal(m[1][0]) {
					return 0
				}
				mark = Decimal(m[1][0])
			}
		}
	}
	return mark
}

// parse reads a column, and says how many rows were good.
func (t *table) parse(c *column, mark Decimal) ([]amount, int, error) {
	amounts := make([]amount, len(c.cells))
	for row, cell := range c.cells {
		if isBlank(cell) {
			amounts[row].absent = true
			continue
		}
		a, err := parseAmount(cell, mark)
		if errors.Is(err, errUnreadable) && isAmount(cell) {
			return nil, row, refuse(ErrAmount, "%s: the amount %s does not fit the decimal mark %q of the other rows or of --decimal", t.place(row), quote(cell), rune(mark))
		}
		if err != nil {
			return nil, row, refuse(ErrAmount, "%s: the amount %s %v", t.place(row), quote(cell), err)
		}
		amounts[row] = a
	}
	applyPrefixes(amounts)
	first := -1 // the first row with stake, whose unit all must have
	for row, a := range amounts {
		if a.digits == "" && a.unit == "" {
			continue
		}
		if first < 0 {
			first = row
		}
		if !strings.EqualFold(a.unit, amounts[first].unit) {
			return nil, row, refuse(ErrAmount, "%s: the amount %s is not in the same unit as %s on %s", t.place(row), quote(c.cells[row]), quote(c.cells[first]), t.place(first))
		}
	}
	return amounts, len(amounts), nil
}

// metricPrefixes gives the power of ten for which a letter before a token's name stands.
var metricPrefixes = map[string]int{"k": 3, "M": 6, "B": 9, "G": 9}

// applyPrefixes brings amounts such as 4 MDOT and 600 kDOT to one unit. It takes both to
// show that they are prefixes: MINA and kHYPE are tokens of their own.
func applyPrefixes(amounts []amount) {
	kilo := slices.IndexFunc(amounts, func(a amount) bool { return len(a.unit) > 1 && a.unit[0] == 'k' })
	if kilo < 0 {
		return
	}
	token := amounts[kilo].unit[1:]
	if !slices.ContainsFunc(amounts, func(a amount) bool { return a.unit == "M"+token }) {
		return
	}
	for i, a := range amounts {
		prefix, ok := strings.CutSuffix(a.unit, token)
		if power, known := metricPrefixes[prefix]; ok && known {
			amounts[i].exp, amounts[i].unit = a.exp+power, token
		}
	}
}
