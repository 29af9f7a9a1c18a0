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
		coefficient gini date generated exported updated`)
	stakeLabelWords = strings.Fields("stake staked active bonded voting power amount")
	labelWords      = strings.Fields("block number of last at on current nakamoto")

	totalLabels = strings.Fields("total totals sum grandtotal subtotal totalstake gesamt summe gesamtsumme totale totaal somme suma итого 合計 合计")

	// labelledFigure matches a line of words and then one value, such as "Epoch: 512" or "Total,8 SOL,".
	labelledFigure = regexp.MustCompile(`^[\s"|*]*(\pL+(?: \pL+)*)[\s"*:;,|]+\d[-\d.,:/ TZ%]*\pL*[\s"*;,|]*$`)
)

// maxLabelSize spares longer texts, such as addresses, the splitting into words.
const maxLabelSize = 40

func isSummaryLabel(text string) bool {
	if len(text) > maxLabelSize || strings.ContainsAny(text, numerals) {
		return false
	}
	words := anyWord.FindAllString(strings.ToLower(text), -1)
	return slices.ContainsFunc(words, func(w string) bool { return slices.Contains(summaryWords, w) }) &&
		!slices.ContainsFunc(words, func(w string) bool {
			return !slices.Contains(summaryWords, w) && !slices.Contains(stakeLabelWords, w) && !slices.Contains(labelWords, w)
		})
}

// isTotalLabel reports whether a text is such as "Sum". At the top or the end of a
// table, a longer one such as "Total staked" counts too.
func isTotalLabel(text string, atEdge bool) bool {
	if len(text) > maxLabelSize {
		return false
	}
	label := squash(text)
	return slices.Contains(totalLabels, label) || atEdge && strings.HasPrefix(label, "total") && !strings.ContainsAny(label, numerals) &&
		!slices.ContainsFunc(wordsOf(text)[1:], func(w string) bool { return !slices.Contains(stakeLabelWords, w) })
}

// withoutSummary drops the last lines of a text if a blank line sets them apart from the rows, and
// each has a label of its own, such as "Epoch". A total stays, on its line, to be checked against the rows.
func withoutSummary(text string, n *notes) string {
	isEmpty := func(line string) bool { return strings.Trim(line, " \t\n,;") == "" }
	var labels []string
	rest, line := cutLastLine(text)
	kept, apart := "", false
	for range maxSummaryLines {
		m := labelledFigure.FindStringSubmatch(line)
		if isEmpty(line) || m != nil && isTotalLabel(m[1], true) {
			kept = line + kept
		} else if m != nil && isSummaryLabel(m[1]) && !slices.Contains(labels, m[1]) {
			kept, labels = "\n"+kept, append(labels, m[1])
		} else {
			break
		}
		apart = isEmpty(line)
		rest, line = cutLastLine(rest)
	}
	// The line is now the last row. If the one above it is blank too, blank lines set nothing apart.
	if _, above := cutLastLine(rest); len(labels) == 0 || !apart || isEmpty(above) || !strings.ContainsAny(line, numerals) {
		return text
	}
	slices.Reverse(labels)
	n.omit(len(labels), "lines of summary below the table ("+listOf(quoteAll(labels))+")")
	return rest + line + kept
}

func cutLastLine(text string) (rest, line string) {
	start := strings.LastIndexByte(strings.TrimSuffix(text, "\n"), '\n') + 1
	return text[:start], text[start:]
}

// doubtLastRows warns of a summary that no blank line sets apart.
func (t *table) doubtLastRows(ids []string) {
	if len(ids) > 0 && !t.strict && isSummaryLabel(ids[len(ids)-1]) {
		t.notes.doubt("the row %s was counted as a party: remove it, and any like it, if it sums up the table", quote(ids[len(ids)-1]))
	}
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
			return c != nil && isTotalLabel(c.cells[row], row == 0 || row == last)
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
