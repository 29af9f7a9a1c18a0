package praos

import (
	"fmt"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/stake"
)

// State is a valid chain, reduced to what is needed to go on from its last
// block. It is immutable, and keeps no earlier State alive.
type State struct {
	network  *Network
	header   *chain.Header
	ledger   Ledger
	schedule *schedule
	entropy  [32]byte // hashes the VRF outputs in this epoch's seed window; zero if none
}

// Network returns the network to which the chain belongs.
func (s *State) Network() *Network { return s.network }

// Header returns the header of the last block.
func (s *State) Header() *chain.Header { return s.header }

// Chain returns the chain's name.
func (s *State) Chain() chain.Chain { return chain.EndingIn(s.header) }

// Ledger returns the ledger after the last block.
func (s *State) Ledger() Ledger { return s.ledger }

// Apply returns the state after one more block, or an [ErrInvalidBlock] that says
// which check failed. It knows no clock, so [ErrFutureSlot] is left to the caller.
func (s *State) Apply(b chain.Block) (*State, error) {
	h, err := reread(b.Header)
	if err != nil {
		return nil, err
	}
	e, err := s.checkLink(h)
	if err != nil {
		return nil, err
	}
	if err := e.checkIssuer(h); err != nil {
		return nil, err
	}
	if !holds(b.Header, b.Body) {
		return nil, fmt.Errorf("%w: %w", ErrWrongHash, chain.ErrWrongBody)
	}
	ledger, err := s.applyBody(h.Slot, h.Issuer, b.Body)
	if err != nil {
		return nil, err
	}
	return s.after(h, ledger), nil
}

// applyStored is Apply for a block in a store, unless its state is remembered.
func (s *State) applyStored(store chain.Store, h *chain.Header) (*State, error) {
	if known, ok := s.network.states.Get(h.ID); ok && known.header.Parent == s.header.ID {
		return known, nil
	}
	body, err := store.Body(h.ID)
	if err != nil {
		return nil, err
	}
	return s.Apply(chain.Block{Header: h, Body: body})
}

// checkLink is checks 2 and 3 of Figure 6, for a header. It returns its epoch.
func (s *State) checkLink(h *header) (*Epoch, error) {
	if h.Parent != s.header.ID || h.Height != s.header.Height+1 {
		return nil, fmt.Errorf("%w: the block does not follow %s", ErrWrongHash, s.Chain())
	}
	if err := s.checkSlot(h.Slot); err != nil {
		return nil, err
	}
	e := s.Epoch(h.Slot)
	if h.View != e.id {
		return nil, fmt.Errorf("%w: the block claims other parties or another seed than its chain gives epoch %d", ErrWrongHash, e.number)
	}
	return e, nil
}

func (s *State) checkSlot(slot clock.Slot) error {
	if slot <= s.header.Slot || slot > maxSlot {
		return fmt.Errorf("%w: slot %d after slot %d", ErrSlotOrder, slot, s.header.Slot)
	}
	return nil
}

func (n *Network) checkSize(size int) error {
	if limit := n.params.BodyLimit(); size > limit {
		return fmt.Errorf("%w: %d bytes, want at most %d", ErrBadBody, size, limit)
	}
	return nil
}

func (s *State) applyBody(slot clock.Slot, issuer stake.PartyID, body []byte) (Ledger, error) {
	if err := s.network.checkSize(len(body)); err != nil {
		return nil, err
	}
	ledger, err := s.ledger.Apply(Content{Slot: slot, Height: s.header.Height + 1, Issuer: issuer, Body: body})
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadBody, err)
	}
	return ledger, nil
}

// after returns the state after a block that has passed every check.
func (s *State) after(h *header, ledger Ledger) *State {
	return s.network.states.Put(h.id, s.step(h.public(), &h.Output, ledger))
}

func (s *State) step(h *chain.Header, output *fvrf.Output, ledger Ledger) *State {
	n := s.network
	next := &State{network: n, header: h, ledger: ledger, schedule: s.schedule, entropy: s.entropy}
	epoch := n.params.EpochOf(h.Slot)
	if epoch != s.schedule.current().number {
		next.schedule, next.entropy = s.enter(epoch), [32]byte{}
	}
	if h.Slot < n.params.seedEnd(epoch) {
		next.entropy = hash("entropy", next.entropy[:], output[:])
	}
	return next
}

// Leads reports whether the holder of the keys may put a block of the slot on this chain.
func (s *State) Leads(keys *Keys, slot clock.Slot) bool {
	_, err := s.lead(keys, slot)
	return err == nil
}

func (s *State) lead(keys *Keys, slot clock.Slot) (draw, error) {
	if err := s.checkSlot(slot); err != nil {
		return draw{}, err
	}
	c, err := s.Epoch(slot).candidate(keys)
	if err != nil {
		return draw{}, err
	}
	d, leads := c.draw(slot)
	if !leads {
		return draw{}, ErrNotLeader
	}
	return d, nil
}

// Forge makes a block on this chain, or fails with [ErrNotLeader] or another
// cause. It is for tests, benchmarks and adversaries: it does not check the body,
// does not evolve the keys, and signs a slot as often as it is asked to.
func (s *State) Forge(keys *Keys, slot clock.Slot, body []byte) (chain.Block, error) {
	if len(body) > chain.MaxBodySize {
		return chain.Block{}, s.network.checkSize(len(body))
	}
	d, err := s.lead(keys, slot)
	if err != nil {
		return chain.Block{}, err
	}
	h, err := s.sign(keys, d, body)
	if err != nil {
		return chain.Block{}, err
	}
	return chain.Block{Header: h.public(), Body: body}, nil
}

func (s *State) sign(keys *Keys, d draw, body []byte) (*header, error) {
	e := s.Epoch(d.slot)
	key, period, err := keys.signerFor(e, d.slot)
	if err != nil {
		return nil, err
	}
	h := &header{
		Version: formatVersion, Parent: s.header.ID, Height: s.header.Height + 1, Slot: d.slot, Issuer: keys.Party,
		View: e.id, Output: d.output, Proof: d.proof, BodyRoot: chain.BodyRoot(body), BodySize: uint32(len(body)),
	}
	if h.Signature, err = key.Sign(period, h.signed(s.network)); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrKeyExpired, err)
	}
	h.seal()
	return h, nil
}
