package chainsync

import "time"

// Limits of the wire protocol, which therefore cannot change.
const (
	// maxTipBlocks is the most headers in a Tip. It covers everyday forks, and
	// deeper ones cost a round trip.
	maxTipBlocks = 8
	// maxTinyBody is the largest body that rides with its header, and so crosses
	// every link. Beyond it, a round trip for an order is worth the bytes it saves.
	maxTinyBody = 4 << 10
	// maxProbes is the most ids in a GetHeaders: enough for any depth, as they double.
	maxProbes = 72
	// maxHeaders and maxHeaderBytes bound one Headers, so that it does not hold up
	// the control lane.
	maxHeaders     = 256
	maxHeaderBytes = 128 << 10
	// maxRequests is the most bodies that may be outstanding on a link.
	maxRequests = 128
	// maxPart is the most of a whole body in one message.
	maxPart = 128 << 10
	// A body has a stripe for each stripePieces pieces, which a quiet link sends in
	// one burst, but at most maxStripes, which is about a node's number of links.
	stripePieces = 4
	maxStripes   = 16
	// maxPush is the most that is pushed unasked on one link for one block. It is
	// also what a link may have waiting for a header's check.
	maxPush = 1 << 20
	// maxUnasked is how far a link's useless, unasked bytes may run ahead of maxPush a slot.
	maxUnasked = 16 * maxPush
)

// Limits on memory.
const (
	// headerLookahead is how far above the node's tip headers are kept. A fork has
	// to become preferred within it, less one answer of maxHeaders.
	headerLookahead = 1024
	// bodyLookahead is how many bodies are fetched past the first preferred prefix
	// of a chain, until the node adopts some.
	bodyLookahead = 256
	// maxUnchecked bounds the bytes of unchecked headers that a chain may end in,
	// and still be extended. They cost their sender nothing.
	maxUnchecked = 128 << 10
	// maxAnnounced is how many of a neighbour's early headers are remembered. A
	// flood of them displaces only its own.
	maxAnnounced = 8
	// maxTransfers and maxTransferBytes bound the bodies that travel in stripes.
	maxTransfers     = 8
	maxTransferBytes = 48 << 20
	// transferLife is how long stripes are kept after the last piece came.
	transferLife = 15 * time.Second
	// maxRequestBytes bounds the bodies that are outstanding on a link. It fills a
	// path of 100 ms at 300 Mbit/s.
	maxRequestBytes = 4 << 20
	// fullBacklog is how many bytes may wait for their check before requests pause:
	// a batch for each job. At maxBacklog, what still arrives is dropped and asked
	// for again.
	fullBacklog = maxStoreJobs * batchBytes
	maxBacklog  = 48 << 20
	// sendAhead is how much may wait in a lane before bodies or Tips wait for it to drain.
	sendAhead = 512 << 10
	// remembered is how many leader opportunities, invalid blocks and debts of
	// departed peers are kept, each. It is well above the blocks in a lookahead.
	remembered = 4096
)

// Limits on work.
const (
	// checkBatch is the most headers that one link has in a check.
	checkBatch = 64
	// maxStoreJobs and batchBytes shape the checking and storing of bodies: enough
	// jobs to keep a few cores busy, each long enough to be worth a write.
	maxStoreJobs = 4
	batchBytes   = 1 << 20
	// maxReads is how many reads of the store run at once for neighbours. A read
	// outlives its link, so peers that ask and leave would otherwise pile them up.
	maxReads = 8
	// maxDebt is how many unadopted second versions of a block a link may cause to
	// be fetched, and debtSlots the time in which one is forgiven.
	maxDebt   = 4
	debtSlots = 30
	// maxEarlyDepth is how far from the node's chain a block is still relayed early.
	maxEarlyDepth = 4
	// maxRTT is more than any round trip on Earth, and the longest that is believed
	// of one link among faster ones.
	maxRTT = time.Second
	// retryPause is the wait after the store has failed or a peer had nothing to give.
	retryPause = time.Second
)
