package stakefile

import (
	"errors"
	"math"
	"math/big"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// amount is the exact number digits × 10^exp, as it was written: 1.50 keeps its
// last zero, which says how far it was rounded.
type amount struct {
	digits string // without leading zeros; empty for 0
	exp    int
	unit   string // "%", "SOL", "uatom" or the like, if one was written
	absent bool   // the row gives no amount
}

// Why a cell is not an amount. Each completes a sentence about the cell.
var (
	errUnreadable = errors.New("is not a number")
	errNegative   = errors.New("is negative")
	errRange      = errors.New("has too many digits, or too large an exponent")
)

const (
	numerals = "0123456789"
	// groupMarks may stand between thousands, whatever the decimal mark.
	groupMarks = " \u00a0\u202f\u2009'’_"
)

// magnitudes gives the power of ten for which a suffix stands, as in 2.5M.
var magnitudes = map[string]int{
	"k": 3, "thousand": 3, "tsd": 3, "m": 6, "mn": 6, "mio": 6, "million": 6, "b": 9, "bn": 9, "mrd": 9, "billion": 9, "tn": 12, "trillion": 12,
}

func isMagnitude(word string) bool { return magnitudes[strings.ToLower(word)] > 0 }

// parseAmount reads an integer, a decimal, either with an exponent, a quotient
// or a hexadecimal integer. A magnitude, a unit and a share in brackets may follow,
// or a currency sign precede.
func parseAmount(cell string, mark Decimal) (amount, error) {
	// Spreadsheets guard long numbers as '123 or ="123".
	s := strings.TrimPrefix(cell, "'")
	if inner, ok := strings.CutPrefix(s, `="`); ok {
		s = strings.TrimSuffix(inner, `"`)
	}
	if inner, ok := strings.CutPrefix(s, "**"); ok { // bold, in Markdown
		s = strings.TrimSuffix(inner, "**")
	}
	if s = strings.TrimLeft(s, "~≈"); len(s) > 4*maxDigits {
		return amount{}, errUnreadable
	}
	if at := strings.LastIndexByte(s, '('); at > 0 && strings.HasSuffix(s, "%)") {
		s = trim(s[:at])
	}
	var a amount
	if r, size := utf8.DecodeRuneInString(s); unicode.Is(unicode.Sc, r) || r == '◎' || r == 'τ' {
		a.unit, s = s[:size], trim(s[size:])
	}
	negative := false
	if r, size := utf8.DecodeRuneInString(s); strings.ContainsRune("+-−", r) {
		negative, s = r != '+', s[size:]
	} else if r == '(' && strings.HasSuffix(s, ")") { // as accountants write it
		negative, s = true, s[1:len(s)-1]
	}

	var ok bool
	if top, bottom, isQuotient := strings.Cut(s, "/"); isQuotient {
		ok = a.setQuotient(top, bottom)
	} else if len(s) > 2 && strings.EqualFold(s[:2], "0x") {
		var n big.Int
		_, ok = n.SetString(s, 0)
		a.digits = n.String()
	} else {
		ok = a.setDecimal(s, mark)
	}
	switch a.digits = strings.TrimLeft(a.digits, "0"); {
	case !ok:
		return amount{}, errUnreadable
	case len(a.digits) > maxDigits || a.exp > maxDigits || a.exp < -maxDigits:
		return amount{}, errRange
	case negative && a.digits != "":
		return amount{}, errNegative
	}
	return a, nil
}

// setQuotient keeps 40 digits of a quotient, twice what the index can hold.
func (a *amount) setQuotient(top, bottom string) bool {
	if !allDigits(top) || !allDigits(bottom) {
		return false
	}
	num, _ := new(big.Int).SetString(top, 10)
	den, _ := new(big.Int).SetString(bottom, 10)
	if den.Sign() == 0 {
		return false
	}
	a.exp = min(len(num.String())-len(den.String())-40, 0)
	a.digits = num.Quo(num.Mul(num, pow10(-a.exp)), den).String()
	return true
}

func (a *amount) setDecimal(s string, mark Decimal) bool {
	whole, s := cutWhole(s, mark)
	fraction := ""
	if s != "" && s[0] == byte(mark) {
		fraction, s = cutDigits(s[1:])
	}
	a.digits, a.exp = whole+fraction, -len(fraction)
	if len(s) > 1 && (s[0] == 'e' || s[0] == 'E') {
		if power, rest := cutDigits(strings.TrimLeft(s[1:], "+-")); power != "" {
			exp, err := strconv.ParseInt(s[1:len(s)-len(rest)], 10, 32)
			if errors.Is(err, strconv.ErrSyntax) {
				return false
			}
			a.exp, s = a.exp+int(exp), rest
		}
	}
	unit := strings.TrimLeftFunc(trim(s), unicode.IsLetter)
	word := strings.TrimSuffix(trim(s), unit)
	if power := magnitudes[strings.ToLower(word)]; power > 0 {
		a.exp, s = a.exp+power, strings.TrimPrefix(unit, ".")
	} else if strings.HasPrefix(s, "T") && word == "T" { // with a space before it, it is a token's name
		a.exp, s = a.exp+12, unit
	}
	switch s = trim(s); {
	case s == "":
	case s == "%":
		a.exp -= 2
		a.unit += s
	case strings.IndexFunc(s, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.Is(unicode.Sc, r) }) < 0:
		a.unit += s
	default:
		return false
	}
	return a.digits != ""
}

