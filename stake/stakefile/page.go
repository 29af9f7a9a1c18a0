package stakefile

import (
	"math"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/stakemesh/stakemesh/stake"
)

// page is the parties of one table, with what it says about further pages.
type page struct {
	stakeField, idField string
	column              int      // the number of the stake's column
	ids                 []string // empty where a row has none
	amounts             []amount
	listed              int // rows, those left out included
	paging              paging
	notes               notes
}

// page gives the table's columns their meaning.
func (t *table) page(opts Options) (_ *page, err error) {
	for _, c := range t.columns {
		c.marker = c.findMarker()
	}
	if err := t.checkHeader(); err != nil {
		return nil, err
	}
	var id *column
	if opts.IDField != "" {
		if id, err = t.named(opts.IDField, "--id-field"); err != nil {
			return nil, err
		}
	}
	f, err := t.readStake(opts, id)
	if err != nil {
		return nil, err
	}
	if id == nil {
		id = t.idColumn(f.columns)
	}
	p := &page{stakeField: strings.TrimPrefix(t.path+"."+f.label(), "."), column: f.columns[0].number, listed: t.rows}
	if id != nil {
		p.idField = id.label()
	}
	totals, err := t.totalsRow(f.amounts, id)
	if err != nil {
		return nil, err
	}
	exclusions, isDelinquent := t.exclusions(), t.delinquent()
	excluded, absent, delinquent := make([]int, len(exclusions)), 0, 0
	var counted []int
	for row, a := range f.amounts {
		if row == totals {
			continue
		}
		if i := slices.IndexFunc(exclusions, func(e exclusion) bool { return e.applies(row) }); i >= 0 {
			excluded[i]++
			continue
		}
		if a.absent {
			if err := t.checkAbsent(row, f.columns[0]); err != nil {
				return nil, err
			}
			absent++
			continue
		}
		if a.digits != "" && isDelinquent(row) {
			delinquent++
		}
		name := ""
		if id != nil && !slices.Contains(noID, id.cells[row]) {
			name = norm.NFC.String(id.cells[row])
		}
		if len(name) > stake.MaxIDSize {
			return nil, refuse(ErrFormat, "%s: the id %s is longer than %d bytes: shorten it, or choose another column with --id-field", t.place(row), quote(name), stake.MaxIDSize)
		}
		p.ids, p.amounts, counted = append(p.ids, name), append(p.amounts, a), append(counted, row)
	}
	if err := t.checkOneMoment(id, counted, p.ids); err != nil {
		return nil, err
	}
	t.doubtStanding(counted)
	p.notes = t.notes
	for i, e := range exclusions {
		p.notes.omit(excluded[i], e.what)
	}
	p.notes.omit(absent, "rows whose stake is null or omitted")
	p.notes.count(delinquent, "delinquent validators, which still hold stake and are kept")
	return p, nil
}

// strayAmount matches a number that a wrong separator has left in another cell.
var strayAmount = regexp.MustCompile(`\S[\s;|,:]+\d[\d.,]*$|^\S+[\s;|,]+\d`)

// checkAbsent refuses a line of text that seems to lack its stake only because it was not split.
func (t *table) checkAbsent(row int, stake *column) error {
	filled := t.where(func(c *column) bool { return c.cells[row] != "" })
	if t.strict || len(filled) != 1 || !t.short[row] || !strayAmount.MatchString(filled[0].cells[row]) {
		return nil
	}
	return refuse(ErrAmount, "%s: %s has no amount in %s: separate its cells as the other rows do, or remove the line", t.place(row), quote(filled[0].cells[row]), stake)
}

func (c *column) label() string {
	if c.name == "" {
		return c.String()
	}
	return c.name
}

// totalsRow returns the row in which a spreadsheet sums the others, or -1.
func (t *table) totalsRow(amounts []amount, id *column) (int, error) {
	if t.strict || t.rows < 2 {
		return -1, nil
	}
	share, slack := shares(amounts)
	tolerance := 1e-9
	for row, a := range amounts {
		if a.exp != 0 { // sums of whole numbers are not rounded
			tolerance = min(tolerance+slack[row], 1e-3)
		}
	}
	last := t.rows - 1
	sums := func(row int) bool { return math.Abs(share[row]-0.5) <= tolerance }
	for row := range t.rows {
		labelled := slices.ContainsFunc([]*column{t.columns[0], id}, func(c *column) bool {
			return c != nil && len(c.cells[row]) < 20 && slices.Contains(totalLabels, squash(c.cells[row]))
		})
		likely := row == last && id != nil && (id.cells[row] == "" || strings.HasPrefix(squash(id.cells[row]), "total"))
		switch {
		case (labelled || likely) && sums(row):
			t.notes = append(t.notes, note{text: t.place(row) + " is the sum of the other rows, and was left out", omitted: Omission{"rows of totals", 1}})
			return row, nil
		case labelled && !amounts[row].absent:
			return -1, refuse(ErrAmbiguous, "%s: looks like a row of totals, but is not the sum of the other rows: remove it, or rename the party", t.place(row))
		}
	}
	if t.rows > 3 && sums(last) {
		t.notes.add("%s equals the sum of the other rows, and was kept as a party: remove it if it is a total", t.place(last))
	}
	return -1, nil
}
