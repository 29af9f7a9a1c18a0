package stakefile

import (
	"math"
	"regexp"
	"slices"
	"strings"
)

var (
	// summaryWords label a figure about the whole table. So that no party's name is taken for
	// a label, a label has one of these, and no other word but stakeLabelWords and labelWords.
	summaryWords = strings.Fields(`total totals epoch height validators pools count average mean median minimum maximum
		nakamoto gini date generated exported updated source`)
	stakeLabelWords = strings.Fields("stake staked active bonded voting power amount")
	labelWords      = strings.Fields("block number of last at on current coefficient")

	totalLabels = strings.Fields("total totals sum grandtotal subtotal totalstake gesamt summe gesamtsumme totale totaal somme suma итого 合計 合计")

	// leadingLabel matches the words with which a line starts, up to a number or a separator.
	leadingLabel = regexp.MustCompile(`^[\s"|*]*(\pL+(?: \pL+)*)(?:[\s"*:;,|]|$)`)
)

const maxLabelSize = 40

func isSummaryLabel(text string) bool {
	if len(text) > maxLabelSize || !hasWord(strings.ToLower(text), summaryWords) || strings.ContainsAny(text, numerals) {
		return false
	}
	words := anyWord.FindAllString(strings.ToLower(text), -1)
	return slices.ContainsFunc(words, func(w string) bool { return slices.Contains(summaryWords, w) }) &&
		!slices.ContainsFunc(words, func(w string) bool {
			return !slices.Contains(summaryWords, w) && !slices.Contains(stakeLabelWords, w) && !slices.Contains(labelWords, w)
		})
}

// isTotalLabel reports whether a text is such as "Sum" or "Total staked".
func isTotalLabel(text string) bool {
	if len(text) > maxLabelSize {
		return false
	}
	rest, isTotal := strings.CutPrefix(squash(text), "total")
	return slices.Contains(totalLabels, squash(text)) || isTotal && !strings.ContainsAny(rest, numerals) &&
		!slices.ContainsFunc(wordsOf(text)[1:], func(w string) bool { return !slices.Contains(stakeLabelWords, w) })
}

// withoutSummary drops the last lines of a text if a blank line sets them apart, and each has a
// label such as "Epoch". A total stays, on its line, to be checked against the rows.
func withoutSummary(text string) (table string, dropped int) {
	end, kept := len(text), ""
	rest, pending, pendingDropped := text, "", 0
	for range maxSummaryLines {
		start := strings.LastIndexByte(strings.TrimSuffix(rest, "\n"), '\n') + 1
		line := rest[start:]
		if rest = rest[:start]; start == 0 {
			break
		}
		label := leadingLabel.FindStringSubmatch(line)
		switch {
		case strings.Trim(line, " \t\n,;") == "":
			pending = line + pending
			end, kept, dropped = start, pending, pendingDropped
		case label != nil && isTotalLabel(label[1]):
			pending = line + pending
		case label != nil && isSummaryLabel(label[1]):
			pending, pendingDropped = "\n"+pending, pendingDropped+1
		default:
			rest = ""
		}
	}
	if dropped == 0 {
		return text, 0
	}
	return text[:end] + kept, dropped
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
			return c != nil && isTotalLabel(c.cells[row])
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
