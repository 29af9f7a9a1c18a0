package settlement

import "errors"

var (
	// ErrInvalid reports a symbol, probability, delay, depth or risk out of range.
	ErrInvalid = errors.New("invalid settlement question")
	// ErrNeverSettles reports that no depth is enough.
	ErrNeverSettles = errors.New("no depth is enough")
	// ErrTooDeep reports a law so near the threshold that blocks do settle, but
	// at a depth beyond what can be computed.
	ErrTooDeep = errors.New("no practical depth is enough")
	// ErrAxiom reports a tree that is no fork of a string.
	ErrAxiom = errors.New("not a fork")
)
