package stakefile

import (
	"regexp"
	"slices"
	"strings"
)

// A raggedShape is that of lines with single spaces in which one cell is free text, as in
// "key 4000 Ash Node": so many words before that text are cells, and so many after it.
type raggedShape struct {
	before, after int
	amount        int // the place of a word that is a number: from the start, or if negative from the end
}

// separated matches a line with a separator other than spaces. A comma between thousands is none.
var separated = regexp.MustCompile(`[\t;|]|,(\D|\d{0,2}(\D|$)|\d{4})`)

// raggedRows reads such lines. It declines wherever the free text could be part of a number.
func raggedRows(text string) (t looseTable, ok bool) {
	lines := contentLines(text)
	var sample [][]string
	delimited := 0
	for _, l := range lines[:min(len(lines), sampleRows)] {
		words := strings.Fields(l.text)
		if keyed := len(words) > 1 && isKey(words[0]) && isNumber(words[1]); !keyed && separated.MatchString(l.text) {
			delimited++
		}
		if slices.ContainsFunc(words, isNumber) {
			sample = append(sample, words)
		}
	}
	shape, ok := findShape(sample)
	if !ok || nearlyEvery(delimited, min(len(lines), sampleRows)) {
		return t, false
	}

	// Above the first party there may be titles, and a header.
	start := slices.IndexFunc(lines, func(l numberedLine) bool {
		words := strings.Fields(l.text)
		return isKey(words[0]) || shape.fits(words) && !raggedTitle.MatchString(l.text)
	})
	if start < 0 || start > maxTitleRows {
		return t, false
	}
	for i, l := range lines[:start] {
		words := strings.Fields(l.text)
		if i == start-1 && !slices.ContainsFunc(words, isNumber) && len(words) >= shape.before+shape.after && !shape.isTitle(words) {
			shape.before = max(shape.before, len(words)-1-shape.after)
			t.rows = append(t.rows, record{l.number, shape.cut(words)})
		} else if slices.ContainsFunc(words, brokenAmount) && !raggedTitle.MatchString(l.text) {
			return t, false
		}
	}
	headed := len(t.rows) > 0
	t.notes.count(start-len(t.rows), "title rows above the table, skipped")

	widths, numeric, suffixed, doubted := map[int]bool{}, 0, 0, false
	for i, l := range lines[start:] {
		words := strings.Fields(l.text)
		switch touches, certain := shape.touchesNumber(words); {
		case certain, len(words) < shape.before+shape.after && shape.after > 0:
			return t, false
		case touches:
			numeric++
		}
		if at := shape.before; at > 0 && at < len(words)-shape.after && isMagnitude(words[at]) {
			if suffixed++; mayShorten(words[at-1]) && !doubted {
				t.notes.doubt("line %d: in %s, only the number was taken for the amount: write it out if more is meant", l.number, quote(words[at-1]+" "+words[at]))
				doubted = true
			}
		}
		if i > 0 {
			widths[len(words)] = true
		}
		t.rows = append(t.rows, record{l.number, shape.cut(words)})
	}
	first := lines[start]
	if words := strings.Fields(first.text); len(widths) < 2 && widths[len(words)] {
		return t, false // the lines are not ragged
	} else if len(widths) < 2 && !headed && !isKey(words[0]) {
		t.err = mayBeTitle(record{first.number, words})
	}
	return t, 2*suffixed <= len(t.rows) && numeric <= max(len(t.rows)/strayShare, min(len(t.rows)/4, 1))
}

var raggedTitle = regexp.MustCompile(`(?i)^(top|total|generated|mainnet|testnet)\b|` + titleWord.String())

// isKey reports whether a word is too long to be anything but a key or an address.
func isKey(word string) bool { return len(word) >= 26 && !isNumber(word) }

// nearlyEvery leaves room for a title, and for a few faulty rows, which are then named.
func nearlyEvery(count, of int) bool { return 4*count >= 3*of }

// findShape looks for the numbers that nearly all lines have at the same place.
func findShape(sample [][]string) (shape raggedShape, ok bool) {
	if len(sample) < 2 {
		return shape, false
	}
	count := func(test func(words []string) bool) (n int) {
		for _, words := range sample {
			if test(words) {
				n++
			}
		}
		return n
	}
	for i := 0; nearlyEvery(count(func(w []string) bool { return i < len(w) }), len(sample)); i++ {
		if nearlyEvery(count(func(w []string) bool { return i < len(w) && isNumber(w[i]) }), len(sample)) {
			shape.before, shape.amount = i+1, i
		} else if i == shape.before && i > 0 && count(func(w []string) bool { return i < len(w) && isStatus(w[i]) }) == len(sample) {
			shape.before++
		}
	}
	for nearlyEvery(count(func(w []string) bool {
		at := len(w) - 1 - shape.after
		return at >= shape.before && isNumber(w[at])
	}), len(sample)) {
		shape.after, shape.amount = shape.after+1, -1
	}
	// Where most names are one word, a number at the end also seems to have a place from the start.
	atEnd := count(func(w []string) bool { return isNumber(w[len(w)-1]) })
	if shape.after == 0 && shape.before > 1 && atEnd > count(shape.fits) {
		shape = raggedShape{after: 1, amount: -1}
	}
	return shape, shape.before+shape.after > 0
}

func (s raggedShape) fits(words []string) bool {
	return len(words) >= s.before+s.after && isNumber(words[(s.amount+len(words))%len(words)])
}

// isTitle reports whether words above the rows are a sentence on stake, and no header.
func (s raggedShape) isTitle(words []string) bool {
	at := (s.amount + len(words)) % len(words)
	return !namesStake(words[at]) && raggedTitle.MatchString(strings.Join(words, " "))
}

func (s raggedShape) cut(words []string) []string {
	words = pad(words, max(len(words), s.before+s.after))
	end := len(words) - s.after
	return slices.Concat(words[:s.before], []string{strings.Join(words[s.before:end], " ")}, words[end:])
}

// touchesNumber reports whether the free text has a number or a magnitude next to a cell,
// and whether the two surely could be one amount, as in "12 000".
func (s raggedShape) touchesNumber(words []string) (touches, certain bool) {
	end := len(words) - s.after
	if s.before >= end {
		return false, false
	}
	grouped := func(a, b string) bool { return isNumber(a) && isNumber(b) && isNumber(a+" "+b) }
	if s.before > 0 {
		next := words[s.before]
		touches, certain = isNumber(next) || isMagnitude(next) && mayShorten(words[s.before-1]), grouped(words[s.before-1], next)
	}
	if s.after > 0 {
		touches, certain = touches || isNumber(words[end-1]), certain || grouped(words[end-1], words[end])
	}
	return touches, certain
}

// mayShorten reports whether a number is likely to stand before a magnitude, as 2500 is not.
func mayShorten(number string) bool {
	whole, _ := cutDigits(number)
	return len(whole) <= 3
}
