package settlement

import (
	"fmt"
	"math"
)

// Law gives the probability of each symbol in a slot. What is left to 1 is the
// probability of an empty slot.
type Law struct {
	Adversarial  float64 `json:"A"`
	Synchronized float64 `json:"S"`
	Current      float64 `json:"C"`
	Relayed      float64 `json:"R"`
}

// leaders lists the symbols of slots that are not empty.
var leaders = [...]Symbol{Adversarial, Synchronized, Current, Relayed}

func (l *Law) of(s Symbol) *float64 {
	switch s {
	case Synchronized:
		return &l.Synchronized
	case Current:
		return &l.Current
	case Relayed:
		return &l.Relayed
	}
	return &l.Adversarial
}

// Active returns the probability that a slot has a leader.
func (l Law) Active() float64 { return l.Adversarial + l.Synchronized + l.Current + l.Relayed }

// Network describes a Praos network under attack.
type Network struct {
	ActiveSlots float64 // f: the probability that a slot has a leader
	Corrupt     float64 // the attacker's share of all stake
	Eclipsed    float64 // honest stake that is cut off, as a share of all stake
}

// Law returns the distribution of section B.6. Honest stake is taken to be
// split finely, which makes slots with several leaders most likely. As in that
// section, sending and receiving fail independently, each as often as an honest
// leader is eclipsed.
func (n Network) Law() (Law, error) {
	f, honest := n.ActiveSlots, 1-n.Corrupt
	switch {
	case !(f > 0 && f < 1):
		return Law{}, fmt.Errorf("%w: the share of active slots is %v; it must be above 0 and below 1", ErrInvalid, f)
	case !(n.Corrupt >= 0 && n.Eclipsed >= 0 && n.Corrupt < 1 && n.Corrupt+n.Eclipsed <= 1):
		return Law{}, fmt.Errorf("%w: corrupt stake %v and eclipsed stake %v must be shares that leave some stake honest", ErrInvalid, n.Corrupt, n.Eclipsed)
	}
	alone := honest * -math.Log1p(-f) * (1 - f) // one leader, and an honest one
	cut := min(n.Eclipsed/honest, 1)
	l := Law{Synchronized: alone * (1 - cut) * (1 - cut), Current: alone * cut * (1 - cut), Relayed: alone * cut * (1 - cut)}
	l.Adversarial = max(f-l.Active(), 0)
	return l, nil
}

// Model is a source of characteristic strings: slots are drawn independently
// from Law, and blocks take Delta slots to arrive.
//
// For Delta above 1 the string goes through [String.Serialize]. Its symbols are
// then not independent, as one gap isolates the symbols on both its sides. The
// model tracks that gap, and so assumes nothing more.
type Model struct {
	Law   Law
	Delta int // Δ, in slots; 0 means 1
}

func (m Model) validate() error {
	for _, s := range leaders {
		if p := *m.Law.of(s); !(p >= 0) {
			return fmt.Errorf("%w: symbol %c has probability %v", ErrInvalid, s, p)
		}
	}
	if sum := m.Law.Active(); sum <= 0 || sum > 1+1e-9 {
		return fmt.Errorf("%w: the symbols' probabilities add up to %v", ErrInvalid, sum)
	}
	if m.Delta < 0 {
		return fmt.Errorf("%w: a delay of %d slots", ErrInvalid, m.Delta)
	}
	return nil
}

// The gap between two leaders is either shorter than the delay or not.
const (
	busy = iota
	quiet
)

// steps[before][after] holds, for a leader that follows a gap of the kind
// before, the probability of each serialized symbol and a next gap of the kind
// after.
type steps [2][2]Law

// gaps returns the probability of each kind of gap.
func (m Model) gaps() [2]float64 {
	q := math.Pow(max(1-m.Law.Active(), 0), float64(max(m.Delta, 1)-1))
	return [2]float64{busy: 1 - q, quiet: q}
}

func (m Model) steps() (t steps) {
	for before := range t {
		for after, gap := range m.gaps() {
			for _, s := range leaders {
				*t[before][after].of(s.serialized(before == quiet, after == quiet)) += gap * *m.Law.of(s) / m.Law.Active()
			}
		}
	}
	return t
}

// Serialized returns how often each symbol occurs among the slots that have a
// leader, after [String.Serialize]. Blocks settle if A + max(C, R) < S there.
func (m Model) Serialized() (l Law) {
	t := m.steps()
	for before, gap := range m.gaps() {
		for _, next := range t[before] {
			for _, s := range leaders {
				*l.of(s) += gap * *next.of(s)
			}
		}
	}
	return l
}

// settles returns nil if the model is valid and some depth is enough.
func (m Model) settles() error {
	if err := m.validate(); err != nil {
		return err
	}
	l := m.Serialized()
	// The tolerance keeps rounding from deciding a tie.
	if against := l.Adversarial + max(l.Current, l.Relayed); against >= l.Synchronized-1e-12 {
		return fmt.Errorf("%w: A + max(C, R) = %.4g is not below S = %.4g", ErrNeverSettles, against, l.Synchronized)
	}
	return nil
}
