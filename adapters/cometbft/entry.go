package cometbft

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/libs/bytes"
	"github.com/cometbft/cometbft/p2p"

	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/stake"
)

const (
	entryVersion = 1
	entryDomain  = "stakemesh/cometbft/entry/v1"
	// maxAddressSize leaves room for a node's ID in an address of package stake.
	maxAddressSize = stake.MaxAddressSize - len("@") - 2*p2p.IDByteLength
)

var hostName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]*$`)

// Entry lists one relay of a validator: a node that others dial in order to reach
// it. That is a sentry, or the validator itself if it has none.
//
// The node key and the ticket key both sign it, so nobody can list another's keys.
// The consensus key does not: whoever keeps the directory must know that the entry
// comes from the validator's operator.
type Entry struct {
	Version   int            `json:"version"`
	Validator bytes.HexBytes `json:"validator"` // the consensus address
	// FromHeight is the first height whose snapshot has the entry. A validator's
	// entries of one height replace all its earlier ones. It is not signed, so that an
	// application can set it to the height at which the entry is registered.
	FromHeight int64  `json:"from_height"`
	Address    string `json:"address"` // host:port

	NodeKey       bytes.HexBytes `json:"node_key"`
	NodeSignature bytes.HexBytes `json:"node_signature"`
	TicketKey     bytes.HexBytes `json:"ticket_key"`
	TicketProof   bytes.HexBytes `json:"ticket_proof"` // a VRF output, then its proof
}

// NewEntry signs an entry for the node that has a node key, to count from the
// chain's first block.
func NewEntry(validator crypto.Address, address string, node *p2p.NodeKey, ticket fvrf.SecretKey) (Entry, error) {
	if node == nil || node.PrivKey == nil || ticket == nil {
		return Entry{}, errors.New("an entry needs a node key and a ticket key")
	}
	e := Entry{
		Version:   entryVersion,
		Validator: validator,
		Address:   address,
		NodeKey:   node.PubKey().Bytes(),
		TicketKey: bytes.HexBytes(ticket.Public()),
	}
	output, proof := ticket.Eval(e.signed())
	e.TicketProof = append(output[:], proof...)
	var err error
	if e.NodeSignature, err = node.PrivKey.Sign(e.signed()); err != nil {
		return Entry{}, err
	}
	return e, e.Check()
}

// signed returns what both keys sign. Only the last field varies in size.
func (e Entry) signed() []byte {
	return slices.Concat([]byte(entryDomain), e.Validator, e.NodeKey, e.TicketKey, []byte(e.Address))
}

// Check reports what is wrong with an entry, if anything. It looks up no name, so an
// application can call it while it executes a block.
func (e Entry) Check() error {
	const outputSize = len(fvrf.Output{})
	switch {
	case e.Version != entryVersion:
		return fmt.Errorf("the entry has version %d, and this program reads version %d", e.Version, entryVersion)
	case len(e.Validator) != crypto.AddressSize:
		return fmt.Errorf("validator has %d hex digits: want the %d of a consensus address", 2*len(e.Validator), 2*crypto.AddressSize)
	case e.FromHeight < 0:
		return fmt.Errorf("from_height is %d: it cannot be negative", e.FromHeight)
	case !dialable(e.Address):
		return fmt.Errorf("address %.80q cannot be dialled: want the host:port at which others reach the node", e.Address)
	case len(e.NodeKey) != ed25519.PubKeySize:
		return errors.New("node_key is not an Ed25519 public key")
	case !ed25519.PubKey(e.NodeKey).VerifySignature(e.signed(), e.NodeSignature):
		return errors.New("node_signature is wrong: after changing any field but from_height, make the entry again")
	case len(e.TicketProof) <= outputSize ||
		!(ecvrf.Suite{}).Verify(fvrf.PublicKey(e.TicketKey), e.signed(), fvrf.Output(e.TicketProof), fvrf.Proof(e.TicketProof[outputSize:])):
		return errors.New("ticket_proof is wrong: make the entry again")
	}
	return nil
}

func dialable(address string) bool {
	host, port, err := net.SplitHostPort(address)
	if err != nil || len(address) > maxAddressSize {
		return false
	}
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		return false
	}
	if ip, err := netip.ParseAddr(host); err == nil {
		return !ip.IsUnspecified() && !ip.IsMulticast() && ip.Zone() == ""
	}
	return hostName.MatchString(host)
}

// NodeID returns the ID of the relay, or nothing if its key is malformed.
func (e Entry) NodeID() p2p.ID {
	if len(e.NodeKey) != ed25519.PubKeySize {
		return ""
	}
	return p2p.PubKeyToID(ed25519.PubKey(e.NodeKey))
}

func (e Entry) relay() stake.Relay {
	return stake.Relay{Key: relayKey(e.NodeID()), Address: p2p.IDAddressString(e.NodeID(), e.Address)}
}

// relayKey pads a node's ID with zeros. CometBFT authenticates a peer's key, but
// shows reactors only this hash of it.
func relayKey(id p2p.ID) (key stake.RelayKey) {
	raw, _ := hex.DecodeString(string(id))
	copy(key[:], raw)
	return key
}

func nodeID(key stake.RelayKey) p2p.ID { return p2p.ID(hex.EncodeToString(key[:p2p.IDByteLength])) }
