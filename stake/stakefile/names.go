package stakefile

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// The words by which columns and fields are known. All are compared squashed.
var (
	// idNames lists the names of id columns, the most telling first. A Solana
	// party is its node, which may have several vote accounts. Where rows are delegations,
	// the party is whom they are delegated to.
	idNames = strings.Fields(`nodepubkey identitypubkey operatoraddress poolid poolidbech32 poolbech32 poolidhex poolhash pool
		pooladdress validatorid validatoraddress validator delegationvalidatoraddress delegatedvoteaccountaddress
		delegatedto delegatee delegate partyid party nodeid nodeaddress node entityaddress accountid suiaddress identity id
		address addr account votepubkey voteaccountpubkey pubkey pubkeyvalue publickey validatorpubkey owner operator
		baker pkh stash key miner holder staker stakeholder stakepool name poolname validatorname moniker ticker`)

	// sharedNames name columns whose text many parties share. Taken for ids, they
	// would sum those parties into one.
	sharedNames = strings.Fields(`status state country city region continent location cloud provider hosting datacenter asn
		client version type role tier category network chain denom unit currency active jailed delinquent`)
	// unitNames name a column that gives the unit of each amount.
	unitNames = strings.Fields("unit units denom currency")
	// noAmount is what exports write for a null.
	noAmount = strings.Fields(`null NULL Null None nil \N - – —`)
	// noID is what exports write for a party that has no name.
	noID = strings.Fields("- – — n/a N/A #N/A")

	// restLabels name a row that stands for all parties that are not listed.
	restLabels = strings.Fields("others other allothers rest remaining unknown unidentified")
)

// date matches the start of a date such as 2024-01-31 or 31.01.24.
var date = regexp.MustCompile(`^(\d{4}[-/]\d\d?[-/]\d|\d\d?[-/.]\d\d?[-/.](\d\d|\d{4})( |$))`)

func isBlank(cell string) bool { return cell == "" || slices.Contains(noAmount, cell) }

// squash drops case and punctuation: "Stake [Lovelace]" becomes "stakelovelace".
func squash(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

func hasWord(name string, words []string) bool {
	return slices.ContainsFunc(words, func(w string) bool { return strings.Contains(name, w) })
}

// idRank returns a name's place in idNames, or -1.
func idRank(name string) int { return slices.Index(idNames, squash(name)) }

// endsWithPath reports whether a dotted path ends with the segments of field.
func endsWithPath(path, field string) bool {
	have, want := strings.Split(path, "."), strings.Split(strings.TrimPrefix(field, "."), ".")
	return squash(field) != "" && len(have) >= len(want) &&
		slices.EqualFunc(have[len(have)-len(want):], want, func(a, b string) bool { return squash(a) == squash(b) })
}

// leaf returns the last segment of a dotted path.
func leaf(path string) string { return path[strings.LastIndex(path, ".")+1:] }
