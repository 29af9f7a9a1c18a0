package praos

import (
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/clock"
)

// Records holds what a node must remember beside its blocks: the last slot that
// it signed, and a snapshot from which it restarts. It is called from offloaded
// work, one call at a time.
//
// The names are "signed-slot" and "snapshot". A later release may add others,
// which will also be fit to name a file.
type Records interface {
	// Load returns what was last saved under a name, or nil if nothing was.
	Load(name string) ([]byte, error)
	// Save replaces what is under a name. It is atomic, and durable once it returns.
	Save(name string, data []byte) error
}

const (
	signedRecord   = "signed-slot"
	snapshotRecord = "snapshot" // a checkpoint file
)

// MemoryRecords is [Records] for simulations and tests. Its zero value is empty.
type MemoryRecords struct{ saved map[string][]byte }

// Load implements [Records].
func (m *MemoryRecords) Load(name string) ([]byte, error) { return slices.Clone(m.saved[name]), nil }

// Save implements [Records].
func (m *MemoryRecords) Save(name string, data []byte) error {
	if m.saved == nil {
		m.saved = map[string][]byte{}
	}
	m.saved[name] = slices.Clone(data)
	return nil
}

type packedSigned struct {
	_       struct{} `cbor:",toarray"`
	Network [32]byte
	Slot    clock.Slot
}

func (n *Network) saveSigned(records Records, slot clock.Slot) error {
	if records == nil {
		return nil
	}
	if err := records.Save(signedRecord, encodeFile(signedRecord, packedSigned{Network: n.id, Slot: slot})); err != nil {
		return fmt.Errorf("record that slot %d is signed: %w", slot, err)
	}
	return nil
}

// loadSigned returns the last slot signed, or 0. A record that cannot be read is
// an error: to go on without it could be to sign twice.
func (n *Network) loadSigned(records Records) (clock.Slot, error) {
	if records == nil {
		return 0, nil
	}
	data, err := records.Load(signedRecord)
	if err == nil && data == nil {
		return 0, nil
	}
	var p packedSigned
	if err == nil {
		p, err = decodeFile[packedSigned](signedRecord, data)
	}
	if err == nil && p.Network != n.id {
		err = fmt.Errorf("it is of network %x, and this is network %x", p.Network, n.id)
	}
	if err != nil {
		return 0, fmt.Errorf("record %q: %w", signedRecord, err)
	}
	return p.Slot, nil
}

func saveSnapshot(records Records, c *Checkpoint) error {
	if records == nil {
		return nil
	}
	data, err := c.MarshalBinary()
	if err == nil {
		err = records.Save(snapshotRecord, data)
	}
	if err != nil {
		return fmt.Errorf("record %q: %w", snapshotRecord, err)
	}
	return nil
}

// loadSnapshot returns the last snapshot, or nil if there is none.
func (n *Network) loadSnapshot(records Records) (*Checkpoint, error) {
	if records == nil {
		return nil, nil
	}
	data, err := records.Load(snapshotRecord)
	if err != nil || data == nil {
		return nil, err
	}
	return n.ParseCheckpoint(data)
}
