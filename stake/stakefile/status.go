package stakefile

import (
	"slices"
	"strings"
)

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

func isIn(cell string) bool {
	in, _ := standing(cell)
	return in
}

func isKnownStatus(cell string) bool {
	_, known := standing(cell)
	return known
}

// A status counts if it starts with one of inStatus, or else holds none of outStatus. So
// a validator that is active and exiting stays, and so does one that is merely offline.
var (
	inStatus  = strings.Fields("active bonded consensus elected registered current validating online offline delinquent exiting retiring slashing ok true yes")
	outStatus = strings.Fields(`inactive notactive deactivated unbond notbonded exited withdraw pending queued deposited waiting candidate
		standby retired deregistered unregistered jailed slashed tombstoned banned removed disabled unstaked unelected notelected chilled expired false
		completed belowcapacity belowthreshold`)
)

// isStatus reports whether a text is one of the known statuses, and nothing more.
func isStatus(text string) bool {
	status := statusOf(text)
	return !isTruth(text) && (slices.Contains(inStatus, status) || slices.Contains(outStatus, status) || status == "unbonded" || status == "unbonding")
}

// truth reads a cell that says yes or no.
func truth(cell string) (value, ok bool) {
	switch strings.ToLower(strings.TrimSuffix(cell, "\ufe0f")) { // which makes a sign an emoji
	case "true", "yes", "y", "t", "1", "wahr", "vrai", "verdadero", "✓", "✔", "✅", "☑":
		return true, true
	case "false", "no", "n", "f", "0", "falsch", "faux", "falso", "✗", "✘", "✖", "❌":
		return false, true
	}
	return false, false
}

func isTruth(cell string) bool {
	_, ok := truth(cell)
	return ok
}

func isNo(cell string) bool {
	value, ok := truth(cell)
	return ok && !value
}
