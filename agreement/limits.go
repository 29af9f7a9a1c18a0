package agreement

import (
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/internal/roundmsg"
)

const (
	// MaxParties keeps a certificate of half of the parties within one message.
	MaxParties = 10_000
	// MaxValueSize bounds a value, in bytes. Quadratic protocols send it between
	// every two parties; agree on the hash of anything larger.
	MaxValueSize = 64 << 10
	// MaxProofSize bounds a signature or a proof of eligibility, in bytes. It
	// holds a VRF output with the largest VRF proof.
	MaxProofSize = roundmsg.MaxProofSize
	// MaxMessageSize bounds a payload: with its frame it is one fnet message.
	MaxMessageSize = fnet.MaxMessageSize - frameHeaderSize

	// maxRounds bounds a run, so that a round's number fits in 32 bits.
	maxRounds = 1 << 30
	// maxPending bounds the memory, in bytes, of the transactions that wait in a
	// [Replica]. It is about 256 full blocks.
	maxPending = 16 << 20
	// pendingOverhead is what a waiting transaction costs beside its bytes.
	pendingOverhead = 128
	// maxIterations bounds a setting that multiplies into a number of rounds.
	maxIterations = 1 << 20
	// maxBitwiseBlock bounds a block that is sent bit by bit, as each bit is a
	// broadcast of its own.
	maxBitwiseBlock = 256
	// maxQueued is how many bytes a mesh leaves waiting on one connection, well
	// below the limit at which fnet would end it.
	maxQueued = 1 << 20
)
