package gossip

import (
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// A session is one side of gossip on one link. It both gives and takes.
type session struct {
	gossip   *Gossip
	link     overlay.Link
	peer     stake.RelayKey
	number   uint32
	heard    bool // the peer's session is open
	draining bool // it waits for the link's lane
	closed   bool

	giver
	taker
	*usage
}

// usage is what a link has used of the limits that it shares with others. On a topic it
// outlives the session, which the peer can end and start at will.
type usage struct {
	held     int // what its messages cost that wait to be validated again
	renewals ration
}

// Receive implements [overlay.Session].
func (s *session) Receive(kind fnet.Kind, payload []byte) {
	if s.closed {
		return
	}
	s.heard = true
	var err error
	switch kind {
	case kindOffers:
		err = s.receiveOffers(payload)
	case kindRenewals:
		s.marks = payload
	case kindRequest:
		err = s.receiveRequest(payload)
	case kindMessage, kindGone:
		err = s.receiveAnswer(kind, payload)
	}
	if err != nil {
		s.ban(err)
	}
	s.gossip.wake()
}

func (s *session) ban(reason error) {
	s.link.Ban(reason)
	s.Close()
}

func violation(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrProtocol, fmt.Sprintf(format, args...))
}

// Close implements [overlay.Session].
func (s *session) Close() {
	if s.closed {
		return
	}
	s.closed = true
	g := s.gossip
	g.sessions = slices.DeleteFunc(g.sessions, func(other *session) bool { return other == s })
	s.abandon()
	s.giver = giver{}
	g.wake()
}

// canSend reports whether the link takes more, and asks to be told if not.
func (s *session) canSend() bool {
	if !s.heard || s.draining {
		return false
	}
	if s.link.Queued(fnet.Background) > maxQueued {
		s.draining = true
		s.link.AfterDrain(fnet.Background, maxQueued/2, func() {
			s.draining = false
			s.gossip.wake()
		})
	}
	return !s.draining
}
