package praos

import (
	"errors"
	"fmt"
)

// ErrInvalidBlock is wrapped by the five validity checks of Figure 6, and by the
// other ways in which a block can be invalid for good.
var ErrInvalidBlock = errors.New("invalid block")

// The validity checks, by their numbers in Figure 6.
var (
	// ErrWrongGenesis is check 1: the chain starts from another genesis block.
	ErrWrongGenesis = fmt.Errorf("%w: another genesis", ErrInvalidBlock)
	// ErrWrongHash is check 2: the block does not name its parent, its height,
	// its epoch or its body correctly.
	ErrWrongHash = fmt.Errorf("%w: wrong hash", ErrInvalidBlock)
	// ErrSlotOrder is check 3: the slot is not later than the parent's.
	ErrSlotOrder = fmt.Errorf("%w: slots out of order", ErrInvalidBlock)
	// ErrNotLeader is check 4: the issuer has not proved that it leads the slot.
	ErrNotLeader = fmt.Errorf("%w: not the slot's leader", ErrInvalidBlock)
	// ErrBadSignature is check 5: the registered key did not sign the header in
	// the slot's KES period.
	ErrBadSignature = fmt.Errorf("%w: bad signature", ErrInvalidBlock)
	// ErrBadBody says that the body is too large or that the ledger refuses it.
	ErrBadBody = fmt.Errorf("%w: bad body", ErrInvalidBlock)
	// ErrFutureSlot is the sixth check, which the figure lacks: the slot has not
	// begun. Time mends that, so it does not wrap [ErrInvalidBlock].
	ErrFutureSlot = errors.New("the block's slot has not begun")
)

// What [Node.Health] reports.
var (
	// ErrKeyExpiring says that the signing key is near its last period, and that
	// no successor is ready.
	ErrKeyExpiring = errors.New("the signing key expires soon")
	// ErrKeyExpired says that the signing key cannot sign for the slot.
	ErrKeyExpired = errors.New("the signing key is not valid at this time")
	// ErrKeyNotRegistered says that the node lacks a key that its party has
	// registered for the epoch, or that the party is not registered at all.
	ErrKeyNotRegistered = errors.New("the key is not the registered one")
	// ErrHalted says that the chain stands still, and that the signing keys of most
	// stake have expired. A node that is far behind and hears nothing sees the same.
	ErrHalted = errors.New("the chain has halted, and signing keys have expired")
	// ErrNeedsGrace comes with ErrHalted if no renewed keys are about to take over. Unless
	// a key that still lives makes a block, waiting will not help. See [Grace].
	ErrNeedsGrace = errors.New("all operators must agree on a grace, which is three epochs or more in which expired keys sign again")
	// ErrAlreadySigned says that the node has signed a later slot than its clock shows.
	ErrAlreadySigned = errors.New("the slot, or a later one, is already signed")
	// ErrNoSeedBlocks says that no block went into the epoch's seed, which could
	// therefore be foreseen when the epoch's keys were registered.
	ErrNoSeedBlocks = errors.New("no block went into the epoch's seed")
	// ErrStaleIndex says that the ledger's parties were not a valid index, so
	// that the epoch has kept those of the epoch before.
	ErrStaleIndex = errors.New("the ledger gave an invalid index")
	// ErrDeepFork says that a longer chain is on offer which the node will not
	// adopt, as it leaves the node's own before the last final block.
	ErrDeepFork = errors.New("a longer chain forks off before the last final block")
)

var (
	// ErrInvalidGenesis is wrapped by every refusal of a genesis or its parameters.
	ErrInvalidGenesis = errors.New("invalid genesis")
	// ErrInvalidCheckpoint is wrapped by every refusal of a checkpoint.
	ErrInvalidCheckpoint = errors.New("invalid checkpoint")
)
