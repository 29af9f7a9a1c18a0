// Package stakefile reads a stake distribution from what a chain's tools print:
// tables, lists of numbers or JSON, plain or gzipped, in the encodings and
// number formats of Windows and spreadsheets. It yields the SD of the master
// index.
//
// The format is found from the content. Amounts are read exactly. Where a file
// could mean two different distributions it is refused with [ErrAmbiguous], and
// the message names the option that decides. Addresses in a file are never
// dialled or resolved.
package stakefile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/stakemesh/stakemesh/stake"
)

// The reasons for refusing a file. A message also names the file and the place.
var (
	// ErrFormat reports a file in which no list of parties with stake is found.
	ErrFormat = errors.New("not a stake file")
	// ErrAmount reports a row with a negative, missing or unreadable amount.
	ErrAmount = errors.New("bad amount")
	// ErrAmbiguous reports a file with more than one reading.
	ErrAmbiguous = errors.New("ambiguous stake file")
	// ErrPartial reports pages of a reply that are missing or given twice.
	ErrPartial = errors.New("incomplete stake file")
	// ErrTooLarge reports a file beyond the limits: [MaxParties] rows, or 256 MiB
	// unpacked for all sources together.
	ErrTooLarge = errors.New("stake file too large")
)

// refusal is one of the errors above, in words that fit the case.
type refusal struct {
	kind error
	text string
}

func (r *refusal) Error() string { return r.text }
func (r *refusal) Unwrap() error { return r.kind }

func refuse(kind error, format string, args ...any) error {
	return &refusal{kind, fmt.Sprintf(format, args...)}
}

// Decimal is the mark between the whole part of a number and its fraction.
type Decimal byte

// The decimal marks. The other one may then group thousands.
const (
	DecimalPoint Decimal = '.'
	DecimalComma Decimal = ','
)

// Options settles what a file leaves open. The zero value finds everything from
// the content. Messages call the fields --stake-field, --id-field and --decimal.
type Options struct {
	// StakeField is a column's name or its number from 1. In JSON it is a field,
	// a list, or both, as in "next_validators.stake". "a+b" is the sum of two.
	StakeField string
	// IDField is the column or field that names a party.
	IDField string
	// Decimal says how to read an amount such as 1,234.
	Decimal Decimal
	// Top, if positive, keeps only that many of the largest parties.
	Top int
}

// Source is a file, or one page of a reply.
type Source struct {
	Name   string // for messages
	Reader io.Reader
}

// Result is what was read.
type Result struct {
	Distribution *stake.Distribution
	// Total is the exact stake of the parties, in the file's unit. The
	// distribution holds the same shares, scaled to 64-bit integers.
	Total string
	// StakeField and IDField name what was used, in the first source. IDField is
	// empty if the parties have no names: they are then numbered in file order.
	StakeField, IDField string
	// Notes says what was left out, summed or rescaled, with counts.
	Notes []string
	// LeftOut counts the rows that are not in the distribution. Each kind has a note too.
	LeftOut []Omission
	// Warnings says why the result is implausible, as when one party holds nearly
	// all stake. The file may then hold something else than the user thinks.
	Warnings []string
}

// ReadFiles reads the files at the paths, as [Read] does.
func ReadFiles(opts Options, paths ...string) (*Result, error) {
	sources := make([]Source, len(paths))
	for i, path := range paths {
		f, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer f.Close()
		sources[i] = Source{path, f}
	}
	return Read(opts, sources...)
}

// Read reads one distribution from the sources, which it joins as pages.
func Read(opts Options, sources ...Source) (*Result, error) {
	if opts.Decimal != 0 && opts.Decimal != DecimalPoint && opts.Decimal != DecimalComma {
		return nil, refuse(ErrFormat, "%q is not a decimal mark", rune(opts.Decimal))
	}
	if len(sources) == 0 {
		return nil, refuse(ErrFormat, "no stake file was given")
	}
	var pages []*page
	var names []string
	var remarks notes
	room, rows := maxSize, 0
	for _, s := range sources {
		found, n, err := readSource(s.Reader, opts, &room)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s.Name, err)
		}
		for _, p := range found {
			rows += len(p.amounts)
			n = append(n, p.notes...)
		}
		if rows > MaxParties {
			return nil, fmt.Errorf("%s: %w", s.Name, errTooManyRows)
		}
		for _, remark := range n {
			if len(sources) > 1 {
				remark.text = s.Name + ": " + remark.text
			}
			remarks = append(remarks, remark)
		}
		pages, names = append(pages, found...), append(names, s.Name)
	}
	r, err := join(pages, opts.Top, remarks)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", strings.Join(names, ", "), err)
	}
	return r, nil
}

func readSource(r io.Reader, opts Options, room *int) ([]*page, notes, error) {
	if r == nil {
		return nil, nil, refuse(ErrFormat, "has no reader")
	}
	var n notes
	text, err := readText(r, room, &n)
	if err != nil {
		return nil, nil, err
	}
	if looksLikeJSON(text) {
		pages, err := readJSON(text, opts)
		if errors.Is(err, ErrFormat) && slices.Contains(n.texts(), legacyNote) {
			// In Shift JIS and Big5, half of a character may be a backslash.
			err = fmt.Errorf("%w (the file is in a legacy code page: save it as UTF-8)", err)
		}
		return pages, n, err
	}
	p, err := readTable(withoutSummary(text, &n), opts)
	return []*page{p}, n, err
}

// quote shows a user's text in a message: short, and with no control character.
func quote(text string) string { return quoteUpTo(60, text) }

// quotePath is quote for a JSON path, which the user may have to type whole.
func quotePath(path string) string { return quoteUpTo(200, path) }

func quoteUpTo(most int, text string) string {
	if runes := []rune(text[:min(len(text), utf8.UTFMax*(most+1))]); len(runes) > most {
		text = string(runes[:most]) + "…"
	}
	return fmt.Sprintf("%q", text)
}
