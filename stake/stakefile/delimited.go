package stakefile

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// readTable reads a text table, or a list of numbers.
func readTable(text string, opts Options) (*page, error) {
	l, body, err := findLayout(text, opts)
	if errors.Is(err, ErrFormat) {
		return nil, err
	}
	var p *page
	if err == nil {
		p, err = l.read(body, opts)
	}
	if settled := l.named && (err == nil || l.separator >= 0) || err == nil && l.start == 0; settled || errors.Is(err, ErrTooLarge) {
		return p, err
	}
	// It failed, or it skipped lines at the top that no telling header vouches for.
	// Spaces may set off cells that no one separator explains.
	loose, ok := alignedRows(text)
	if skippedRows := l.header < 0 && l.start > 0; !ok && (skippedRows || !errors.Is(err, ErrAmbiguous)) {
		loose, ok = raggedRows(text)
	}
	if !ok {
		return p, err
	}
	return loose.read(opts)
}

// read reads the text in this layout.
func (l layout) read(text string, opts Options) (*page, error) {
	t, err := l.table(text)
	if err != nil {
		return nil, err
	}
	p, err := t.page(opts)
	if err != nil {
		return nil, err
	}
	// What stands above the data must not be a row of it that went wrong.
	at := p.column - 1
	for i, r := range l.sample[:l.start] {
		if r.filled() > len(t.columns) || len(r.cells) <= at || isComment(r) || i == l.header && l.named {
			continue
		}
		if cell := r.cells[at]; brokenAmount(cell) && (r.filled() >= l.width || i == l.header) {
			return nil, refuse(ErrAmount, "line %d: %s is neither a column's name nor an amount below the header: correct or remove the line", r.line, quote(cell))
		}
	}
	if l.header < 0 && l.opensWithTitle() {
		return nil, mayBeTitle(l.sample[l.start])
	}
	return p, nil
}

func mayBeTitle(r record) error {
	return refuse(ErrAmbiguous, "line %d: %s may be a title or a party: remove the line, or put a header above the parties", r.line, quote(strings.Join(r.cells, " ")))
}

var titleWord = regexp.MustCompile(`(?i)\b(epoch|era|height|report|distribution|snapshot|export(ed)?|as of|stakes?:?$)\b`)

// opensWithTitle reports whether the first row of a table with no header could be
// a title that ends in a number, as "Epoch 500" does: by its words, or by
// standing apart.
func (l layout) opensWithTitle() bool {
	rows := l.sample[l.start:]
	if len(rows) < 2 || isNumber(rows[0].cells[0]) {
		return false
	}
	worded := func(r record) bool { return slices.ContainsFunc(r.cells, titleWord.MatchString) }
	return worded(rows[0]) && !worded(rows[1]) ||
		len(rows) > 3 && rows[1].line > rows[0].line+1 && rows[3].line == rows[1].line+2
}

// brokenAmount reports whether a cell was more likely meant as an amount than as a word.
func brokenAmount(cell string) bool {
	return isNumber(cell) || cell != "" && strings.ContainsAny(cell[:1], numerals+"-+.#?") && !strings.Contains(cell, " ") ||
		slices.Contains([]string{"nan", "na", "null", "none", "inf", "infinity", "undefined"}, squash(cell))
}

func isComment(r record) bool {
	return r.cells[0] == "#" || strings.HasPrefix(r.cells[0], "# ") || strings.HasPrefix(r.cells[0], "//")
}

// table reads all rows.
func (l layout) table(text string) (*table, error) {
	var lines []int
	t := &table{short: map[int]bool{}, place: func(row int) string { return "line " + strconv.Itoa(lines[row]) }}
	if l.separator == ',' {
		t.mark = DecimalPoint
	}
	var header record
	width := l.width
	if l.header >= 0 {
		header = l.sample[l.header]
		width = header.filled()
	} else if l.separator >= 0 {
		width = max(width, len(l.sample[l.start].cells))
	}
	if l.header >= 0 && len(header.cells) >= l.width {
		width = max(width, l.width) // the last columns have no name
	}
	if width > maxColumns {
		return nil, errTooManyCells
	}
	for i, name := range pad(slices.Clone(header.cells[:min(len(header.cells), width)]), width) {
		t.columns = append(t.columns, newColumn(strings.TrimPrefix(name, "# "), i+1))
	}

	var above, comments, headers, short, previous int
	unfinished := lineAt(text, len(text)) // a short row here means that the file was cut
	for r, err := range l.separator.records(text) {
		switch {
		case err != nil:
			return nil, err
		case above < l.start:
			above++
			continue
		case l.header >= 0 && slices.Equal(r.cells, header.cells):
			headers++
			continue
		case isComment(r) && (r.filled() != l.width || !r.hasNumber()):
			comments++
			continue
		case r.filled() > width:
			return nil, refuse(ErrAmount, "line %d: has %d cells where the table has %d: quote a cell that holds the separator", r.line, r.filled(), width)
		case len(r.cells) < width && (l.separator < 0 || len(r.cells) < previous && r.line == unfinished):
			return nil, refuse(ErrAmount, "line %d: has %d of the table's %d cells, starting with %s", r.line, len(r.cells), width, quote(r.cells[0]))
		case t.rows == MaxParties:
			return nil, errTooManyRows
		case t.rows*width > maxCells:
			return nil, errTooManyCells
		case len(r.cells) < width:
			t.short[t.rows] = true
		}
		if len(r.cells) < l.width {
			short++
		}
		for i, cell := range pad(r.cells[:min(len(r.cells), width)], width) {
			t.columns[i].cells = append(t.columns[i].cells, cell)
		}
		lines, previous = append(lines, r.line), len(r.cells)
		t.rows++
	}
	if l.header >= 0 {
		above--
	}
	t.notes.count(above, "title rows above the table, skipped")
	t.notes.count(comments, "comment lines, skipped")
	t.notes.count(headers, "repeats of the header, skipped")
	t.notes.count(short, "rows with fewer cells than the others")
	return t, nil
}
