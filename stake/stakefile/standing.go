package stakefile

import (
	"slices"
	"strings"
)

// A marker is a kind of column that says whether a validator takes part in consensus.
type marker int

const (
	noMarker     marker = iota
	statusMarker        // a word such as "active" or "exited"
	inMarker            // true if it takes part
	outMarker           // true if it does not
	lateMarker          // true if it is delinquent, and so still holds stake
	exitMarker          // the epoch in which it leaves Ethereum's set
	entryMarker         // and that in which it joins
	endMarker           // when it left, if it has
	vagueMarker         // it may say so, in a way that differs from chain to chain
)

// markerPrefixes may stand before a marker's name, in this order.
var markerPrefixes = strings.Fields("validator validation pool node staking bonding bond epos current info details status state flags is has")

var markers = map[string]marker{
	"status": statusMarker, "state": statusMarker, "activestatus": statusMarker,
	"active": inMarker, "bonded": inMarker, "elected": inMarker, "inactiveset": inMarker, "activeset": inMarker,
	"invalidatorset": inMarker, "deactivated": outMarker,
	"inactive": outMarker, "unbonded": outMarker, "exited": outMarker, "jailed": outMarker, "retired": outMarker, "tombstoned": outMarker,
	"chilled":    outMarker,
	"delinquent": lateMarker, "exitepoch": exitMarker, "activationepoch": entryMarker,
	"eligible": vagueMarker, "jailflags": vagueMarker, "jailedfrom": vagueMarker, "inactivityflag": vagueMarker,
	"isjobs": vagueMarker, "retiredepoch": endMarker, "retiredat": endMarker, "exitedat": endMarker, "deactivatedat": endMarker,
}

// groupNames name a column that sorts validators, perhaps by their status.
var groupNames = strings.Fields("set type kind category class group role flags tags")

func markerOf(name string) marker {
	s := squash(name)
	for _, prefix := range markerPrefixes {
		if markers[s] == noMarker {
			s = strings.TrimPrefix(s, prefix)
		}
	}
	if last := squash(leaf(name)); markers[s] == noMarker && (last == "status" || markers[last] == outMarker) {
		return markers[last]
	}
	return markers[s]
}

// findMarkers gives each column its marker. One that is named as the status outweighs hints at it.
func (t *table) findMarkers() {
	hasStatus := slices.ContainsFunc(t.columns, func(c *column) bool { return markerOf(c.name) == statusMarker })
	for _, c := range t.columns {
		switch c.marker = markerOf(c.name); {
		case hasStatus && (c.marker == exitMarker || c.marker == entryMarker || c.marker == endMarker):
			c.marker = noMarker
		case c.marker == statusMarker || !c.holdsStatuses():
		case c.name == "", isStatus(c.name):
			c.marker = statusMarker
		case hasStatus || c.marker != noMarker:
		case slices.Contains(groupNames, squash(c.name)) && slices.ContainsFunc(c.cells, isIn):
			c.marker = statusMarker
		case slices.ContainsFunc(c.cells, func(cell string) bool { return cell != "" && !isIn(cell) }):
			c.marker = vagueMarker // they may be those of something else
		}
	}
}

func (c *column) holdsStatuses() bool {
	return c.mostly(isStatus) && !slices.ContainsFunc(c.cells, func(cell string) bool { return cell != "" && !isStatus(cell) })
}

// isFlag reports whether the column says yes or no to whether a validator takes part.
// One named "bonded" may instead hold amounts, of which most are zero.
func (c *column) isFlag() bool {
	return (c.marker == inMarker || c.marker == outMarker) && c.mostly(isTruth) &&
		!slices.ContainsFunc(c.cells, func(cell string) bool { return !isTruth(cell) && isAmount(cell) })
}

// omitsNo reports whether an empty cell of a flag says no, as in Protocol Buffers and beside ticks.
func (t *table) omitsNo(c *column) bool {
	return !slices.ContainsFunc(c.cells, isNo) && (t.strict && !c.hasUnknown || c.mostly(func(cell string) bool { return squash(cell) == "" }))
}

// checkHeader refuses a header that is the first of the rows, taken for one as it has no number.
func (t *table) checkHeader() error {
	if t.strict || slices.ContainsFunc(t.columns, func(c *column) bool { return namesStake(c.name) && !isStatus(c.name) }) {
		return nil
	}
	for _, c := range t.columns {
		if isStatus(c.name) && c.marker == statusMarker && slices.Contains(c.cells, c.name) {
			return refuse(ErrAmount, "the row above %s has the status %s and no amount that can be read: correct it, or put a header above it", t.place(0), c)
		}
	}
	return nil
}

