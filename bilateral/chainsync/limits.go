package chainsync

// Limits of the wire protocol, which therefore cannot change. The tags of the
// messages repeat those on lists.
const (
	// maxTipBlocks is the most headers in a Tip. It covers everyday forks, and
	// deeper ones cost a round trip.
	maxTipBlocks = 8
	// maxInlineBody is the largest body that a Tip may carry, and that so crosses
	// every link. Beyond it, a round trip for a request is worth the bytes it saves.
	maxInlineBody = 4 << 10
	// maxProbes is the most ids in a GetHeaders: enough for any depth, as they double.
	maxProbes = 72
	// maxHeaders and maxHeaderBytes bound one Headers, so that it does not hold up
	// the control lane.
	maxHeaders     = 256
	maxHeaderBytes = 128 << 10
	// maxRequests is the most bodies that may be outstanding on a link.
	maxRequests = 128
	// maxPart is the most of a body in one message.
	maxPart = 128 << 10
	// maxPush is the most that release 1.0 pushes unasked on one link for one block.
	maxPush = 1 << 20
	// maxUnasked is how far a link's unasked bytes may run ahead of maxPush a slot.
	maxUnasked = 16 * maxPush

	// topicName is the broadcast's topic for blocks.
	topicName = "stakemesh/blocks"
	// topicRate is in bytes a second. Blocks are spared their publishers' budgets, so
	// it pays only for noting the messages that are dropped.
	topicRate = 64 << 10
)

// Limits on memory.
const (
	// headerLookahead is how far above the node's tip headers are kept. A fork has
	// to become preferred within it, less one answer of maxHeaders.
	headerLookahead = 1024
	// bodyLookahead is how many bodies are fetched past the first preferred prefix
	// of a chain, until the node adopts some.
	bodyLookahead = 256
	// maxInlineBodies bounds the unchecked bodies that are kept of one link's Tips. Without
	// it, a link could add one to every block that any other link has named.
	maxInlineBodies = 8 * maxTipBlocks
	// maxUnchecked bounds the bytes of unchecked headers that a chain may end in,
	// and still be extended. They cost their sender nothing.
	maxUnchecked = 128 << 10
	// maxAnnounced is how many of a neighbour's announced headers are remembered.
	maxAnnounced = 8
	// maxScreenings bounds the broadcast messages that wait for their header's
	// verdict, and maxArrivals those that have passed and are kept track of. In each
	// the oldest makes room, so that what waits in vain keeps out no new block.
	maxScreenings = 64
	maxArrivals   = 64
	// firstWindow is how many bodies a new link is asked for at once: few enough that
	// a short catch-up is spread over several links.
	firstWindow = 32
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
	// remembered is how many leader opportunities, stored blocks, invalid blocks and debts
	// of departed peers are kept, each. It is well above the blocks in a lookahead.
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
	// maxFreshDepth is how far from the node's tip a block still counts as fresh.
	maxFreshDepth = 8
	// maxEnvelopes is how many broadcasts are accepted for one slot and issuer. Two
	// relays of one party make two of a block if a period ends between them.
	maxEnvelopes = 2
	// maxRefusals is how often a neighbour may lack the next body that the node needs
	// before it counts as not having it. Once is normal, after a switch of forks.
	maxRefusals = 3
)

// Limits on the upload of old blocks, in bytes a second unless they say otherwise.
const (
	// modestUplink is the speed that a relay is taken to have, for want of better
	// knowledge: 50 Mbit/s, less the packets' overhead.
	modestUplink = 6_000_000
	// The ration starts at firstRation, and congestion never takes it below leastRation:
	// a neighbour's jitter must not stop its catch-up.
	firstRation = modestUplink / 2
	leastRation = 512 << 10
	// leastAhead is the least, in bytes, that may wait in a lane when more of an old block joins it.
	leastAhead = 16 << 10
	// maxPromptHeaders is the largest Headers, in bytes, that does not wait for the
	// ration. It covers the everyday forks of a neighbour that keeps up.
	maxPromptHeaders = 16 << 10
)
