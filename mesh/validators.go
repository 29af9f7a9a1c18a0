package mesh

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// validators works out the snapshots for draws from a chain's blocks, by the rule in the
// comment of [Mesh.Advance]. They depend on the blocks alone. The time of day only says
// which are too old to keep, and which blocks are refused.
type validators struct {
	network Network
	genesis *stake.Index

	mu         sync.Mutex
	present    *stake.Index
	latest     Block      // with a copy of its Validators; zero before the first
	snapshots  []snapshot // oldest first; each but the first is in force for some live ticket, or will be
	handedOver bool       // to a layer
}

// A snapshot is the index for the tickets from a slot on, and the block that gave its seed.
type snapshot struct {
	block Block
	from  clock.Slot
	index *stake.Index
}

// news is what a block has changed.
type news struct{ validators, snapshot bool }

func newValidators(n Network, genesis *stake.Index) *validators {
	return &validators{network: n, genesis: genesis, present: genesis}
}

func (v *validators) slotAt(t time.Time) clock.Slot {
	since, length := t.Sub(v.network.Start), v.network.SlotLength
	if since%length < 0 {
		return clock.Slot(since/length) - 1
	}
	return clock.Slot(since / length)
}

// advance is called with the lock held, or before anyone else has v.
func (v *validators) advance(b Block, now time.Time) (n news, err error) {
	invalid := func(why error) (news, error) {
		return news{}, fmt.Errorf("%w at height %d: %w", ErrInvalidBlock, b.Height, why)
	}
	if err := v.check(b, now); err != nil {
		return invalid(err)
	}
	if b.Height <= v.latest.Height {
		return news{}, nil
	}
	present := v.present
	if n.validators = !slices.EqualFunc(b.Validators, v.latest.Validators, sameParty); n.validators {
		if present, err = stake.NewIndex(b.Validators, stake.Seed{}); err != nil {
			return invalid(err)
		}
		b.Validators = slices.Clone(b.Validators)
		for i, p := range b.Validators { // the index has copied their slices
			position, _ := present.Find(p.ID)
			b.Validators[i] = present.Party(position)
		}
	} else {
		b.Validators = v.latest.Validators
	}

	params := v.network.Overlay
	_, period := params.Stamps(v.slotAt(b.Time))
	from := period + params.Refresh
	if n.snapshot = len(v.snapshots) == 0 || from > v.snapshots[len(v.snapshots)-1].from; n.snapshot {
		index, err := stake.NewIndex(v.fixed(), b.Seed)
		if err != nil {
			return invalid(err)
		}
		v.snapshots = append(v.snapshots, snapshot{b, from, index})
		// One period more than tickets live covers those that linger, and the skew. The first
		// snapshot is kept for its block, whose validators are those of the second.
		oldest, _ := params.Stamps(v.slotAt(now) - params.Refresh)
		for len(v.snapshots) > 2 && v.snapshots[2].from <= oldest {
			v.snapshots = slices.Delete(v.snapshots, 0, 1)
		}
	}
	v.present, v.latest = present, b
	return n, nil
}

func (v *validators) check(b Block, now time.Time) error {
	var problem string
	switch {
	case v.handedOver:
		problem = "this mesh gets its validators from its layer: on a node, call SetIndex"
	case b.Height == 0:
		problem = "heights start at 1"
	case b.Time.IsZero():
		problem = "it has no Time"
	case b.Time.After(now.Add(maxBlockLead)):
		problem = fmt.Sprintf("its Time, %v, is over %v in the future: check its unit, and this machine's clock", b.Time.UTC(), maxBlockLead)
	case b.Seed == stake.Seed{}:
		problem = "it has no Seed"
	case len(b.Validators) == 0:
		problem = "it has no Validators"
	default:
		return nil
	}
	return errors.New(problem)
}

// fixed returns the validators for the next seed: those that came with the last.
func (v *validators) fixed() []stake.Party {
	if len(v.snapshots) > 0 {
		return v.snapshots[len(v.snapshots)-1].block.Validators
	}
	return v.genesis.Parties()
}

func sameParty(a, b stake.Party) bool {
	return a.ID == b.ID && a.Stake == b.Stake && bytes.Equal(a.TicketKey, b.TicketKey) && slices.Equal(a.Relays, b.Relays)
}

func (v *validators) snapshotsAfter(slot clock.Slot) []snapshot {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(v.snapshots), func(s snapshot) bool { return s.from <= slot })
}

func (v *validators) history() (blocks []Block) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, s := range v.snapshots {
		blocks = append(blocks, s.block)
	}
	if len(blocks) > 0 && blocks[len(blocks)-1].Height != v.latest.Height {
		blocks = append(blocks, v.latest)
	}
	return blocks
}

func (v *validators) height() uint64 {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.latest.Height
}

func (v *validators) handOver() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.handedOver = true
}
