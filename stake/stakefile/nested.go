package stakefile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// A nestedCell stands for a list or an object within a JSON row. Its column is named by
// the field's name and the suffix.
type nestedCell struct {
	suffix, text string
	ifAsked      bool // it is not to be taken for the stake unless the user names it
}

// condense returns the cells that a field's list or object comes down to, and whether they
// say all that is in it.
func condense(field string, v gjson.Result) (cells []nestedCell, whole bool) {
	key, first := firstMember(v)
	switch {
	case first.Raw == "":
	case (v.IsArray() && first.Type == gjson.JSON || isKey(key.Str)) && delegatedWords.has(field):
		name, sum := sumDelegations(v)
		if name != "" {
			return []nestedCell{{suffix: "." + name, text: sum}}, true
		}
	case v.IsArray() && isCoin(first):
		coin := nestedCell{".amount", first.Get("amount").String(), !namesStake(field)}
		if v.Get("1").Exists() {
			coin.text = "several coins"
		}
		return []nestedCell{coin, {suffix: ".denom", text: first.Get("denom").String()}}, true
	case markerOf(field) == statusMarker || slices.Contains(groupNames, squash(field)):
		if status := variantOf(v); status != "" {
			return []nestedCell{{text: status}}, false
		}
	}
	return nil, false
}

func firstMember(v gjson.Result) (key, value gjson.Result) {
	for key, value := range v.ForEach {
		return key, value
	}
	return key, value
}

// isCoin reports whether an object is an amount with its unit, as Cosmos lists them, and no more.
func isCoin(object gjson.Result) bool {
	members := 0
	for key := range object.ForEach {
		if members++; key.Str != "amount" && key.Str != "denom" {
			return false
		}
	}
	return members == 2
}

// isTuple reports whether a list is a short row of values of several types, such as [5, true].
func isTuple(v gjson.Result) bool {
	if len(v.Raw) > maxTupleSize {
		return false
	}
	values := v.Array()
	return !slices.ContainsFunc(values, func(v gjson.Result) bool { return v.Type == gjson.JSON }) &&
		slices.ContainsFunc(values, func(v gjson.Result) bool { return v.Type != values[0].Type })
}

// variantOf returns the status in {"Jailed": {…}}, {"type": "Jailed"} or ["jailed"], as
// languages print a value of an enumeration. Of several, one that rules the party out counts.
func variantOf(v gjson.Result) (status string) {
	members := 0
	for range v.ForEach {
		members++
	}
	for key, value := range v.ForEach {
		name := value.Str
		if tagged := squash(key.Str) == "type" || squash(key.Str) == "kind"; v.IsObject() && !tagged {
			// {"jailed": null} is a flag that is not set.
			isVariant := value.IsObject() || value.Type == gjson.Null && key.Str != strings.ToLower(key.Str)
			if name = key.Str; !isVariant || members > 1 {
				continue
			}
		}
		if isStatus(name) && (status == "" || !isIn(name)) {
			status = name
		}
	}
	return status
}

// sumDelegations adds up a party's delegations, and returns the name of their amounts. They are
// objects, pairs, or amounts keyed by delegator. It stops at one that it cannot read, and returns that.
func sumDelegations(all gjson.Result) (name, cell string) {
	var sum amount
	for _, delegation := range all.ForEach {
		found, text := delegatedAmount(delegation, name)
		if text == "" {
			continue
		}
		a, err := parseAmount(text, DecimalPoint)
		var ok bool
		if sum, ok = sum.plus(a); err != nil || !ok {
			return found, text + "?"
		}
		name = found
	}
	return name, fmt.Sprintf("0%se%d%s", sum.digits, sum.exp, sum.unit)
}

// delegatedAmount returns the amount of one delegation, and its name. In an object that is the
// field which earlier delegations have used, or else the first that is named like stake.
func delegatedAmount(delegation gjson.Result, used string) (name, text string) {
	if !delegation.IsObject() {
		if delegation.IsArray() {
			delegation = delegation.Get("1")
		}
		if text, _ := scalar(delegation); isAmountAndNoAddress(text) {
			return "amount", text
		}
		return "", ""
	}
	for key, value := range delegation.ForEach {
		if text, ok := scalar(value); ok && (key.Str == used && used != "" || used == "" && (isStakeLike(key.Str) || key.Str == "value")) {
			return key.Str, text
		}
	}
	return "", ""
}
