package mesh

import (
	"context"
	"errors"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// ErrInvalidBlock is wrapped by every refusal of a [Block].
var ErrInvalidBlock = errors.New("the mesh cannot use the block")

// Block is what a mesh needs to know of a final block. All nodes must give the same
// values for it, so take each from the chain and none from the machine.
type Block struct {
	// Height is 1 or more, and grows from block to block.
	Height uint64
	// Time is the block's own timestamp. It should be within seconds of the real time
	// at which the block was made. Draws get no new seed until it has come, so one that
	// is over an hour in the future is refused.
	Time time.Time
	// Validators are all who may vote or propose after this block. They must pass [stake.NewIndex].
	Validators []stake.Party
	// Seed is randomness that nobody could know while the block before was being made.
	// A threshold signature or a randomness beacon is best. With a hash of the proposer's VRF
	// output, the proposer can only withhold its block. With the block's own hash, it can
	// try many, and keep the draw that it likes best.
	Seed stake.Seed
}

// Advance tells the mesh of the next final block. Call it for every block, in order. It
// is quick, ignores a height that it has been told of, and changes nothing if it fails.
//
// A validator that joins can publish at once. One that leaves stops within ten seconds. If it
// is corrupt, it can back-date its messages, which are then accepted for up to thirty.
//
// Neighbours are drawn from a snapshot. The first block of each refresh period, by its Time,
// gives the Seed for the next period's draw, and the Validators for the draw after that. So
// stakes and ticket keys are fixed before their seed is known, and nobody can aim a ticket. All
// nodes switch in the same slot, whenever they commit. A new validator is in a draw within
// three periods, and follows others until then.
func (m *Mesh) Advance(b Block) error {
	v := m.validators
	v.mu.Lock()
	defer v.mu.Unlock() // which keeps the events in order
	if err := context.Cause(m.ctx); err != nil {
		return err
	}
	news, err := v.advance(b, time.Now())
	if present := v.present; news.validators {
		m.post(func() { m.setPresent(min(v.slotAt(b.Time), clock.Current(m.loop)), present) })
	}
	if news.snapshot {
		m.post(m.applySnapshots)
	}
	return err
}

// History returns the few blocks on which the node's links rest, oldest first, with the
// latest last. Store them, or their heights, for [Config.History]. But for the last, they change
// once a refresh period, and blocks since then can be given to [Mesh.Advance] again. The caller
// must not change their Validators.
func (m *Mesh) History() []Block { return m.validators.history() }

// setPresent says who may publish from a slot on, and whom to follow.
func (m *Mesh) setPresent(from clock.Slot, index *stake.Index) {
	m.overlay.SetDirectory(index)
	if err := m.setPublishers(from, index); err != nil {
		m.Stop(err)
	}
	for _, t := range m.topics {
		if !t.cfg.Pooled {
			t.retrySoon() // a new validator's message may have come first
		}
	}
}

// applySnapshots gives the overlay the snapshots that it lacks. It rests in between, as a node
// that replays old blocks would otherwise draw and dial anew for each period of them.
func (m *Mesh) applySnapshots() {
	if m.resting {
		return
	}
	fresh := m.validators.snapshotsAfter(m.drawn)
	if len(fresh) == 0 {
		return
	}
	for _, s := range fresh {
		if m.drawn = s.from; m.setDraws(s.from, s.index) != nil { // the node has stopped
			return
		}
	}
	m.resting = true
	m.loop.After(snapshotRest, func() {
		m.resting = false
		m.applySnapshots()
	})
}
