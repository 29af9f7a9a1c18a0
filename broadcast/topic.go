package broadcast

import (
	"cmp"
	"fmt"
)

// TopicConfig describes one kind of message. All nodes must give it the same MaxSize,
// Rate and MinRate, and the nodes of one party the same Parity. Only Name is required.
//
// Its callbacks run as events, and must be quick. Screen and Validate do slow work
// through the clock's Offload, and call answer once, then or in a later event.
// Any number of answers may be outstanding: the budgets bound them.
type TopicConfig struct {
	Name string
	// MaxSize bounds a payload, in bytes. It is at most [MaxPayloadSize], and 1 MiB unless set.
	MaxSize int
	// Rate is how many bytes a second all parties together may publish, 4 MiB
	// unless set. A party's budget for each [Period] is its part of that, by stake.
	// A message costs its preface, its payload and [MessageCost].
	Rate int
	// MinRate is a part of Rate that each party gets whatever its stake, so that
	// small parties can vote. It is lowered until it takes at most half of Rate.
	// Unless it is set, all of Rate goes by stake.
	MinRate int
	// Parity is how much is sent beyond a large payload itself, in percent, up to
	// 100. A node needs only the stripes that come first, so parity buys time with
	// traffic. Zero picks an amount by the payload's size, and [NoParity] sends none.
	Parity int

	// Screen judges a message by its publisher, preface and size. The publisher's
	// signature has been checked. A node passes on no byte of a message before this
	// has accepted it. If nil, every message is accepted within its budget.
	Screen func(m Message, answer func(Verdict))
	// Validate judges the whole message. A payload of up to [MaxSmallSize] is passed
	// on only once accepted; a larger one has been passed on by then. If nil, every
	// message is accepted.
	Validate func(m Message, answer func(Verdict))
	// Deliver is given each accepted message once.
	Deliver func(m Message)
	// Abandon is told why a message from another node will not be delivered although
	// Screen accepted it: [ErrOverBudget], [ErrBadCoding], [ErrNotAccepted] or [ErrExpired].
	Abandon func(m Message, reason error)
}

// NoParity is the [TopicConfig.Parity] that sends each byte once.
const NoParity = -1

// complete checks the topic, and returns it with its defaults filled in.
func (t TopicConfig) complete() (TopicConfig, error) {
	invalid := func(format string, value, limit int) (TopicConfig, error) {
		return t, fmt.Errorf("%w: %.80q: %s", ErrInvalidTopic, t.Name, fmt.Sprintf(format, value, limit))
	}
	switch {
	case t.Name == "" || len(t.Name) > maxNameSize:
		return invalid("its name has %d bytes: want 1 to %d", len(t.Name), maxNameSize)
	case t.MaxSize < 0 || t.MaxSize > MaxPayloadSize:
		return invalid("MaxSize is %d: want 0 to %d", t.MaxSize, MaxPayloadSize)
	case t.Rate < 0 || t.Rate > maxRate:
		return invalid("Rate is %d: want 0 to %d", t.Rate, maxRate)
	case t.MinRate < 0 || t.MinRate > maxRate:
		return invalid("MinRate is %d: want 0 to %d", t.MinRate, maxRate)
	case t.Parity < NoParity || t.Parity > maxParity:
		return invalid("Parity is %d: want NoParity, or 0 to %d", t.Parity, maxParity)
	}
	t.MaxSize, t.Rate = cmp.Or(t.MaxSize, defaultMaxSize), cmp.Or(t.Rate, defaultRate)
	accept := func(_ Message, answer func(Verdict)) { answer(Accept) }
	if t.Screen == nil {
		t.Screen = accept
	}
	if t.Validate == nil {
		t.Validate = accept
	}
	if t.Deliver == nil {
		t.Deliver = func(Message) {}
	}
	if t.Abandon == nil {
		t.Abandon = func(Message, error) {}
	}
	return t, nil
}

// checkSize says whether the topic carries a message of these sizes.
func (t TopicConfig) checkSize(preface, payload int) error {
	switch {
	case preface > MaxPrefaceSize:
		return fmt.Errorf("%w: a preface of %d bytes, and the most is %d", ErrTooLarge, preface, MaxPrefaceSize)
	case payload > t.MaxSize:
		return fmt.Errorf("%w: %d bytes, and the most on %q is %d", ErrTooLarge, payload, t.Name, t.MaxSize)
	}
	return nil
}

// once returns an answer that counts only the first time that it is called.
func once(f func(Verdict)) func(Verdict) {
	answered := false
	return func(v Verdict) {
		if !answered {
			answered = true
			f(v)
		}
	}
}

// checkRoom says whether a node that has so many topics can join one more.
func checkRoom(t TopicConfig, joined bool, topics int) error {
	switch {
	case joined:
		return fmt.Errorf("%w: %q has been joined already", ErrInvalidTopic, t.Name)
	case topics >= MaxTopics:
		return fmt.Errorf("%w: %q: a node joins at most %d topics", ErrInvalidTopic, t.Name, MaxTopics)
	}
	return nil
}
