package praos

import (
	"fmt"
	"io"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/internal/wire"
	"github.com/stakemesh/stakemesh/stake"
)

// Genesis is all that the parties of a chain agree on before it starts. Its hash
// is the network's ID.
type Genesis struct {
	Params
	Parties []Party    // those of epochs 0 and 1
	Seed    stake.Seed // that of epoch 0
	Ledger  []byte     // for the ledger to read, such as its first accounts

	// These are for the program that runs a node. Praos only commits to them.
	Start      time.Time     // when slot 0 begins
	SlotLength time.Duration // the length of a slot
	VRF        string        // the name of the VRF suite
	KES        string        // the name of the KES suite
}

// Check reports why no chain could start from g, as an [ErrInvalidGenesis].
// Whether the keys suit their suites is for [NewNetwork] to say.
func (g *Genesis) Check() error {
	_, err := g.snapshot()
	return err
}

func (g *Genesis) snapshot() (*snapshot, error) {
	if err := g.Params.Check(); err != nil {
		return nil, err
	}
	if g.SlotLength < 0 {
		return nil, fmt.Errorf("%w: a slot lasts %s", ErrInvalidGenesis, g.SlotLength)
	}
	for _, p := range g.Parties {
		if p.Stake < g.StakeToRegister {
			return nil, fmt.Errorf("%w: party %q holds %d, and registering takes %d", ErrInvalidGenesis, p.ID, p.Stake, g.StakeToRegister)
		}
	}
	s, err := newSnapshot(g.Parties)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalidGenesis, err)
	}
	return s, nil
}

// MarshalBinary returns the genesis file. The order of the parties does not matter.
func (g *Genesis) MarshalBinary() ([]byte, error) {
	if err := g.Check(); err != nil {
		return nil, err
	}
	return encodeFile("genesis", g.pack()), nil
}

// ParseGenesis reads and checks a genesis file.
func ParseGenesis(data []byte) (*Genesis, error) {
	p, err := decodeFile[packedGenesis]("genesis", data)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalidGenesis, err)
	}
	g := &Genesis{
		Params: Params{
			ActiveSlots: stake.Fraction(p.ActiveSlots[0], p.ActiveSlots[1]), FinalDepth: p.FinalDepth,
			EpochLength: p.EpochLength, SeedWindow: p.SeedWindow, KESPeriod: p.KESPeriod, KESLifetime: p.KESLifetime,
			Skew: p.Skew, MaxBodySize: p.MaxBodySize, StakeToRegister: p.StakeToRegister,
			Degree: p.Degree, Refresh: p.Refresh, MinStake: stake.Fraction(p.MinStake[0], p.MinStake[1]),
		},
		Parties: unpackParties(p.Parties), Seed: p.Seed, Ledger: p.Ledger,
		Start: time.Unix(p.Start[0], p.Start[1]).UTC(), SlotLength: p.SlotLength, VRF: p.VRF, KES: p.KES,
	}
	if err := g.Check(); err != nil {
		return nil, err
	}
	return g, nil
}

// packedGenesis is a map that omits zeros, so that a later field leaves the IDs
// of earlier networks as they are.
type packedGenesis struct {
	ActiveSlots     [2]uint64     `cbor:"1,keyasint"`
	FinalDepth      int           `cbor:"2,keyasint"`
	EpochLength     clock.Slot    `cbor:"3,keyasint,omitempty"`
	SeedWindow      clock.Slot    `cbor:"4,keyasint,omitempty"`
	KESPeriod       clock.Slot    `cbor:"5,keyasint,omitempty"`
	Skew            time.Duration `cbor:"6,keyasint,omitempty"`
	MaxBodySize     int           `cbor:"7,keyasint,omitempty"`
	StakeToRegister uint64        `cbor:"8,keyasint,omitempty"`
	Degree          int           `cbor:"9,keyasint"`
	Refresh         clock.Slot    `cbor:"10,keyasint"`
	MinStake        [2]uint64     `cbor:"11,keyasint"`
	Parties         []packedParty `cbor:"12,keyasint"`
	Seed            [32]byte      `cbor:"13,keyasint"`
	Ledger          []byte        `cbor:"14,keyasint,omitempty"`
	Start           [2]int64      `cbor:"15,keyasint"` // Unix seconds and nanoseconds
	SlotLength      time.Duration `cbor:"16,keyasint,omitempty"`
	VRF             string        `cbor:"17,keyasint,omitempty"`
	KES             string        `cbor:"18,keyasint,omitempty"`
	KESLifetime     uint64        `cbor:"19,keyasint,omitempty"`
}

func (g *Genesis) pack() packedGenesis {
	ratio := func(s stake.Share) [2]uint64 { num, den := s.Ratio(); return [2]uint64{num, den} }
	return packedGenesis{
		ActiveSlots: ratio(g.ActiveSlots), FinalDepth: g.FinalDepth,
		EpochLength: g.EpochLength, SeedWindow: g.SeedWindow, KESPeriod: g.KESPeriod, KESLifetime: g.KESLifetime,
		Skew: g.Skew, MaxBodySize: g.MaxBodySize, StakeToRegister: g.StakeToRegister,
		Degree: g.Degree, Refresh: g.Refresh, MinStake: ratio(g.MinStake),
		Parties: packParties(sortedParties(g.Parties)), Seed: g.Seed, Ledger: g.Ledger,
		Start: [2]int64{g.Start.Unix(), int64(g.Start.Nanosecond())}, SlotLength: g.SlotLength, VRF: g.VRF, KES: g.KES,
	}
}

// Init is Finit (section 5.2): it collects the parties' keys, addresses and
// stake, and only then draws the seed, so that nobody can pick a key to suit it.
type Init struct {
	genesis  Genesis
	known    map[stake.PartyID]bool
	finished bool
}

// NewInit starts a genesis from a template, whose Parties and Seed are ignored.
func NewInit(template Genesis) *Init {
	template.Parties, template.Seed = nil, stake.Seed{}
	return &Init{genesis: template}
}

// Register adds a party. It fails for one that is in already, and after Finish.
func (f *Init) Register(p Party) error {
	switch {
	case f.finished:
		return fmt.Errorf("%w: party %q comes too late: the seed is drawn", ErrInvalidGenesis, p.ID)
	case f.known[p.ID]:
		return fmt.Errorf("%w: party %q registers twice", ErrInvalidGenesis, p.ID)
	}
	if f.known == nil {
		f.known = map[stake.PartyID]bool{}
	}
	f.known[p.ID] = true
	f.genesis.Parties = append(f.genesis.Parties, p)
	return nil
}

// Finish closes registration and returns the genesis. Its seed is the hash of 32
// bytes from random and of all else in it. Later calls return the same genesis.
func (f *Init) Finish(random io.Reader) (*Genesis, error) {
	if !f.finished {
		if err := f.genesis.Check(); err != nil {
			return nil, err
		}
		var coins [32]byte
		if _, err := io.ReadFull(random, coins[:]); err != nil {
			return nil, fmt.Errorf("draw the genesis seed: %w", err)
		}
		f.genesis.Parties = sortedParties(f.genesis.Parties)
		f.genesis.Seed, f.finished = hash("genesis seed", coins[:], wire.Encode(f.genesis.pack())), true
	}
	g := f.genesis
	return &g, nil
}
