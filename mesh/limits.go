package mesh

import (
	"time"

	"github.com/stakemesh/stakemesh/broadcast"
)

// Defaults on which all nodes agree, so that they can never change.
const (
	defaultUrgentSize = 1 << 20
	defaultUrgentRate = 4 << 20
	defaultPooledSize = 64 << 10
)

// Limits on topics.
const (
	// reservedPrefix starts the names of the topics that layers of this module use.
	reservedPrefix = "stakemesh/"

	// A pooled topic has fewer workers, so that a flood of it leaves cores to the urgent ones.
	defaultUrgentWorkers = 16
	defaultPooledWorkers = 4
	// A call that has taken stuckAfter holds up no other. At most maxStuck of a callback are
	// so set aside, as each keeps a goroutine and a message. A queue looks for them once in stuckCheck.
	stuckAfter = 5 * time.Second
	maxStuck   = 64
	stuckCheck = 500 * time.Millisecond
	// maxWait is how long a message waits for a worker. An urgent one has expired by then.
	maxWait = broadcast.Period + broadcast.Lifetime

	// defaultQueueSize is four seconds of an urgent topic's default rate, and half a minute of
	// a pooled one's. A message counts queueOverhead beyond its bytes.
	defaultQueueSize = 16 << 20
	queuedOfMaxSize  = 4
	queueOverhead    = 256

	// readyPoll is how often Ready looks, which is well within a handshake's time.
	readyPoll = 10 * time.Millisecond
)

// Limits on links.
const (
	// defaultFollow is how many relays a node follows while it has no outbound
	// links. One honest relay is enough, and each takes a place in a small quota.
	defaultFollow = 3
	// defaultSwitchGrace is half the time for which a connection may stay without a link.
	defaultSwitchGrace = 5 * time.Second
	// snapshotRest is the least time between two changes of the index for draws. Each can
	// make a ticket for every live time stamp, and neighbours limit how many they read.
	snapshotRest = time.Second
	// maxBlockLead is how far in the future a block's time may lie. No later block can
	// change the draws until that time has come.
	maxBlockLead = time.Hour
	// knownIndexes is how many of the latest indexes say whose connection
	// is spared in a flood: the next epoch's, the present one's and the last.
	knownIndexes = 3

	// A relay looks unreachable once maxMissedDials others should have dialled it and
	// none has. Chance alone does that less than once in 100,000 dials.
	maxMissedDials = 12

	// Crossed dials can make a neighbour replace a connection once. Two machines with
	// one key make it do so again and again, with the longest redial (30 s) between.
	replacementsInARow = 3
	replacementMemory  = time.Minute

	// In each linkLinePeriod, so many lines on neighbours are logged above debug level:
	// enough for all links of a full relay, and too few for a peer to fill the disk.
	linkLinePeriod    = 10 * time.Minute
	knownLinkLines    = 2000
	strangerLinkLines = 200
)