// farFuture is Ethereum's epoch for an event that is not planned.
const farFuture = "18446744073709551615"

// An exclusion is one reason for which rows do not count.
type exclusion struct {
	what    string
	applies func(row int) bool
}

// exclusions returns the ways in which the table marks validators as out of the set.
func (t *table) exclusions() (all []exclusion) {
	for _, c := range t.columns {
		switch m := c.marker; {
		case m == statusMarker:
			all = append(all, t.byStatus(c))
		case c.isFlag():
			omitsNo := t.omitsNo(c)
			all = append(all, exclusion{"validators that " + c.String() + " marks as not active", func(row int) bool {
				value, ok := truth(c.cells[row])
				return (ok || omitsNo && c.cells[row] == "") && value == (m == outMarker)
			}})
		case m == exitMarker && slices.Contains(c.cells, farFuture):
			all = append(all, exclusion{"validators that have exited or are about to", func(row int) bool { return allDigits(c.cells[row]) && c.cells[row] != farFuture }})
		case m == entryMarker:
			all = append(all, exclusion{"validators that are not yet active", func(row int) bool { return c.cells[row] == farFuture }})
		}
	}
	return all
}

func (t *table) byStatus(c *column) exclusion {
	const unbonded = "validators that are not bonded"
	if c.mostly(func(cell string) bool { return hasWord(squash(cell), []string{"bonded", "unbonding"}) }) {
		return exclusion{unbonded, func(row int) bool {
			status := statusOf(c.cells[row])
			return status != "bonded" && status != "active"
		}}
	}
	if t.find("tokens") != nil && c.mostly(allDigits) {
		// Older Cosmos replies give a number: bonded is the highest, 2 at first and later 3.
		bonded := max(slices.Max(c.cells), "2")
		t.notes.add("status %s was read as bonded", quote(bonded))
		return exclusion{unbonded, func(row int) bool { return c.cells[row] != bonded }}
	}
	out := map[string]bool{}
	for _, cell := range c.cells {
		if _, seen := out[cell]; !seen {
			in, known := standing(cell)
			out[cell] = known && !in
		}
	}
	return exclusion{"validators that are exited, pending or otherwise not active", func(row int) bool { return out[c.cells[row]] }}
}

// doubtStanding warns if the rows that were counted differ in a mark that is not understood.
func (t *table) doubtStanding(counted []int) {
	for _, c := range t.where(func(c *column) bool { return c.marker != noMarker }) {
		marks := c.distinct(counted)
		if len(marks) < 2 {
			continue
		}
		var strange []string
		switch c.marker {
		case vagueMarker, endMarker:
			t.notes.doubt("rows were counted whatever their %s says: remove those that are not active", c)
		case statusMarker:
			// A blank is usual where the column only points out those who are late.
			usual := !slices.ContainsFunc(marks, func(mark string) bool { return isIn(mark) && !hasWord(squash(mark), []string{"delinquent", "offline"}) })
			strange = slices.DeleteFunc(slices.Clone(marks), func(mark string) bool { return isKnownStatus(mark) || usual && isBlank(mark) })
			if len(strange) == len(marks) && strings.HasSuffix(squash(c.name), "state") { // it may be a place
				strange = nil
			}
		case inMarker, outMarker:
			if c.isFlag() || len(marks) == 2 && !c.mostly(isAmount) { // "Active" may head amounts too
				strange = slices.DeleteFunc(marks, func(mark string) bool { return isTruth(mark) || isBlank(mark) && c.marker == outMarker })
			}
		}
		if len(strange) > 0 {
			t.notes.doubt("rows whose %s is %s were counted: remove those that are not active", c, listOf(quoteAll(strange)))
		}
	}
}

// distinct returns the different cells of some rows, up to a few more than a message can list.
func (c *column) distinct(rows []int) (cells []string) {
	for _, row := range rows {
		if !slices.Contains(cells, c.cells[row]) {
			if cells = append(cells, c.cells[row]); len(cells) > 2*maxListed {
				break
			}
		}
	}
	return cells
}

// delinquent returns a test for the rows of delinquent validators.
func (t *table) delinquent() func(row int) bool {
	marks := t.where(func(c *column) bool { return c.marker == lateMarker || c.marker == statusMarker })
	return func(row int) bool {
		return slices.ContainsFunc(marks, func(c *column) bool {
			value, _ := truth(c.cells[row])
			return value && c.marker == lateMarker || strings.EqualFold(c.cells[row], "delinquent")
		})
	}
}
