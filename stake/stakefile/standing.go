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
	vagueMarker         // it may say so, in a way that differs from chain to chain
)

// markerPrefixes may stand before a marker's name, in this order.
var markerPrefixes = strings.Fields("validator validation pool node staking bonding bond epos current info details status state flags is")

var markers = map[string]marker{
	"status": statusMarker, "state": statusMarker, "activestatus": statusMarker,
	"active": inMarker, "bonded": inMarker, "elected": inMarker, "inactiveset": inMarker, "activeset": inMarker,
	"invalidatorset": inMarker, "deactivated": outMarker,
	"inactive": outMarker, "unbonded": outMarker, "exited": outMarker, "jailed": outMarker, "retired": outMarker, "tombstoned": outMarker,
	"delinquent": lateMarker, "exitepoch": exitMarker, "activationepoch": entryMarker,
	"eligible": vagueMarker, "jailflags": vagueMarker, "jailedfrom": vagueMarker, "inactivityflag": vagueMarker,
}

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

// findMarker returns that of the column's name. A column that holds nothing but statuses is one of
// statuses if it has no name, or is named like one of them.
func (c *column) findMarker() marker {
	other := func(cell string) bool { return cell != "" && !isStatus(cell) }
	if (c.name == "" || isStatus(c.name)) && c.mostly(isStatus) && !slices.ContainsFunc(c.cells, other) {
		return statusMarker
	}
	return markerOf(c.name)
}

// isStatus reports whether a text is one of the known statuses, and nothing more.
func isStatus(text string) bool {
	status := statusOf(text)
	return !isTruth(text) && (slices.Contains(inStatus, status) || slices.Contains(outStatus, status) || status == "unbonded" || status == "unbonding")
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

// statusOf squashes a status, and drops the name of its enumeration.
func statusOf(cell string) string {
	status := squash(cell)
	for _, prefix := range []string{"validator", "bondstatus", "status", "state", "enum"} {
		status = strings.TrimPrefix(status, prefix)
	}
	return status
}

// standing says whether a status is that of a validator that takes part, if that is known.
func standing(cell string) (in, known bool) {
	status := statusOf(cell)
	in = slices.ContainsFunc(inStatus, func(w string) bool { return strings.HasPrefix(status, w) })
	return in, in || hasWord(status, outStatus)
}

// A status counts if it starts with one of inStatus, or else holds none of outStatus. So
// a validator that is active and exiting stays, and so does one that is merely offline.
var (
	inStatus  = strings.Fields("active bonded consensus elected registered current validating online offline delinquent exiting retiring slashing ok true yes")
	outStatus = strings.Fields(`inactive notactive deactivated unbond notbonded exited withdraw pending queued deposited waiting candidate
		standby retired deregistered unregistered jailed slashed tombstoned banned removed disabled unstaked unelected notelected chilled expired false
		completed belowcapacity belowthreshold`)
)

// farFuture is Ethereum's epoch for an event that is not planned.
const farFuture = "18446744073709551615"

// truth reads a cell that says yes or no.
func truth(cell string) (value, ok bool) {
	switch strings.ToLower(cell) {
	case "true", "yes", "y", "t", "1", "wahr", "vrai", "verdadero":
		return true, true
	case "false", "no", "n", "f", "0", "falsch", "faux", "falso":
		return false, true
	}
	return false, false
}

func isTruth(cell string) bool {
	_, ok := truth(cell)
	return ok
}

// An exclusion is one reason for which rows do not count.
type exclusion struct {
	what    string
	applies func(row int) bool
}

// exclusions returns the ways in which the table marks validators as out of the set.
func (t *table) exclusions() (all []exclusion) {
	hasStatus := slices.ContainsFunc(t.columns, func(c *column) bool { return c.marker == statusMarker })
	for _, c := range t.columns {
		switch m := c.marker; {
		case m == statusMarker:
			all = append(all, t.byStatus(c))
		case (m == inMarker || m == outMarker) && c.mostly(isTruth):
			all = append(all, exclusion{"validators that " + c.String() + " marks as not active", func(row int) bool {
				value, ok := truth(c.cells[row])
				return ok && value == (m == outMarker)
			}})
		case m == exitMarker && !hasStatus && slices.Contains(c.cells, farFuture):
			all = append(all, exclusion{"validators that have exited or are about to", func(row int) bool { return allDigits(c.cells[row]) && c.cells[row] != farFuture }})
		case m == entryMarker && !hasStatus:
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
	for _, c := range t.columns {
		m := c.marker
		if m != statusMarker && m != vagueMarker {
			continue
		}
		seen, strange, anyKnown := map[string]bool{}, []string{}, false
		for _, row := range counted {
			cell := c.cells[row]
			if seen[cell] || cell == "" && m == statusMarker {
				continue
			}
			seen[cell] = true
			if _, known := standing(cell); known {
				anyKnown = true
			} else if len(strange) <= maxListed {
				strange = append(strange, quote(cell))
			}
		}
		switch {
		case len(seen) < 2:
		case m == vagueMarker:
			t.notes.doubt("rows were counted whatever their %s says: remove those that are not active", c)
		case len(strange) > 0 && (anyKnown || !strings.HasSuffix(squash(c.name), "state")): // a state may be a place
			t.notes.doubt("rows whose %s is %s were counted: remove those that are not active", c, listOf(strange))
		}
	}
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
