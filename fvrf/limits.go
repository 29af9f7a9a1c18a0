package fvrf

// Limits that hold for every suite, so that wire formats can bound these fields
// without knowing the suite. Both leave room for a compressed point of either
// group of BLS12-381 (48 and 96 bytes) and for an ECVRF proof (80 bytes).
const (
	// MaxKeySize is the largest size of a [PublicKey], in bytes.
	MaxKeySize = 128
	// MaxProofSize is the largest size of a [Proof], in bytes.
	MaxProofSize = 128
)
