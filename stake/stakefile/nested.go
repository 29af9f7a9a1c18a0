package stakefile

import (
	"fmt"
	"slices"

	"github.com/tidwall/gjson"
)

// A nestedCell stands for a list or an object within a JSON row. Its column is named by
// the field's name and the suffix.
type nestedCell struct{ suffix, text string }

// condense returns the cells that a field's list or object comes down to, or nil.
func condense(field string, v gjson.Result) []nestedCell {
	key, first := firstMember(v)
	switch {
	case first.Raw == "":
	case v.IsArray() && first.IsObject() && isCoin(first):
		if v.Get("1").Exists() {
			return []nestedCell{{".amount", "several coins"}}
		}
		return []nestedCell{{".amount", first.Get("amount").String()}, {".denom", first.Get("denom").String()}}
	case (v.IsArray() && first.Type == gjson.JSON || isKey(key.Str)) && delegatedWords.has(field):
		return sumDelegations(v)
	case markerOf(field) == statusMarker || slices.Contains(groupNames, squash(field)):
		if status := variantOf(v); status != "" {
			return []nestedCell{{"", status}}
		}
	}
	return nil
}

func firstMember(v gjson.Result) (key, value gjson.Result) {
	if v.Type == gjson.JSON {
		for key, value := range v.ForEach {
			return key, value
		}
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
	values := v.Array()
	return len(values) <= maxListed && !slices.ContainsFunc(values, func(v gjson.Result) bool { return v.Type == gjson.JSON }) &&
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
			if name = key.Str; value.Type != gjson.Null && !value.IsObject() || members > 1 {
				continue
			}
		}
		if isStatus(name) && (status == "" || !isIn(name)) {
			status = name
		}
	}
	return status
}

// sumDelegations adds up a party's delegations: objects, pairs, or amounts keyed by
// delegator. It stops at one that it cannot read, and returns that.
func sumDelegations(all gjson.Result) []nestedCell {
	var sum amount
	name := ""
	for _, delegation := range all.ForEach {
		found, text := delegatedAmount(delegation, name)
		if text == "" {
			continue
		}
		a, err := parseAmount(text, DecimalPoint)
		var ok bool
		if sum, ok = sum.plus(a); err != nil || !ok {
			return []nestedCell{{"." + found, text + "?"}}
		}
		name = found
	}
	if name == "" {
		return nil
	}
	return []nestedCell{{"." + name, fmt.Sprintf("0%se%d%s", sum.digits, sum.exp, sum.unit)}}
}

// delegatedAmount returns the amount of one delegation, and its name. In an object that is the
// field which earlier delegations have used, or else the first that is named like stake.
func delegatedAmount(delegation gjson.Result, used string) (name, text string) {
	if !delegation.IsObject() {
		if delegation.IsArray() {
			delegation = delegation.Get("1")
		}
		if text, _ := scalar(delegation); isAmount(text) && len(text) < 40 {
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
