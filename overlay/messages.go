package overlay

import (
	"encoding/binary"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
)

// The overlay's own messages, all on the control lane.
const (
	KindTicket       fnet.Kind = 0 // asks for a link, with an encoded [Ticket]
	KindTicketAnswer fnet.Kind = 1 // one byte, 0 or a [Refusal], then the time stamp in 8 bytes
	KindFollow       fnet.Kind = 2 // asks for a link without a ticket; empty
	KindFollowAnswer fnet.Kind = 3 // one byte, 0 or a [Refusal]
)

const (
	// lastOwnKind ends the kinds that are kept for the overlay.
	lastOwnKind fnet.Kind = 15

	ticketAnswerSize = 1 + 8
)

// Specs declares the overlay's own messages, for code that speaks to one.
func Specs() []fnet.Spec {
	return []fnet.Spec{
		{Kind: KindTicket, Lane: fnet.Control, MaxSize: fnet.MaxStrangerMessageSize},
		{Kind: KindTicketAnswer, Lane: fnet.Control, MaxSize: ticketAnswerSize},
		{Kind: KindFollow, Lane: fnet.Control, MaxSize: 0},
		{Kind: KindFollowAnswer, Lane: fnet.Control, MaxSize: 1},
	}
}

func encodeTicketAnswer(stamp clock.Slot, answer Refusal) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, ticketAnswerSize), byte(answer)), uint64(stamp))
}

func decodeTicketAnswer(payload []byte) (stamp clock.Slot, answer Refusal, ok bool) {
	if len(payload) != ticketAnswerSize {
		return 0, 0, false
	}
	return clock.Slot(binary.BigEndian.Uint64(payload[1:])), Refusal(payload[0]), true
}
