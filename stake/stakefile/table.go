package stakefile

import (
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
	short   map[int]bool         // the rows of text that have fewer cells than the table
	dropped []string             // the JSON fields with numbers that were not kept as columns
	notes   notes
}

type column struct {
	name    string // empty without a header
	number  int    // from 1
	cells   []string
	meaning meaning // of the name
	marker  marker  // set once the table has all its rows
	// hasUnknown is set if an empty cell may stand for a null, or for a list that lacks the field.
	hasUnknown bool
}

func newColumn(name string, number int) *column {
	return &column{name: name, number: number, meaning: meaningOf(name)}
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
		if isBlank(cell) {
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
		if n, err := strconv.Atoi(strings.TrimSuffix(cell, ".")); err != nil || c.cells[0] != "0" && n != i+1 || c.cells[0] == "0" && n != i {
			return false
		}
	}
	return len(c.cells) >= 3
}

func (c *column) constant() bool {
	return len(c.cells) >= 3 && !slices.ContainsFunc(c.cells, func(cell string) bool { return cell != c.cells[0] })
}

// matches returns the columns that a user's name for one fits best.
func (t *table) matches(field string) []*column {
	for _, fits := range []func(*column) bool{
		func(c *column) bool { return c.label() == field || t.strict && t.path+"."+c.name == field },
		func(c *column) bool { return squash(field) != "" && squash(c.name) == squash(field) },
		func(c *column) bool { return t.strict && c.name != "" && endsWithPath(t.path+"."+c.name, field) },
		func(c *column) bool {
			return (!t.strict || c.name == "") && strconv.Itoa(c.number) == strings.TrimPrefix(field, "column ")
		},
	} {
		if found := t.where(fits); len(found) > 0 {
			return found
		}
	}
	return nil
}

// find returns the first column that a name fits, or nil.
func (t *table) find(field string) *column {
	if found := t.matches(field); len(found) > 0 {
		return found[0]
	}
	return nil
}

// named returns the one column that the user has named with a flag.
func (t *table) named(field, flag string) (*column, error) {
	switch found := t.matches(field); len(found) {
	case 0:
		return nil, refuse(ErrFormat, "has no column %s for %s; it has %s", quote(field), flag, listOf(append(t.options(t.columns), quoteAll(t.dropped)...)))
	case 1:
		return found[0], nil
	default:
		return nil, refuse(ErrAmbiguous, "%s fits several columns: give %s one of %s", quote(field), flag, listOf(t.options(found)))
	}
}

func (t *table) where(keep func(*column) bool) []*column {
	return slices.DeleteFunc(slices.Clone(t.columns), func(c *column) bool { return !keep(c) })
}

// option returns what a user passes to a flag to name a column, and no other.
func (t *table) option(c *column) string {
	if c.name == "" || !t.strict && (len(t.matches(c.name)) > 1 || quote(c.name) != `"`+c.name+`"`) {
		return strconv.Itoa(c.number)
	}
	return c.name
}

// options is option for a message.
func (t *table) options(columns []*column) (options []string) {
	for _, c := range columns[:min(len(columns), maxListed+1)] {
		if option := t.option(c); option == c.name {
			options = append(options, quote(option))
		} else if c.name == "" {
			options = append(options, "column "+option)
		} else {
			options = append(options, "column "+option+" ("+strings.Trim(quote(c.name), `"`)+")")
		}
	}
	return options
}

func quoteAll(names []string) (quoted []string) {
	for _, name := range names {
		quoted = append(quoted, quotePath(name))
	}
	return quoted
}

func listOf(items []string) string {
	if len(items) > maxListed {
		return strings.Join(items[:maxListed], ", ") + " and more"
	}
	return strings.Join(items, ", ")
}

// idColumn returns the column that names the parties, or nil.
func (t *table) idColumn(stake []*column) *column {
	if last := t.columns[len(t.columns)-1]; t.strict && last.name == keyColumn {
		return last
	}
	var best *column
	for _, c := range t.columns {
		if rank := idRank(c.name); rank >= 0 && !slices.Contains(stake, c) && (best == nil || rank < idRank(best.name)) &&
			c.mostly(func(cell string) bool {
				return !strings.HasPrefix(cell, "/") && !strings.Contains(cell, "://") && cell != "true" && cell != "false"
			}) {
			best = c
		}
	}
	if best != nil {
		return best
	}
	// Otherwise it is the text that tells most rows apart.
	most := 0
	for _, c := range t.where(func(c *column) bool {
		return !slices.Contains(stake, c) && !c.mostly(isNumber) && !c.mostly(date.MatchString) &&
			!slices.Contains(sharedNames, squash(c.name)) && c.marker == noMarker && !namesStake(c.name) && (!t.strict || c.name == "")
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
