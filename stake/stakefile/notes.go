package stakefile

import (
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/stake"
)

// Omission is a kind of row that is in a file and not in its distribution.
type Omission struct {
	What  string // such as "rows with zero stake"
	Count int
}

// A note is one thing that the user should know about a reading.
type note struct {
	text    string
	omitted Omission // zero unless the note is on rows that were left out
	warning bool     // it is a reason to doubt the result
}

type notes []note

func (n *notes) add(format string, args ...any) {
	*n = append(*n, note{text: fmt.Sprintf(format, args...)})
}

// count adds a note such as "comment lines, skipped: 3", unless there are none.
func (n *notes) count(count int, what string) {
	if count > 0 {
		n.add("%s: %d", what, count)
	}
}

// omit adds a note such as "rows with zero stake, left out: 3", unless there are none.
func (n *notes) omit(count int, what string) {
	if count > 0 {
		*n = append(*n, note{text: fmt.Sprintf("%s, left out: %d", what, count), omitted: Omission{what, count}})
	}
}

// doubt adds a warning.
func (n *notes) doubt(format string, args ...any) {
	*n = append(*n, note{text: fmt.Sprintf(format, args...), warning: true})
}

func (n notes) texts() []string { return n.only(false) }

func (n notes) warnings() []string { return n.only(true) }

func (n notes) only(warnings bool) (texts []string) {
	for _, note := range n {
		if note.warning == warnings {
			texts = append(texts, note.text)
		}
	}
	return texts
}

// omissions adds up what was left out of all pages, kind by kind.
func (n notes) omissions() (all []Omission) {
	for _, note := range n {
		o := note.omitted
		if i := slices.IndexFunc(all, func(earlier Omission) bool { return earlier.What == o.What }); i >= 0 {
			all[i].Count += o.Count
		} else if o.Count > 0 {
			all = append(all, o)
		}
	}
	return all
}

// doubts returns the reasons to suspect that a distribution is not the chain's stake.
func doubts(d *stake.Distribution, field string, leftOut []Omission) (warnings []string) {
	largest, equal := d.Holder(0), true
	for position := range d.Len() {
		h := d.Holder(position)
		if equal = equal && h.Stake == largest.Stake; h.Stake > largest.Stake {
			largest = h
		}
		if len(h.ID) < 20 && slices.Contains(restLabels, squash(string(h.ID))) {
			warnings = append(warnings, fmt.Sprintf("the row %s may stand for many parties, and was counted as one: export them all, or remove it", quote(string(h.ID))))
		}
	}
	advice := fmt.Sprintf("check that %s is the stake, or choose with --stake-field", quote(field))
	switch share := float64(largest.Stake) / float64(d.Total()); {
	case d.Len() == 1:
		warnings = append(warnings, fmt.Sprintf("one party, %s, holds all the stake: check that the file lists every party, each with an id of its own", quote(string(largest.ID))))
	case share >= nearlyAll:
		warnings = append(warnings, fmt.Sprintf("one party, %s, holds %.3g%% of the stake: %s", quote(string(largest.ID)), 100*share, advice))
	case equal && d.Len() >= manyEqual:
		warnings = append(warnings, fmt.Sprintf("all %d parties hold the same amount: %s", d.Len(), advice))
	}
	omitted := 0
	for _, o := range leftOut {
		omitted += o.Count
	}
	if omitted > mostOmitted*d.Len() {
		warnings = append(warnings, fmt.Sprintf("%d of %d rows were left out: %s", omitted, omitted+d.Len(), advice))
	}
	return warnings
}
