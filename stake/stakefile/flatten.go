package stakefile

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// scalar returns a value as a cell, if it is one. Numbers keep their digits,
// and {"numerator": 1, "denominator": 3} is a number too.
func scalar(v gjson.Result) (string, bool) {
	switch v.Type {
	case gjson.String:
		return trim(v.Str), true
	case gjson.Null:
		return "", true
	case gjson.JSON:
		if len(v.Raw) > 4*maxDigits || !v.IsObject() || !strings.Contains(v.Raw, "denominator") {
			return "", false
		}
		top, bottom := v.Get("numerator"), v.Get("denominator")
		return strings.Trim(top.Raw, `"`) + "/" + strings.Trim(bottom.Raw, `"`), top.Exists() && bottom.Exists()
	}
	return v.Raw, true
}

// flatten makes a table of JSON rows. A nested field gets a dotted name, the
// key of a keyed row is its id, and fields that mean nothing here are dropped.
func (s *search) flatten(path string, rows func(yield func(key, row gjson.Result) bool)) (*table, error) {
	var offsets []int
	t := &table{path: path, mark: DecimalPoint, strict: true}
	t.place = func(row int) string {
		return fmt.Sprintf("line %d (entry %d)", lineAt(s.text, offsets[row]), row+1)
	}
	f := flattener{search: s, table: t, bySlot: map[string]*column{}}
	var keys []string
	for key, row := range rows {
		if t.rows == MaxParties {
			return nil, errTooManyRows
		}
		if offsets = append(offsets, row.Index); key.Type == gjson.String {
			keys = append(keys, trim(key.Str))
		}
		if cell, ok := scalar(row); ok {
			f.setPlace(0, cell)
		} else if row.IsObject() || keys == nil || isKey(key.Str) && isTuple(row) {
			f.addFields(row, "", 1)
		}
		if t.rows++; f.err != nil {
			return nil, f.err
		}
	}
	for _, c := range t.columns {
		c.cells = pad(c.cells, t.rows)
	}
	if keys != nil && len(t.columns) > 0 {
		t.columns = append(t.columns, &column{name: keyColumn, number: len(t.columns) + 1, cells: keys})
	}
	return t, nil
}

// A flattener fills the last row of a table.
type flattener struct {
	search *search
	table  *table
	bySlot map[string]*column // nil for a field that is dropped
	err    error
}

func (f *flattener) addFields(object gjson.Result, prefix string, depth int) {
	const deepest = 3
	for key, value := range object.ForEach {
		name := prefix + key.Str
		switch cell, isScalar := scalar(value); {
		case f.err != nil:
			return
		case isScalar && object.IsArray():
			f.setPlace(int(key.Num), cell)
		case isScalar && key.Str != "":
			if c := f.set(name, name, cell, false); c != nil && value.Type == gjson.Null {
				c.hasUnknown = true
			}
		case !isScalar:
			cells, whole := condense(key.Str, value)
			for _, c := range cells {
				f.set(name+c.suffix, name+c.suffix, c.text, c.ifAsked)
			}
			if !whole && value.IsObject() && depth < deepest {
				f.addFields(value, name+".", depth+1)
			}
		}
	}
}

// setPlace fills a column that has no name.
func (f *flattener) setPlace(place int, cell string) {
	f.set("\x00"+strconv.Itoa(place), "", cell, false)
}

// set fills a cell and returns its column, or nil if the field is dropped. A field's first cell decides that.
func (f *flattener) set(slot, name, cell string, ifAsked bool) *column {
	t := f.table
	c, seen := f.bySlot[slot]
	if !seen {
		room := len(f.bySlot) < maxColumns
		if name == "" || f.search.asks(t.path, name) || !ifAsked && (isTelling(name) || isStatus(cell)) {
			c = newColumn(name, len(t.columns)+1)
			t.columns = append(t.columns, c)
		} else if room && isNumber(cell) {
			t.dropped = append(t.dropped, name)
		}
		if c != nil || room {
			f.bySlot[slot] = c
		}
	}
	switch {
	case c == nil:
	case len(c.cells) <= t.rows:
		c.cells = append(pad(c.cells, t.rows), cell)
	case c.cells[t.rows] != cell:
		f.err = refuse(ErrAmbiguous, "%s: has the field %s twice, with different values", t.place(t.rows), c)
	}
	if len(t.columns) > maxColumns || f.search.cells+len(t.columns)*t.rows > maxCells {
		f.err = errTooManyCells
	}
	return c
}

// keyColumn names the keys of an object whose members are the rows.
const keyColumn = "(key)"

func pad(cells []string, size int) []string {
	return append(cells, make([]string, size-len(cells))...)
}

// isTelling reports whether a field's name says that it may bear on the stake, or name a party.
func isTelling(name string) bool {
	m := meaningOf(name)
	return m != unknown && m != notStake || idRank(name) >= 0 || markerOf(name) != noMarker || namesMoment(name) ||
		slices.Contains(unitNames, squash(leaf(name))) || slices.Contains(perhapsDelegated, squash(name))
}

// asks reports whether an option names a field.
func (s *search) asks(path, name string) bool {
	asked := func(field string) bool {
		return field != "" && (endsWithPath(path+"."+name, field) || squash(name) == squash(field))
	}
	return asked(s.opts.StakeField) || slices.ContainsFunc(splitSum(s.opts.StakeField), asked) || asked(s.opts.IDField)
}
