// Package broadcast carries urgent messages, such as votes, proposals and block
// bodies, from a party with stake to every node. It knows nothing of chains.
//
// The promise is this. Take a valid message whose publisher stays within its
// budget. Once one honest party that is not eclipsed has accepted it, all such
// parties deliver it within a bounded time. [Ideal] is that promise as an ideal
// functionality, and [Protocol] keeps it on the links of an overlay. Both are a
// [Broadcaster].
//
// Everything here is called from the events of one clock, and calls back in
// later events, never from inside a call.
package broadcast

import (
	"encoding/hex"
	"errors"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// Why a call fails, or a message is not delivered.
var (
	ErrInvalidTopic = errors.New("the topic is not valid")
	ErrUnknownTopic = errors.New("the topic has not been joined")
	ErrTooLarge     = errors.New("the message is larger than its topic allows")
	ErrNotPublisher = errors.New("this node cannot publish: its key is no party's relay, and it has no private link to one")
	ErrOverBudget   = errors.New("the publisher has used up its budget on the topic")
	ErrNotAccepted  = errors.New("the application did not accept the message")
	ErrBadCoding    = errors.New("the publisher's stripes are not those of one message")
	ErrExpired      = errors.New("the message expired before it was whole and accepted")
)

// Broadcaster is one node's access to the broadcast. Whoever made the implementation
// closes it, as with [Protocol.Close]. Code that is handed one only leaves its topics.
type Broadcaster interface {
	// Join starts to receive and pass on a topic. Only nodes that have joined a
	// topic pass it on, so the promise counts any other as corrupt.
	Join(t TopicConfig) error
	// Leave ends a topic. None of its callbacks is called afterwards.
	Leave(topic string)
	// Publish sends a message in the name of this node's party. The topic's Screen
	// and Validate judge it first, and Deliver gets it here too. Then done, unless
	// nil, is told that it is on its way, or why not: any verdict but Accept and
	// Expected is [ErrNotAccepted]. The caller must not change the bytes afterwards.
	//
	// The same bytes from the same party in the same [Period] are one message,
	// whichever of its relays publish them, and however often.
	Publish(topic string, preface, payload []byte, done func(error))
	// Retry has the messages of a topic that were put off with [Later] judged
	// again at once. Without it, they are judged again every second.
	Retry(topic string)
	// SetIndex gives the master index from a slot on, in place of any given for
	// that slot or a later one. It says who may publish, and how much.
	SetIndex(from clock.Slot, index *stake.Index) error
	// Reaches reports whether a neighbour has joined a topic. One of release 1.0
	// never has.
	Reaches(topic string, neighbour stake.RelayKey) bool
}

// ID names a message: it is a hash of its topic, publisher, period and bytes.
type ID [32]byte

// String returns the ID in hex.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Message is a published message. Its bytes may be kept, but not changed.
type Message struct {
	ID    ID
	Topic string
	// Publisher is the party whose relay signed the message.
	Publisher stake.PartyID
	// From is the neighbour from which the message, or its envelope, came first.
	From stake.RelayKey
	// Local is set if this node publishes the message, for itself or for its hidden producer.
	// From is then its own key. If it does so through its relays, Publisher is their party.
	Local bool

	// Preface is what a node can judge before it has the payload, such as a block's header.
	Preface []byte
	// Size is the length of the payload.
	Size int
	// Payload is nil until the message is whole.
	Payload []byte
}

// Verdict is the application's answer about a message.
type Verdict uint8

// The verdicts. Any other value counts as Ignore.
const (
	// Accept lets the message go on.
	Accept Verdict = iota + 1
	// Reject drops a message that no honest node would accept, whatever its state.
	// A neighbour that had to make the same check before it passed the message on
	// is banned: that is any check but Validate on a payload above [MaxSmallSize].
	Reject
	// Ignore drops the message, and blames nobody.
	Ignore
	// Later keeps the message, to be judged again until it expires.
	Later
	// Expected is Accept, and from Screen it also spares the publisher's budget.
	// Give it to what the consensus calls for, such as the first block of a slot's
	// leader, and only so many times.
	Expected
)

func (v Verdict) accepts() bool { return v == Accept || v == Expected }
