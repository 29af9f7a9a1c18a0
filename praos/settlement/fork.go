package settlement

import "fmt"

// Vertex names a block of a [Fork].
type Vertex int

// Root is the genesis block, in slot 0. Every fork has it.
const Root Vertex = 0

// noParent stands for a parent that is not in the fork.
const noParent Vertex = -1

// Fork is a tree of blocks, each labelled with its slot (Definition B.1). The
// zero value holds the root alone.
type Fork struct {
	blocks []block // vertex v is blocks[v-1]; parents come first
}

type block struct {
	parent      Vertex
	slot, depth int
}

func (f *Fork) at(v Vertex) block {
	if v == Root {
		return block{}
	}
	return f.blocks[v-1]
}

// Add puts a block of the given slot on top of parent, which must be [Root] or
// the result of an earlier Add. [Fork.Check] reports a block that is out of place.
func (f *Fork) Add(parent Vertex, slot int) Vertex {
	b := block{parent: noParent, slot: slot}
	if parent >= Root && int(parent) <= len(f.blocks) {
		b.parent, b.depth = parent, f.at(parent).depth+1
	}
	f.blocks = append(f.blocks, b)
	return Vertex(len(f.blocks))
}

// Check returns nil if f is a fork of w under a delay of delta slots, and
// otherwise an [ErrAxiom] that names the axiom and the slot. Axiom (iv) binds
// slots that are delta or more apart.
func (f *Fork) Check(w String, delta int) error {
	count := make([]int, len(w)+1)
	depth := make([]int, len(w)+1)
	for _, b := range f.blocks {
		if b.slot < 1 || b.slot > len(w) || w[b.slot-1] == Empty {
			return fmt.Errorf("%w: slot %d has a block but no leader", ErrAxiom, b.slot)
		}
		if b.parent == noParent {
			return fmt.Errorf("%w: a block of slot %d extends no block of the fork", ErrAxiom, b.slot)
		}
		if below := f.at(b.parent).slot; below >= b.slot {
			return fmt.Errorf("%w: axiom (ii): a block of slot %d extends one of slot %d", ErrAxiom, b.slot, below)
		}
		count[b.slot]++
		depth[b.slot] = b.depth
	}
	deepest := 0 // the slot of the deepest relayed block that is old enough
	for slot := 1; slot <= len(w); slot++ {
		if old := slot - max(delta, 1); old >= 1 && w[old-1].relayed() && depth[old] > depth[deepest] {
			deepest = old
		}
		s := w[slot-1]
		if (s.current() || s.relayed()) && count[slot] != 1 {
			return fmt.Errorf("%w: axiom (iii): honest slot %d has %d blocks", ErrAxiom, slot, count[slot])
		}
		if s.current() && depth[slot] <= depth[deepest] {
			return fmt.Errorf("%w: axiom (iv): the current leader of slot %d built at depth %d, though slot %d relayed a block of depth %d",
				ErrAxiom, slot, depth[slot], deepest, depth[deepest])
		}
	}
	return nil
}

// Margin returns the reach ρ of f and its margin μ for slot from (ℓ), by the
// definitions of section B.3. It fails as [Fork.Check] does.
func (f *Fork) Margin(w String, delta, from int) (reach, margin int, err error) {
	if err := f.Check(w, delta); err != nil {
		return 0, 0, err
	}
	var known, longest int // the longest chain that current parties must know, and the longest of all
	var early int          // the longest tine that ends before slot from

	// Two tines share a block from that slot on exactly if their first such
	// blocks are the same: they are then on one branch.
	branch := make([]Vertex, len(f.blocks)+1)
	length := make([]int, len(f.blocks)+1)
	for i, b := range f.blocks {
		v := Vertex(i + 1)
		longest = max(longest, b.depth)
		if max(delta, 1) <= len(w)+1-b.slot && w[b.slot-1].relayed() {
			known = max(known, b.depth)
		}
		if b.slot < from {
			early = max(early, b.depth)
			continue
		}
		if branch[v] = branch[b.parent]; branch[v] == Root {
			branch[v] = v
		}
		length[branch[v]] = max(length[branch[v]], b.depth)
	}
	var first, second int
	for _, l := range length {
		first, second = max(first, l), max(second, min(first, l))
	}
	// An early tine shares no such block even with itself.
	return longest - known, max(early, second) - known, nil
}
