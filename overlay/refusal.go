package overlay

import "fmt"

// Refusal is why a ticket or a follower was not admitted. It is an error, and
// its number is what the sender is told.
type Refusal uint8

// The refusals. Those of a ticket are in the order in which they are checked:
// the proof, which alone is costly, comes last.
const (
	ErrMalformed      Refusal = iota + 1 // the bytes are not a ticket
	ErrOffGrid                           // the time stamp is not a multiple of r
	ErrFuture                            // the time stamp's slot has not begun
	ErrExpired                           // it is dr slots old, or from before the first draw
	ErrWrongSeed                         // it was made under another seed than its epoch's
	ErrUnknownOwner                      // its owner is not in its epoch's index
	ErrWrongPresenter                    // it came from a relay that is not its owner's
	ErrBeyondQuota                       // its number is not within 1 to its owner's Θ
	ErrWrongPick                         // it picks another party, or another relay
	ErrBadProof                          // its output is not its owner's VRF value
	ErrInUse                             // it already holds another link open
	ErrFull                              // the relay has no room for the link
)

// accepted is the answer that is no refusal.
const accepted Refusal = 0

var refusals = [...]struct{ label, text string }{
	ErrMalformed:      {"malformed", "the ticket is malformed"},
	ErrOffGrid:        {"off_grid", "the ticket's time stamp is not a multiple of the refresh period"},
	ErrFuture:         {"future", "the ticket is from the future: check both clocks"},
	ErrExpired:        {"expired", "the ticket has expired"},
	ErrWrongSeed:      {"wrong_seed", "the ticket was made under another seed: one side has a stale master index"},
	ErrUnknownOwner:   {"unknown_owner", "the ticket's owner is not in the master index"},
	ErrWrongPresenter: {"wrong_presenter", "the ticket was presented by a relay that is not its owner's"},
	ErrBeyondQuota:    {"beyond_quota", "the ticket's number is beyond what its owner's stake earns"},
	ErrWrongPick:      {"wrong_pick", "the ticket is meant for another relay"},
	ErrBadProof:       {"bad_proof", "the ticket's proof does not verify"},
	ErrInUse:          {"in_use", "the ticket already holds another link open"},
	ErrFull:           {"full", "the relay has no room for another link"},
}

func (r Refusal) known() bool { return r != accepted && int(r) < len(refusals) }

// disputesIndex reports whether an honest ticket is refused so only by a relay
// that has another master index.
func (r Refusal) disputesIndex() bool { return r >= ErrWrongSeed && r <= ErrWrongPick }

// Error implements error.
func (r Refusal) Error() string {
	if !r.known() {
		return fmt.Sprintf("refused for a reason unknown to this version (%d)", uint8(r))
	}
	return refusals[r].text
}

// Label returns a short name for metrics, such as "off_grid".
func (r Refusal) Label() string {
	if !r.known() {
		return "unknown"
	}
	return refusals[r].label
}
