package chainsync

import "bytes"

// A tiny body crosses every link, and mostly in both directions at once, as both
// ends adopt it at about the same time. So where a node has links to spare, one
// end of a link yields: it waits a round trip, and by then has usually heard that
// it need not send at all.
const (
	// yieldSize is the least body that is worth the wait, in bytes.
	yieldSize = 1 << 10
	// yieldLinks is the fewest links that leave a block enough other ways.
	yieldLinks = 12
)

// yields reports whether the node is the end that waits before it sends b. It
// never is for a block of its own. Links that lead farther than b has come matter
// most to the last nodes, so on half of those neither end waits.
func (p *peer) yields(b *block) bool {
	if b.tiny == nil || len(*b.tiny) < yieldSize || !b.fetched || len(p.e.peers) < yieldLinks {
		return false
	}
	self, other := p.link.Self(), p.link.Peer()
	if outward := p.rtt() >= max(longLink, b.cameOver*5/4); outward && (self[0]^other[0]^b.ID[1])%2 == 1 {
		return false
	}
	return (bytes.Compare(self[:], other[:]) < 0) == (b.ID[0]%2 == 0)
}

// tellOrYield tells the neighbour of a new tip, now or a round trip later.
func (p *peer) tellOrYield() {
	if p.gone || !p.yields(p.e.tree.tip()) {
		p.yield.stop()
		p.tell()
		return
	}
	p.yield.set(p.e.time.now().Add(p.rtt()))
}
