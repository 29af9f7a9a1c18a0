package ours

import (
	"bytes"
	"fmt"

	"github.com/stakemesh/stakemesh/bilateral"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/internal/wire"
	"github.com/stakemesh/stakemesh/overlay"
)

// Attack is what corrupt nodes do. They run the real chain sync, and change what
// it sends, by the layouts of docs/wire-format.md.
type Attack string

// The attacks.
const (
	Withhold Attack = "withhold" // offer stripes as an honest node would, and send no piece or body
	Lure     Attack = "lure"     // the same, but claim to hold every stripe already, to draw orders
	Forge    Attack = "forge"    // send bad pieces and bodies
)

// ParseAttack returns the attack of that name.
func ParseAttack(name string) (Attack, error) {
	if a := Attack(name); a == Withhold || a == Lure || a == Forge {
		return a, nil
	}
	return "", fmt.Errorf("%q is no attack: use %s, %s or %s", name, Withhold, Lure, Forge)
}

const (
	kindBodyPart = 21
	kindNoBody   = 22
	kindAnnounce = 23
	kindOffer    = 24
	kindPiece    = 26
	heldNow      = 1
)

// withTerms is an Announce or an Offer.
type withTerms[Subject []byte | chain.ID] struct {
	_       struct{} `cbor:",toarray"`
	Subject Subject
	Terms   struct {
		_      struct{} `cbor:",toarray"`
		Ready  []uint16
		Push   uint16
		PushOn bool
	}
}

func claimAll[Subject []byte | chain.ID](payload []byte) []byte {
	m, err := wire.Decode[withTerms[Subject]](payload)
	if err != nil {
		panic(err) // the wire format has changed, and the attack must follow
	}
	for s := range m.Terms.Ready {
		m.Terms.Ready[s] = heldNow
	}
	return wire.Encode(m)
}

type attackingSync struct {
	bilateral.Endpoint
	attack Attack
}

func (s attackingSync) Open(link overlay.Link, wake func()) bilateral.Instance {
	return s.Endpoint.Open(attackingLink{link, s.attack}, wake)
}

type attackingLink struct {
	overlay.Link
	attack Attack
}

func (l attackingLink) Send(kind fnet.Kind, payload []byte) {
	switch data := kind == kindPiece || kind == kindBodyPart; {
	case data && l.attack == Forge:
		payload = bytes.Clone(payload)
		payload[len(payload)-1]++
	case data || kind == kindNoBody:
		return
	case kind == kindAnnounce && l.attack == Lure:
		payload = claimAll[[]byte](payload)
	case kind == kindOffer && l.attack == Lure:
		payload = claimAll[chain.ID](payload)
	}
	l.Link.Send(kind, payload)
}
