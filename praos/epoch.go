package praos

import (
	"crypto/subtle"
	"encoding/binary"
	"slices"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// viewID names an epoch as one chain sees it. It only tells a node which parties
// and seed to judge a header by, so 128 bits are enough.
type viewID [16]byte

// Epoch is the parties and the seed of one epoch on one chain. It is immutable.
type Epoch struct {
	network *Network
	number  uint64
	lineup
	seed     stake.Seed
	unseeded bool // no block went into the seed

	id   viewID
	salt [32]byte // starts the VRF input of every slot
}

// lineup is a snapshot as an epoch came by it.
type lineup struct {
	snapshot *snapshot
	stale    bool // it is the epoch before's, as the ledger's own was invalid
}

func (n *Network) newEpoch(number uint64, l lineup, seed stake.Seed, unseeded bool) *Epoch {
	id := hash("view", n.id[:], binary.BigEndian.AppendUint64(nil, number), seed[:], l.snapshot.digest[:])
	return &Epoch{n, number, l, seed, unseeded, viewID(id[:]), hash("leader", n.id[:], seed[:])}
}

// Number returns the epoch's number, counted from 0.
func (e *Epoch) Number() uint64 { return e.number }

// First returns the epoch's first slot.
func (e *Epoch) First() clock.Slot { return e.network.params.firstSlot(e.number) }

// Party returns a party's registration for the epoch.
func (e *Epoch) Party(id stake.PartyID) (Party, bool) { return e.snapshot.find(id) }

// Index returns the epoch's master index.
func (e *Epoch) Index() *stake.Index {
	if index, ok := e.network.indexes.Get(e.id); ok {
		return index
	}
	index, _ := e.snapshot.index(e.seed) // a snapshot is known to be valid
	return e.network.indexes.Put(e.id, index)
}

// schedule is what a chain has fixed of its epochs. All blocks of one epoch share it.
type schedule struct {
	live []*Epoch // those whose tickets may live, up to the last block's
	next lineup   // the parties of the epoch after: the ledger as the last block's epoch began
}

func (c *schedule) current() *Epoch { return c.live[len(c.live)-1] }

// Epoch returns the epoch of a slot. For a slot after the chain's last block, it
// is the one that holds if no block comes in between. It is nil for an epoch so
// old that all its tickets have expired.
func (s *State) Epoch(slot clock.Slot) *Epoch { return s.epoch(s.network.params.EpochOf(slot)) }

func (s *State) epoch(number uint64) *Epoch {
	n, live, now := s.network, s.schedule.live, s.schedule.current()
	switch {
	case number < live[0].number:
		return nil
	case number <= now.number:
		return live[number-live[0].number]
	}
	seed, unseeded := nextSeed(now.seed, now.number+1, s.entropy), s.entropy == [32]byte{}
	if number == now.number+1 {
		return n.newEpoch(number, s.schedule.next, seed, unseeded)
	}
	return n.newEpoch(number, s.lineup(), carrySeed(seed, now.number+1, number), true)
}

func nextSeed(previous stake.Seed, number uint64, entropy [32]byte) stake.Seed {
	if entropy == [32]byte{} {
		return carrySeed(previous, number-1, number)
	}
	return hash("seed", previous[:], binary.BigEndian.AppendUint64(nil, number), entropy[:])
}

// carrySeed takes an epoch's seed across empty seed windows to a later epoch. One
// long step gives what many short ones do. So a gap of any length costs the same,
// and a block between two of the windows changes no seed.
func carrySeed(seed stake.Seed, from, to uint64) stake.Seed {
	for _, number := range []uint64{from, to} {
		mask := hash("empty window", binary.BigEndian.AppendUint64(nil, number))
		subtle.XORBytes(seed[:], seed[:], mask[:])
	}
	return seed
}

// lineup takes a snapshot of the ledger as it stands. Should a ledger give an
// invalid one, every node keeps the last, and the chain goes on.
func (s *State) lineup() lineup {
	n := s.network
	if l, ok := n.lineups.Get(s.header.ID); ok {
		return l
	}
	parties := slices.DeleteFunc(slices.Clone(s.ledger.Parties()), func(p Party) bool {
		return p.Stake < max(n.params.StakeToRegister, 1)
	})
	l := lineup{snapshot: s.schedule.next.snapshot}
	if fresh, err := newSnapshot(parties); err != nil {
		l.stale = true
	} else if fresh.digest != l.snapshot.digest {
		l.snapshot = fresh
	}
	return n.lineups.Put(s.header.ID, l)
}

// enter returns the schedule after a block that follows s and opens an epoch.
func (s *State) enter(number uint64) *schedule {
	c := &schedule{next: s.lineup()}
	for e := s.network.params.oldestLive(number); e <= number; e++ {
		c.live = append(c.live, s.epoch(e))
	}
	return c
}
