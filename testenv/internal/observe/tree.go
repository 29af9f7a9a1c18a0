package observe

import (
	"slices"

	"github.com/stakemesh/stakemesh/chain"
)

// A tree holds all blocks of honest parties' chains, and finds the breaches of
// the common prefix among them.
type tree struct {
	nodes map[chain.ID]*node
	order []*chain.Header

	held       []*node // the distinct tips of this round's core parties
	frontier   []*node // the last settled blocks that nothing has contradicted yet
	violations int
}

type node struct {
	header *chain.Header
	parent *node

	endorsed     bool // an honest party has set the chain that ends here
	held         bool // it is in tree.held
	settled      bool // a core party has held it k deep
	contradicted bool
}

func (t *tree) plant(genesis *chain.Header) *node {
	t.nodes = map[chain.ID]*node{}
	root := t.grow(nil, genesis)
	root.settled = true
	return root
}

func (t *tree) grow(parent *node, h *chain.Header) *node {
	n := &node{header: h, parent: parent}
	t.nodes[h.ID], t.order = n, append(t.order, h)
	return n
}

// hold notes that a core party holds the chain that ends in tip.
func (t *tree) hold(tip *node) {
	if !tip.held {
		tip.held, t.held = true, append(t.held, tip)
	}
}

// judge settles what the held chains have k deep, counts the settled blocks that
// they contradict, and forgets them.
func (t *tree) judge(k uint64) {
	for _, tip := range t.held {
		t.settle(tip, k)
	}
	for _, tip := range t.held {
		tip.held = false
		for i, last := range t.frontier {
			t.frontier[i] = t.contradict(last, tip)
		}
	}
	t.held = t.held[:0]
}

func (t *tree) settle(tip *node, k uint64) {
	deep := tip
	for ; k > 0 && !deep.settled; k-- {
		deep = deep.parent
	}
	if deep.settled {
		return
	}
	for n := deep; !n.settled; n = n.parent {
		n.settled = true
	}
	t.frontier = slices.DeleteFunc(t.frontier, func(last *node) bool { return fork(last, deep) == last })
	t.frontier = append(t.frontier, deep)
}

// contradict counts the blocks up to last that lie on another branch than tip,
// and returns the last that does not. A chain that is merely short contradicts nothing.
func (t *tree) contradict(last, tip *node) *node {
	common := fork(last, tip)
	if common == tip {
		return last
	}
	for n := last; n != common; n = n.parent {
		if !n.contradicted {
			n.contradicted = true
			t.violations++
		}
	}
	return common
}

// fork returns the last block that two chains share.
func fork(a, b *node) *node {
	for a != b {
		if a.header.Height < b.header.Height {
			a, b = b, a
		}
		a = a.parent
	}
	return a
}
