package cometbft

import "time"

// Channel is the CometBFT channel on which tickets travel.
const Channel = 0x73

const (
	// pexThreshold is the share of the voting power that the directory must list before
	// PEX may be off. At that share, an attacker with a third of all voting power has
	// 42% of what can be drawn.
	pexThreshold = 0.8

	// maxDirectorySize is enough for 30,000 entries.
	maxDirectorySize = 16 << 20
	maxKeyFileSize   = 4 << 10

	// maxEpochs bounds the epochs that are loaded for tickets that still live. Nodes
	// disagree on the oldest tickets of a chain whose epochs are shorter than that.
	maxEpochs = 32
	// pollPeriod is how often the node's height is read, and PEX reconsidered.
	pollPeriod = 500 * time.Millisecond
	// queryTimeout ends the context that a directory is given. CometBFT's local and socket
	// clients ignore that, so a [Query] waits for as long as the application takes.
	queryTimeout = 10 * time.Second
	// patience is how long a node may be short of neighbours before it turns to PEX.
	patience = 10 * time.Second
	// syncPatience is how long block sync may stand still before it turns to strangers.
	// It outlasts the 15 s for which CometBFT waits on one peer.
	syncPatience = 20 * time.Second

	// PEX dials and asks for addresses once in exchangePeriod, as CometBFT does: a
	// peer bans a node that asks three times as often. A node with too few peers
	// dials once in hurriedPeriod.
	exchangePeriod = 30 * time.Second
	hurriedPeriod  = 3 * time.Second
	// rescueDials is how many of the directory's relays a lost node tries each time.
	rescueDials = 4
)
