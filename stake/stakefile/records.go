package stakefile

import (
	"encoding/csv"
	"errors"
	"io"
	"iter"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// separator is what stands between the cells of a line: a character, or one of these.
type separator rune

const (
	wideSpace separator = -1 - iota // two spaces or more, so that names may hold one
	anySpace
	wholeLine
)

// separators lists those that are tried, the least likely to be an accident first.
var separators = []separator{'\t', ';', '|', ',', wideSpace, anySpace}

// record is one row of a text table.
type record struct {
	line  int
	cells []string
}

// filled returns the number of cells up to the last that is not empty.
func (r record) filled() int {
	n := len(r.cells)
	for n > 0 && r.cells[n-1] == "" {
		n--
	}
	return n
}

func (r record) hasNumber() bool { return slices.ContainsFunc(r.cells, isNumber) }

var (
	wideGap = regexp.MustCompile(`[ \x{a0}]*\t\s*|\s{2,}`)
	// ornament is a ruled line, a shell's prompt, or the row count that a database shell or pandas prints.
	ornament = regexp.MustCompile(`^([-=+|:_─-╿\s]*[-=_─━═]{2}[-=+|:_─-╿\s]*|\(\d+ rows?\)|\[\d+ rows x \d+ columns\]|\$)$`)
)

// blank reports whether a record holds no data: it is empty, or ornament.
func (r record) blank() bool {
	return !slices.ContainsFunc(r.cells, func(cell string) bool {
		first, _ := utf8.DecodeRuneInString(cell)
		mayBeOrnament := strings.ContainsRune("-=+|:_([$", first) || '─' <= first && first <= '╿'
		return cell != "" && (!mayBeOrnament || !ornament.MatchString(cell))
	})
}

// records splits text into the records that are not blank. An error ends them.
func (s separator) records(text string) iter.Seq2[record, error] {
	if s < 0 {
		return s.lines(text)
	}
	return func(yield func(record, error) bool) {
		reader := csv.NewReader(strings.NewReader(text))
		reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = rune(s), -1, s != '\t'
		// Tools that print tabs or bars do not quote, and people type 5" in names.
		reader.LazyQuotes = true
		for start := 0; ; start = int(reader.InputOffset()) {
			cells, err := reader.Read()
			if errors.Is(err, io.EOF) {
				return
			}
			if err != nil {
				yield(record{}, refuse(ErrFormat, "%v", err))
				return
			}
			r := record{cells: cells}
			r.line, _ = reader.FieldPos(0)
			// A stray quote must not swallow the rows after it, so a record
			// that spans lines has to be quoted by the book.
			if slices.ContainsFunc(cells, func(cell string) bool { return strings.Contains(cell, "\n") }) {
				strict := csv.NewReader(strings.NewReader(text[start:reader.InputOffset()]))
				strict.Comma, strict.TrimLeadingSpace = reader.Comma, reader.TrimLeadingSpace
				if _, err := strict.Read(); err != nil {
					yield(record{}, refuse(ErrFormat, "line %d: a quotation mark opens a cell and does not close it", r.line))
					return
				}
			}
			for i, cell := range cells {
				cells[i] = trim(cell)
			}
			if !r.blank() && !yield(r, nil) {
				return
			}
		}
	}
}

func (s separator) lines(text string) iter.Seq2[record, error] {
	return func(yield func(record, error) bool) {
		number := 0
		for line := range strings.Lines(text) {
			number++
			r := record{number, []string{trim(line)}}
			if r.blank() {
				continue
			}
			switch line = r.cells[0]; s {
			case wideSpace:
				r.cells = wideGap.Split(line, maxColumns+1)
			case anySpace:
				r.cells = nil
				for cell := range strings.FieldsFuncSeq(line, func(r rune) bool { return r == ' ' || r == '\t' }) {
					if r.cells = append(r.cells, cell); len(r.cells) > maxColumns {
						break
					}
				}
			default: // a spreadsheet pads a single column to the sheet's width
				r.cells[0] = strings.TrimRight(line, ",;\t ")
			}
			for i, cell := range r.cells {
				if len(cell) > 1 && cell[0] == '"' && strings.IndexByte(cell[1:], '"') == len(cell)-2 {
					r.cells[i] = trim(cell[1 : len(cell)-1])
				}
			}
			if !r.blank() && !yield(r, nil) {
				return
			}
		}
	}
}
