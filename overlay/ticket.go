package overlay

import (
	"encoding/binary"
	"fmt"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/internal/wire"
	"github.com/stakemesh/stakemesh/stake"
)

const ticketDomain = "stakemesh/ticket/v1"

// Ticket is a party's right to one link: the connection request of Figure 5.
type Ticket struct {
	Owner  stake.PartyID
	Stamp  clock.Slot // t
	Number uint32     // j, from 1 to the owner's Θ
	Seed   stake.Seed // R
	Output fvrf.Output
	Proof  fvrf.Proof
}

// Input returns what the ticket's VRF is evaluated on: R‖t‖j in fields of fixed
// width, under a tag that keeps it apart from other uses and other networks.
func (t Ticket) Input(network [32]byte) []byte {
	b := make([]byte, 0, len(ticketDomain)+len(network)+len(t.Seed)+8+4)
	b = append(append(append(b, ticketDomain...), network[:]...), t.Seed[:]...)
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(b, uint64(t.Stamp)), t.Number)
}

// Drawn returns the ticket with the Output and Proof that key gives it.
func (t Ticket) Drawn(key fvrf.SecretKey, network [32]byte) Ticket {
	t.Output, t.Proof = key.Eval(t.Input(network))
	return t
}

type ticketMessage struct {
	_      struct{} `cbor:",toarray"`
	Owner  []byte
	Stamp  clock.Slot
	Number uint32
	Seed   []byte
	Output []byte
	Proof  []byte
}

// Encode returns the payload of a [KindTicket] message.
func (t Ticket) Encode() []byte {
	return wire.Encode(ticketMessage{Owner: []byte(t.Owner), Stamp: t.Stamp, Number: t.Number, Seed: t.Seed[:], Output: t.Output[:], Proof: t.Proof})
}

// ParseTicket reads what [Ticket.Encode] writes, or fails with [ErrMalformed].
func ParseTicket(payload []byte) (Ticket, error) {
	m, err := wire.Decode[ticketMessage](payload)
	if err != nil {
		return Ticket{}, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	if len(m.Owner) > stake.MaxIDSize || len(m.Proof) > fvrf.MaxProofSize || len(m.Seed) != len(stake.Seed{}) || len(m.Output) != len(fvrf.Output{}) {
		return Ticket{}, fmt.Errorf("%w: a field has the wrong size", ErrMalformed)
	}
	return Ticket{Owner: stake.PartyID(m.Owner), Stamp: m.Stamp, Number: m.Number, Seed: stake.Seed(m.Seed), Output: fvrf.Output(m.Output), Proof: m.Proof}, nil
}
