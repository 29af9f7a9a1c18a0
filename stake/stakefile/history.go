package stakefile

import (
	"slices"
	"strings"
)

// momentNames name a column that says when a row's stake held.
var momentNames = strings.Fields("epoch epochno epochnumber era cycle date day")

func namesMoment(name string) bool { return slices.Contains(momentNames, squash(name)) }

// checkOneMoment refuses rows that are a history of stake, and not its distribution at one time.
// The parties are those of the rows, in the same order.
func (t *table) checkOneMoment(id *column, rows []int, parties []string) error {
	for _, when := range t.where(func(c *column) bool { return c != id && namesMoment(c.name) }) {
		first, again, isHistory := secondMoment(when, rows, parties, id != nil)
		switch {
		case !isHistory:
		case id != nil:
			return refuse(ErrAmbiguous, "%s: %s is listed for %s %s and for %s: keep the rows of one, or remove that column to have them summed",
				t.place(again), quote(id.cells[again]), when, quote(when.cells[first]), quote(when.cells[again]))
		case len(rows) > 2:
			return refuse(ErrFormat, "has one row for each %s and names no parties, so it is a series in time: export the parties with their stake, or pass --id-field %s if the rows are parties",
				when, t.option(when))
		}
	}
	return nil
}

// secondMoment finds the first party that has rows of two moments. Rows are no history if any
// party has two rows of one moment, as in a list of delegations. Without ids, all are one party.
func secondMoment(when *column, rows []int, parties []string, hasIDs bool) (first, again int, found bool) {
	firstOf, seen := map[string]int{}, map[[2]string]bool{}
	for i, row := range rows {
		party := parties[i]
		if hasIDs && party == "" {
			continue
		}
		entry := [2]string{party, when.cells[row]}
		if seen[entry] {
			return 0, 0, false
		}
		seen[entry] = true
		if earlier, listed := firstOf[party]; !listed {
			firstOf[party] = row
		} else if !found {
			first, again, found = earlier, row, true
		}
	}
	return first, again, found
}
