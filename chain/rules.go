package chain

import "errors"

var (
	// ErrNotYet is how a check says that it cannot judge a header yet: its slot
	// has not begun, or its epoch is unknown until the local chain has grown.
	// The header is held and checked again. Its sender is not blamed. If its slot
	// has begun and its chain would be preferred, the blocks before it are fetched
	// into the store meanwhile.
	ErrNotYet = errors.New("the header cannot be judged yet")
	// ErrWrongBody is how CheckBody says that the bytes are not the body that
	// the header commits to. That blames the sender and not the block.
	ErrWrongBody = errors.New("the body does not belong to the header")
)

// Rules is what a consensus protocol tells the network layer about its blocks.
// The methods are called from several goroutines at once, with bytes that any
// peer may have made up.
type Rules interface {
	// ParseHeader parses a header, and sets Raw to raw. It must be quick.
	ParseHeader(raw []byte) (*Header, error)
	// CheckHeader decides whether the issuer had the right to make the header,
	// typically by checking a leader proof and a signature. Nothing else is
	// spent on a header before it passes. See [ErrNotYet].
	CheckHeader(h *Header) error
	// CheckBody checks what can be checked of a body without its ancestors. If
	// the header has no BodyRoot, that includes [ErrWrongBody]. Any other error
	// condemns the block.
	CheckBody(h *Header, body []byte) error
	// Prefer is the consensus protocol's [Order].
	Prefer(a, b Chain) bool
}

// Order reports whether chain a is strictly better than chain b. It is never
// given the zero Chain, and must be quick.
//
// It must be a strict weak order: besides being a strict partial order, as the
// paper asks, its ties must be transitive. Otherwise a party whose chain is
// comparable to neither of its neighbours' would keep the better from the worse.
// A chain must also be better than each of its own prefixes.
type Order func(a, b Chain) bool

// Better is the order extended to the zero Chain, which every chain beats.
func (prefer Order) Better(a, b Chain) bool {
	if a.tip == nil || b.tip == nil {
		return a.tip != nil
	}
	return prefer(a, b)
}

// Longer is the [Order] of longest-chain protocols.
func Longer(a, b Chain) bool { return a.Height() > b.Height() }
