package mesh

import (
	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/stake"
)

// Message is a message on a topic. Its bytes may be kept, but not changed.
type Message struct {
	Topic string
	// Data is what was published. It is nil in [TopicConfig.Screen], which has only its Size.
	Data []byte
	Size int
	// Preface is what [Topic.PublishWithPreface] was given.
	Preface []byte

	// Publisher is the validator whose relay signed the message. That has been checked.
	// It is empty on a pooled topic, where anyone may publish.
	Publisher stake.PartyID
	// From is the neighbour from which the message came.
	From stake.RelayKey
	// Local is set if this node publishes the message, for itself or for its hidden
	// validator. From is then its own key.
	Local bool
}

// Verdict is the application's answer about a message. A value that is not one of
// the constants counts as Ignore.
type Verdict uint8

// The verdicts.
const (
	// Accept delivers the message and passes it on.
	Accept = Verdict(broadcast.Accept)
	// Reject drops a message that no honest node would accept, whatever its state, such as
	// one with a bad signature. The neighbour is banned, if it had to make the same check.
	Reject = Verdict(broadcast.Reject)
	// Ignore drops the message, and blames nobody.
	Ignore = Verdict(broadcast.Ignore)
	// Later keeps the message, and has it judged again at [Topic.Retry]. It is also judged
	// again from time to time, until it expires: after 20 to 30 seconds on an urgent
	// topic, and two minutes on a pooled one.
	Later = Verdict(broadcast.Later)
	// Expected is Accept. From [TopicConfig.Screen], it also lets a message through that is
	// beyond its publisher's budget. Give it to what the consensus calls for, such as the
	// first proposal of a round's proposer.
	Expected = Verdict(broadcast.Expected)
)

// String returns the verdict's name in lower case.
func (v Verdict) String() string {
	switch v {
	case Accept:
		return "accept"
	case Reject:
		return "reject"
	case Later:
		return "later"
	case Expected:
		return "expected"
	}
	return "ignore"
}

func (v Verdict) accepts() bool { return v == Accept || v == Expected }
