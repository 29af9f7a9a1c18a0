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

// Checker makes the checks of Figure 5 on a ticket that arrives at one relay.
type Checker struct {
	Params   Params
	Clock    clock.Clock
	Verifier fvrf.Verifier
	Self     stake.RelayKey // the relay that is asked for a link
	Start    clock.Slot     // see [Config.Start]
}

// Check returns nil or a [Refusal]. The index is that of the epoch of the
// ticket's time stamp; from is the relay that presents it.
func (c Checker) Check(t Ticket, index *stake.Index, from stake.RelayKey) error {
	if err := c.Params.Check(); err != nil {
		return err
	}
	owner, refusal := c.checkClaims(t, index, from)
	if refusal != accepted {
		return refusal
	}
	if !c.checkProof(t, index, owner) {
		return ErrBadProof
	}
	return nil
}

// checkClaims makes every check but that of the proof, and finds the owner.
func (c Checker) checkClaims(t Ticket, index *stake.Index, from stake.RelayKey) (owner int, refusal Refusal) {
	if refusal := c.checkStamp(t.Stamp); refusal != accepted {
		return 0, refusal
	}
	if t.Seed != index.Seed() {
		return 0, ErrWrongSeed
	}
	owner, found := index.FindRelay(from)
	if !found || index.Party(owner).ID != t.Owner {
		if _, found := index.Find(t.Owner); !found {
			return 0, ErrUnknownOwner
		}
		return 0, ErrWrongPresenter
	}
	sampler := Sampler{c.Params, index.Distribution()}
	if t.Number < 1 || int64(t.Number) > int64(sampler.Tickets(owner)) {
		return 0, ErrBeyondQuota
	}
	if picked := sampler.Pick(owner, t.Output); picked == owner || PickRelay(index.Party(picked), t.Output).Key != c.Self {
		return 0, ErrWrongPick
	}
	return owner, accepted
}

func (c Checker) checkStamp(stamp clock.Slot) Refusal {
	now := c.Clock.Now()
	firstEver, lastAtStart := c.Params.Stamps(c.Start)
	switch {
	case stamp%c.Params.Refresh != 0:
		return ErrOffGrid
	case stamp > lastAtStart && stamp > clock.SlotAt(c.Clock, now.Add(c.Params.Skew)):
		return ErrFuture
	case stamp < firstEver || c.Params.Expiry(stamp) <= clock.SlotAt(c.Clock, now.Add(-c.Params.Skew)):
		return ErrExpired
	}
	return accepted
}

// checkProof touches nothing that changes, so it can run off the loop.
func (c Checker) checkProof(t Ticket, index *stake.Index, owner int) bool {
	return c.Verifier.Verify(index.Party(owner).VRFKey, t.Input(c.Params.Network), t.Output, t.Proof)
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

// DecodeTicket reads what [Ticket.Encode] writes, or fails with [ErrMalformed].
func DecodeTicket(payload []byte) (Ticket, error) {
	m, err := wire.Decode[ticketMessage](payload)
	if err != nil {
		return Ticket{}, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	if len(m.Owner) > stake.MaxIDSize || len(m.Proof) > fvrf.MaxProofSize || len(m.Seed) != len(stake.Seed{}) || len(m.Output) != len(fvrf.Output{}) {
		return Ticket{}, fmt.Errorf("%w: a field has the wrong size", ErrMalformed)
	}
	return Ticket{Owner: stake.PartyID(m.Owner), Stamp: m.Stamp, Number: m.Number, Seed: stake.Seed(m.Seed), Output: fvrf.Output(m.Output), Proof: m.Proof}, nil
}
