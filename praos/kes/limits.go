package kes

const (
	// defaultDepth gives 64 periods and signatures of 448 bytes.
	defaultDepth = 6
	// maxDepth bounds [Sum.Depth]. Making a key takes one Ed25519 key for each
	// period, so a million periods already take about half a minute.
	maxDepth = 20

	// MaxKeySize bounds a [PublicKey] of any suite, in bytes, as every party's is
	// in every epoch's snapshot.
	MaxKeySize = 128
	// MaxSignatureSize bounds a [Signature] of any suite, in bytes, as every
	// header carries one. The deepest [Sum] needs 1,344.
	MaxSignatureSize = 4 << 10
)
