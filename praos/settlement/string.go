package settlement

import (
	"fmt"
	"strings"
	"unicode"
)

// Symbol says who led a slot, and how well connected they were.
type Symbol byte

// The symbols of section B.1. An honest leader is current if it knows the
// blocks that were relayed Δ slots ago, and relayed if its own block reaches
// the current parties within Δ slots.
const (
	Empty        Symbol = '.' // ⊥: no leader
	Adversarial  Symbol = 'A' // a corrupt leader, several leaders, or one that is neither current nor relayed
	Synchronized Symbol = 'S' // one honest leader, current and relayed
	Current      Symbol = 'C' // one honest leader, current only
	Relayed      Symbol = 'R' // one honest leader, relayed only
)

// Honest returns the symbol of a slot whose only leader is honest.
func Honest(current, relayed bool) Symbol {
	switch {
	case current && relayed:
		return Synchronized
	case current:
		return Current
	case relayed:
		return Relayed
	}
	return Adversarial
}

func (s Symbol) current() bool { return s == Synchronized || s == Current }
func (s Symbol) relayed() bool { return s == Synchronized || s == Relayed }

// serialized is the mapping of section B.5 for one symbol: a leader stays
// current only after a quiet spell, and relayed only before one.
func (s Symbol) serialized(quietBefore, quietAfter bool) Symbol {
	if s == Empty {
		return Empty
	}
	return Honest(s.current() && quietBefore, s.relayed() && quietAfter)
}

// String is a characteristic string. Slots count from 1, so slot i is w[i-1].
// A byte that is none of the five symbols counts as [Adversarial].
type String []Symbol

// Parse reads a string such as "AS.CR", in either letter case. An empty slot
// is written ".", "-", "_" or "⊥".
func Parse(text string) (String, error) {
	w := make(String, 0, len(text))
	for _, r := range text {
		switch upper := unicode.ToUpper(r); {
		case strings.ContainsRune(".-_⊥", r):
			w = append(w, Empty)
		case strings.ContainsRune("ASCR", upper):
			w = append(w, Symbol(upper))
		default:
			return nil, fmt.Errorf("%w: slot %d has %q: use A, S, C, R, or . for an empty slot", ErrInvalid, len(w)+1, r)
		}
	}
	return w, nil
}

// String returns the text that [Parse] reads.
func (w String) String() string { return string([]Symbol(w)) }

// Serialize applies the mapping of section B.5: every fork of w under a delay
// of delta slots is a fork of the result under a delay of one, with no smaller
// reach or margin. A slot is isolated on one side if the delta−1 slots there
// are empty, so a delay of one changes nothing. What follows the string is
// unknown, and does not count as empty.
func (w String) Serialize(delta int) String {
	out := make(String, len(w))
	quietBefore := true
	for i, s := range w {
		out[i] = Empty
		if s == Empty {
			continue
		}
		gap := 0
		for i+gap+1 < len(w) && w[i+gap+1] == Empty {
			gap++
		}
		quietAfter := gap >= delta-1
		out[i] = s.serialized(quietBefore, quietAfter)
		quietBefore = quietAfter
	}
	return out
}

// Margin returns the reach ρ of w and its margin μ for slot from (ℓ), under a
// delay of one slot: the recurrence of Theorem B.4. For a longer delay, call
// [String.Serialize] first.
//
// No fork of w has a greater reach or margin. The reach is attained. So is the
// margin if it is negative or w has no C; otherwise only its sign is exact.
func (w String) Margin(from int) (reach, margin int) {
	silent := true // no relayed symbol so far
	for i, s := range w {
		switch {
		case s == Empty:
		case s == Current:
			reach++
			if margin >= 0 {
				margin++
			}
		case s == Synchronized, s == Relayed && silent:
			if margin != 0 || reach == 0 {
				margin--
			}
			reach = max(reach-1, 0)
			silent = false
		case s == Relayed:
			if margin < 0 {
				margin++
			}
		default:
			reach++
			margin++
		}
		if i+1 < from {
			margin = reach
		}
	}
	return reach, margin
}
