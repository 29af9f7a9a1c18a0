package testenv

import (
	"fmt"
	"maps"
	"slices"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/stake"
)

// checkpoints is the checkpointing functionality of section 5.4. Each node works out
// the next master index from its own chain, and one that is eclipsed can get it
// wrong. Every party's network layer is given the index that most honest stake holds.
type checkpoints struct {
	world   *World
	ballots map[clock.Slot]*ballot // by the slot from which the index holds
	inForce clock.Slot             // the indexes up to here stay as they are
	changed bool
}

type ballot struct {
	votes []*stake.Index // by party
	given *stake.Index
}

func (c *checkpoints) vote(party int, from clock.Slot, index *stake.Index) error {
	if index == nil || index.Len() != len(c.world.parties) {
		return fmt.Errorf("%w: every index of a world must list all its parties", fsync.ErrInvalidSetup)
	}
	if from <= c.inForce {
		return nil
	}
	if c.ballots[from] == nil {
		c.ballots[from] = &ballot{votes: make([]*stake.Index, index.Len())}
	}
	c.ballots[from].votes[party], c.changed = index, true
	return nil
}

// supply gives out the indexes that are new. One that changes takes back the later ones.
func (c *checkpoints) supply() error {
	if !c.changed {
		return nil
	}
	c.changed = false
	again := false
	for _, from := range slices.Sorted(maps.Keys(c.ballots)) {
		b := c.ballots[from]
		if from <= c.world.round && b.given != nil {
			c.inForce = from
			delete(c.ballots, from)
			continue
		}
		winner := c.tally(b)
		if winner == nil || !again && b.given != nil && b.given.Digest() == winner.Digest() {
			continue
		}
		if err := c.world.checkIndex(winner); err != nil {
			return err
		}
		if err := c.world.network.SetIndex(from, winner); err != nil {
			return err
		}
		b.given, again = winner, true
	}
	return nil
}

func (c *checkpoints) tally(b *ballot) (winner *stake.Index) {
	backing := map[[32]byte]uint64{}
	for party, index := range b.votes {
		if index == nil || !c.world.Honest(party) {
			continue
		}
		backing[index.Digest()] += c.world.cfg.Stake.Holder(party).Stake
		if winner == nil || backing[index.Digest()] > backing[winner.Digest()] {
			winner = index
		}
	}
	return winner
}
