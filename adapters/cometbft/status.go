package cometbft

import (
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/p2p"

	"github.com/stakemesh/stakemesh/adapters/cometbft/internal/peers"
)

// Status is a snapshot of a [Reactor].
type Status struct {
	Epoch int64 `json:"epoch"` // the latest that the node has read
	// Provisional says that the node lacks the epoch's blocks, as after state sync. It
	// picks peers by the latest validator set that it has, and they refuse its tickets.
	Provisional bool `json:"provisional"`
	// Hidden says that the node dials only its persistent peers.
	Hidden    bool   `json:"hidden"`
	Validator string `json:"validator"` // whose relay the node is, if anyone's
	Drawing   bool   `json:"drawing"`   // whether it has that validator's ticket key

	// ListedShare is the share of the voting power that can be drawn, from 0 to 1.
	ListedShare float64 `json:"listed_share"`
	// AttackerShare is what that implies: the most that an attacker with a third of all
	// voting power holds of it. It is the chance that one pick falls on the attacker.
	AttackerShare float64 `json:"attacker_share"`
	PEX           PEXMode `json:"pex"`

	Peers []Peer `json:"peers"` // oldest first
	// Refused and RefusedByPeers count refused tickets by their labels, such as "wrong_seed".
	Refused        map[string]uint64 `json:"refused"`
	RefusedByPeers map[string]uint64 `json:"refused_by_peers"`
	// Problems says what the operator should put right.
	Problems []string `json:"problems"`
}

// PEXMode says whether peers are also found by PEX, CometBFT's address gossip, and why.
type PEXMode string

// The modes of PEX.
const (
	PEXOff           PEXMode = "off"
	PEXConfigured    PEXMode = "configured"     // config.toml has pex = true
	PEXFewListed     PEXMode = "few_listed"     // less than 80% of the voting power is listed
	PEXFewNeighbours PEXMode = "few_neighbours" // stake has found the node too few peers
)

// Peer describes one connection.
type Peer struct {
	ID        p2p.ID `json:"id"`
	Validator string `json:"validator"` // empty if the peer is not a listed relay
	Role      Role   `json:"role"`
}

// Role says why a peer has its place.
type Role string

// The roles. A peer has the first that fits.
const (
	RolePersistent Role = "persistent" // it is persistent, unconditional or private, or was dialled by RPC
	RoleSibling    Role = "sibling"    // it is another relay of the same validator
	RoleOutbound   Role = "outbound"   // it accepted this node's ticket
	RoleInbound    Role = "inbound"    // this node accepted its ticket
	RolePicked     Role = "picked"     // this node picked it by stake, with no accepted ticket
	RolePEX        Role = "pex"        // this node dialled it through PEX
	RoleWaiting    Role = "waiting"    // it is a listed relay, and dialled in without a good ticket
	RoleGuest      Role = "guest"      // it is not listed, and dialled in
)

var roles = map[peers.Role]Role{
	peers.Kept: RolePersistent, peers.Sibling: RoleSibling, peers.Outbound: RoleOutbound, peers.Inbound: RoleInbound,
	peers.Picked: RolePicked, peers.Exchange: RolePEX, peers.Waiting: RoleWaiting, peers.Guest: RoleGuest,
}

// Count returns how many peers have one of some roles.
func (s Status) Count(roles ...Role) (n int) {
	for _, p := range s.Peers {
		if slices.Contains(roles, p.Role) {
			n++
		}
	}
	return n
}

// String says in one line how well the node is protected.
func (s Status) String() string {
	if s.Hidden {
		return "hidden: only persistent peers are dialled"
	}
	return fmt.Sprintf("%.0f%% of the voting power is listed, so an attacker with a third of all gets up to %.0f%% of the picks; PEX: %s; %d of %d peers by ticket",
		100*s.ListedShare, 100*s.AttackerShare, s.PEX, s.Count(RoleOutbound, RoleInbound), len(s.Peers))
}

func (c *core) status() Status {
	self, _ := c.table.Party(c.table.Self())
	s := Status{
		Epoch:          c.view.epoch,
		Provisional:    c.view.provisional,
		Hidden:         c.hidden(),
		Validator:      string(self),
		ListedShare:    c.view.listed,
		AttackerShare:  1 / max(3*c.view.listed, 1),
		PEX:            c.mode,
		Refused:        map[string]uint64{},
		RefusedByPeers: map[string]uint64{},
		Problems:       slices.Clone(c.view.problems),
	}
	for _, p := range c.table.Peers() {
		if role, stays := roles[c.table.Role(p)]; stays {
			party, _ := c.table.Party(p.Key)
			s.Peers = append(s.Peers, Peer{nodeID(p.Key), string(party), role})
		}
	}
	if c.overlay == nil {
		return s
	}
	o := c.overlay.Status()
	s.Drawing = o.Drawing
	for refusal, n := range o.Refused {
		s.Refused[refusal.Label()] += n
	}
	for refusal, n := range o.RefusedByPeers {
		s.RefusedByPeers[refusal.Label()] += n
	}
	if o.Party != "" && !o.Drawing {
		s.Problems = append(s.Problems, fmt.Sprintf("this node is a relay of validator %s, and lacks its ticket key: put %s beside the node key and restart", o.Party, TicketKeyFile))
	}
	return s
}
