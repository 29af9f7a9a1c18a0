package stakefile

import (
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
	t.findMarkers()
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
	t.doubtLastRows(p.ids)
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

// agrees reports whether two lists give one distribution. A party alone always has the same share.
func (p *page) agrees(other *page) bool {
	return sameShares(p.amounts, other.amounts) && (len(p.amounts) > 1 || slices.Equal(p.ids, other.ids) && slices.Equal(p.amounts, other.amounts))
}
