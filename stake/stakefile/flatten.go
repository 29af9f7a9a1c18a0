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
	byName := map[string]*column{} // nil for a field that is dropped
	var err error
	set := func(slot, name, cell string) {
		c, seen := byName[slot]
		if !seen && (name == "" || s.wanted(path, name) || isStatus(cell)) {
			c = newColumn(name, len(t.columns)+1)
			t.columns = append(t.columns, c)
		} else if !seen && len(byName) < maxColumns && isNumber(cell) {
			t.dropped = append(t.dropped, name)
		}
		if !seen && (c != nil || len(byName) < maxColumns) {
			byName[slot] = c
		}
		switch {
		case c == nil:
		case len(c.cells) <= t.rows:
			c.cells = append(pad(c.cells, t.rows), cell)
		case c.cells[t.rows] != cell:
			err = refuse(ErrAmbiguous, "%s: has the field %s twice, with different values", t.place(t.rows), c)
		}
		if len(t.columns) > maxColumns || s.cells+len(t.columns)*t.rows > maxCells {
			err = errTooManyCells
		}
	}
	var fields func(object gjson.Result, prefix string, depth int)
	fields = func(object gjson.Result, prefix string, depth int) {
		for key, value := range object.ForEach {
			if err != nil {
				return
			}
			name := prefix + key.Str
			if cell, ok := scalar(value); ok && object.IsArray() {
				set("\x00"+strconv.Itoa(int(key.Num)), "", cell)
			} else if ok && key.Str != "" {
				set(name, name, cell)
			} else if cells := condense(key.Str, value); cells != nil {
				for _, c := range cells {
					set(name+c.suffix, name+c.suffix, c.text)
				}
			} else if value.IsObject() && depth < 3 {
				fields(value, name+".", depth+1)
			}
		}
	}

	var keys []string
	for key, row := range rows {
		if t.rows == MaxParties {
			return nil, errTooManyRows
		}
		if offsets = append(offsets, row.Index); key.Type == gjson.String {
			keys = append(keys, trim(key.Str))
		}
		if cell, ok := scalar(row); ok {
			set("\x000", "", cell)
		} else if row.IsObject() || keys == nil || isKey(key.Str) && isTuple(row) {
			fields(row, "", 1)
		}
		if t.rows++; err != nil {
			return nil, err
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

// keyColumn names the keys of an object whose members are the rows.
const keyColumn = "(key)"

func pad(cells []string, size int) []string {
	return append(cells, make([]string, size-len(cells))...)
}

func (s *search) wanted(path, name string) bool {
	asked := func(field string) bool {
		return field != "" && (endsWithPath(path+"."+name, field) || squash(name) == squash(field))
	}
	m := meaningOf(name)
	return m != unknown && m != notStake || idRank(name) >= 0 || markerOf(name) != noMarker || namesMoment(name) ||
		slices.Contains(unitNames, squash(leaf(name))) ||
		asked(s.opts.StakeField) || slices.ContainsFunc(splitSum(s.opts.StakeField), asked) || asked(s.opts.IDField)
}