// cutWhole takes the whole part off s. Thousands may be grouped by one mark, in
// threes or in the Indian way.
func cutWhole(s string, mark Decimal) (whole, rest string) {
	whole, rest = cutDigits(s)
	r, size := utf8.DecodeRuneInString(rest)
	grouped := strings.ContainsRune(groupMarks, r) || (r == '.' || r == ',') && r != rune(mark)
	if !grouped || whole == "" || len(whole) > 3 || whole[0] == '0' {
		return whole, rest
	}
	all, tail, separator, threes := whole, rest, rest[:size], false
	for strings.HasPrefix(tail, separator) {
		var group string
		switch group, tail = cutDigits(tail[size:]); {
		case len(group) == 3:
			all, threes = all+group, true
			whole, rest = all, tail
		case len(group) == 2 && r == ',' && !threes:
			all += group
		default:
			return whole, rest
		}
	}
	return whole, rest
}

func cutDigits(s string) (digits, rest string) {
	i := 0
	for i < len(s) && '0' <= s[i] && s[i] <= '9' {
		i++
	}
	return s[:i], s[i:]
}

func allDigits(s string) bool {
	digits, rest := cutDigits(s)
	return digits != "" && rest == ""
}

// isNumber reports whether a cell is plainly a number, under either decimal
// mark. It leaves out what could as well be an id or a date: 0x1f, 3abc, 1/2.
func isNumber(cell string) bool {
	if !strings.ContainsAny(cell, numerals) || strings.ContainsAny(cell, "/") || strings.HasPrefix(strings.ToLower(cell), "0x") {
		return false
	}
	for _, mark := range []Decimal{DecimalPoint, DecimalComma} {
		a, err := parseAmount(cell, mark)
		r, _ := utf8.DecodeRuneInString(a.unit)
		if !errors.Is(err, errUnreadable) && !unicode.IsLetter(r) {
			return true
		}
	}
	return false
}

// isAmount reports whether a cell could be an amount, if its column is known to hold stake.
func isAmount(cell string) bool {
	_, point := parseAmount(cell, DecimalPoint)
	_, comma := parseAmount(cell, DecimalComma)
	return !errors.Is(point, errUnreadable) || !errors.Is(comma, errUnreadable)
}

func (a amount) float() float64 {
	x, _ := strconv.ParseFloat("0"+a.digits, 64)
	return x * math.Pow10(a.exp)
}

// plus returns the exact sum, unless the units differ.
func (a amount) plus(b amount) (sum amount, ok bool) {
	if a.digits == "" || b.digits == "" {
		if a.digits == "" && !b.absent {
			return b, true
		}
		return a, true
	}
	sum = amount{exp: min(a.exp, b.exp), unit: a.unit}
	sum.digits = new(big.Int).Add(a.in(sum.exp), b.in(sum.exp)).String()
	return sum, strings.EqualFold(a.unit, b.unit)
}

// lowestPlace returns the exponent of the last digit that is not zero.
func (a amount) lowestPlace() int {
	if a.digits == "" {
		return 0
	}
	return a.exp + len(a.digits) - len(strings.TrimRight(a.digits, "0"))
}

// in returns the amount as a count of 10^exp, where exp is at most its lowest place.
func (a amount) in(exp int) *big.Int {
	digits := strings.TrimRight(a.digits, "0") + strings.Repeat("0", a.lowestPlace()-exp)
	if small, err := strconv.ParseUint(digits, 10, 64); err == nil {
		return new(big.Int).SetUint64(small)
	}
	n, _ := new(big.Int).SetString(digits, 10)
	return n
}

func pow10(exp int) *big.Int {
	return new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(exp)), nil)
}

// shares returns each amount's share of their sum, and how far off it may be
// for having been rounded to the digits written.
func shares(amounts []amount) (share, slack []float64) {
	share, slack = make([]float64, len(amounts)), make([]float64, len(amounts))
	var sum, sumSlack float64
	for i, a := range amounts {
		share[i], slack[i] = a.float(), math.Pow10(a.exp)/2
		sum, sumSlack = sum+share[i], sumSlack+slack[i]
	}
	for i := 0; i < len(share) && sum > 0; i++ {
		share[i] /= sum
		// The caps keep small whole numbers from passing for rounded ones.
		slack[i] = min(slack[i]/sum+share[i]*min(sumSlack/sum, 1e-3), 6e-4)
	}
	return share, slack
}

// sameShares reports whether a and b could be roundings of one distribution.
func sameShares(a, b []amount) bool {
	if len(a) != len(b) {
		return false
	}
	x, xSlack := shares(a)
	y, ySlack := shares(b)
	for i := range x {
		if math.Abs(x[i]-y[i]) > xSlack[i]+ySlack[i]+1e-9*x[i] {
			return false
		}
	}
	return true
}

// coarseness ranks columns that give the same shares: the one in the smallest
// unit comes first, unless it was rounded to a few digits.
func coarseness(amounts []amount) float64 {
	var sum, step float64
	whole := true
	for _, a := range amounts {
		sum, step, whole = sum+a.float(), step+math.Pow10(a.exp), whole && a.exp <= 0 && a.lowestPlace() >= 0
	}
	if whole || step < 1e-5*sum {
		return -sum
	}
	return step / sum
}
