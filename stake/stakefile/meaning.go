package stakefile

import (
	"regexp"
	"slices"
	"strings"
)

// meaning is what a field's name says about its numbers.
type meaning int

const (
	unknown       meaning = iota
	wholeStake            // all of a party's stake
	ownPart               // what the party has put in itself
	delegatedPart         // what others have put in
	rival                 // no word for stake, yet the stake on some chains
	notStake              // a limit, a score, a fee, a count, an id
)

func (m meaning) isPart() bool { return m == ownPart || m == delegatedPart }

// A vocabulary knows a name by stems, which count anywhere in it, and by short words,
// which must stand alone: "min" is in "minStake" and not in "MINA".
type vocabulary struct{ stems, words []string }

func newVocabulary(stems, words string) vocabulary {
	return vocabulary{strings.Fields(stems), strings.Fields(words)}
}

func (v vocabulary) has(name string) bool {
	s := squash(name)
	return hasWord(s, v.stems) || hasWord(s, v.words) && // which spares most names the splitting
		slices.ContainsFunc(wordsOf(name), func(w string) bool { return slices.Contains(v.words, w) })
}

var (
	// plainStake names a column that holds stake whatever its cells look like.
	plainStake = strings.Fields(`stake stakes staked activestake activatedstake livestake totalstake relativestake
		stakefrac stakelovelace stakeamount power votingpower tokens amount balance weight share shares rolls`)
	stakeWords = newVocabulary("stake staking power tokens amount balance weight share bonded lovelace lamports fraction percent", "rolls")
	// allWords say that a field of stake leaves nothing out.
	allWords   = newVocabulary("total activated effective power", "active live")
	rivalNames = strings.Fields("total votes votecount totalvotes votesreceived totalcounted totalbacking locked")

	ownWords       = newVocabulary("self personal equity", "own owned owner owners operator")
	delegatedWords = newVocabulary("delegated delegator delegation nominated nominator nomination external topup bydelegates thirdparty", "other others")
	// publicStake names delegated stake too, in words that mean other things by themselves.
	publicStake = strings.Fields("publicstake communitystake")
	// perhapsDelegated name either delegated stake or a count.
	perhapsDelegated = strings.Fields("deleg delegators nominators backing backers received pooled community")
	// measureWords turn the name of a part into that of a number about it.
	measureWords = newVocabulary("percent fraction number counter", "ratio pct num n nb no count")

	// termWords name limits, scores and fees.
	termWords = newVocabulary(`minimum maximum limit threshold require capacity quota saturat score concentration
		commission reward margin price penalt earning income profit yield ceiling`,
		"min max cap floor target rating fee fees tax gas cost apr apy roi tip tips bonus")
	// otherWords name statistics, and stake that does not count now.
	otherWords = newVocabulary(`accumul cumul running change height rank skip uptime priority latency average median previous
		unbond unstak undeleg withdraw inactive activating deactivat unlock available claim slashed
		period duration timestamp created updated remaining lowest highest growth`,
		"usage avg prev delta diff pending free since until days")
	// otherEndings end the name of a number that is not an amount. The last is that of "staked_at".
	otherEndings = strings.Fields(`id address addr key hash name count index number rate time date version epoch slot
		port ping fee fees cost pledge stakers holders delegators nominators accounts blocks year edat`)
)

var (
	// wordStart matches where a word begins within camelCase, or around a word for stake
	// in a name such as OWNSTAKE.
	wordStart = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)
	innerWord = regexp.MustCompile(`staked?|staking|total|amount|balance|weight|power|tokens|bonded|delegat(ed|ions?|ors?)`)
	anyWord   = regexp.MustCompile(`\pL+`)
)

func wordsOf(name string) []string {
	name = strings.ToLower(wordStart.ReplaceAllString(name, "$1 $2"))
	return anyWord.FindAllString(innerWord.ReplaceAllString(name, " $0 "), -1)
}

func meaningOf(name string) meaning {
	s := squash(name)
	own, delegated := ownWords.has(name), delegatedWords.has(name)
	switch {
	case s == "":
		return unknown
	case slices.Contains(rivalNames, s):
		return rival
	case termWords.has(name), otherWords.has(name), slices.Contains(idNames, s), (own || delegated) && measureWords.has(name),
		!strings.HasSuffix(s, "amount") && slices.ContainsFunc(otherEndings, func(w string) bool { return strings.HasSuffix(s, w) }):
		return notStake
	case own:
		return ownPart
	case delegated, slices.Contains(publicStake, s):
		return delegatedPart
	case stakeWords.has(name):
		return wholeStake
	}
	return unknown
}

func isPlainStake(name string) bool { return slices.Contains(plainStake, squash(name)) }

func isStakeLike(name string) bool { return meaningOf(name) == wholeStake }

// namesStake reports whether a name is that of stake, or of a part of it.
func namesStake(name string) bool {
	if !stakeWords.has(name) {
		return false
	}
	m := meaningOf(name)
	return m == wholeStake || m.isPart()
}
