package chain

import (
	"fmt"
	"slices"
	"sync"
)

// Memory is a [Store] that keeps everything in memory, for simulations and tests.
type Memory struct {
	pool *blockPool
	own  []*Header // the node's chain, from the root; guarded by pool.mu
}

type blockPool struct {
	mu     sync.RWMutex
	blocks map[ID]Block
}

// NewMemory returns an empty store.
func NewMemory() *Memory {
	return &Memory{pool: &blockPool{blocks: map[ID]Block{}}}
}

// Share returns a store with a root and tip of its own, in which every block
// put in m or its other shares can be read. Ideal functionalities hand over
// whole chains by name, so the parties that use one share their blocks this way.
func (m *Memory) Share() *Memory { return &Memory{pool: m.pool} }

// Put implements [Store].
func (m *Memory) Put(blocks ...Block) error {
	m.pool.mu.Lock()
	defer m.pool.mu.Unlock()
	for _, b := range blocks {
		m.pool.blocks[b.Header.ID] = b
	}
	return nil
}

// Header implements [Store].
func (m *Memory) Header(id ID) (*Header, error) {
	b, err := m.block(id)
	return b.Header, err
}

// Body implements [Store].
func (m *Memory) Body(id ID) ([]byte, error) {
	b, err := m.block(id)
	return b.Body, err
}

func (m *Memory) block(id ID) (Block, error) {
	m.pool.mu.RLock()
	defer m.pool.mu.RUnlock()
	b, ok := m.pool.blocks[id]
	if !ok {
		return Block{}, fmt.Errorf("block %s: %w", id, ErrNotFound)
	}
	return b, nil
}

// SetRoot implements [Store].
func (m *Memory) SetRoot(b Block) error {
	m.pool.mu.Lock()
	defer m.pool.mu.Unlock()
	m.pool.blocks[b.Header.ID] = b
	m.own = []*Header{b.Header}
	return nil
}

// SetTip implements [Store].
func (m *Memory) SetTip(id ID) error {
	m.pool.mu.Lock()
	defer m.pool.mu.Unlock()
	h := m.pool.blocks[id].Header
	if h == nil {
		return fmt.Errorf("block %s: %w", id, ErrNotFound)
	}
	var branch []*Header
	for own := m.at(h.Height); own == nil || own.ID != h.ID; own = m.at(h.Height) {
		branch = append(branch, h)
		parent := m.pool.blocks[h.Parent].Header
		if parent == nil || h.Height == 0 || parent.Height != h.Height-1 {
			return fmt.Errorf("block %s: %w", id, ErrDetached)
		}
		h = parent
	}
	slices.Reverse(branch)
	m.own = append(m.own[:h.Height-m.own[0].Height+1], branch...)
	return nil
}

// Ends implements [Store].
func (m *Memory) Ends() (root, tip *Header, err error) {
	m.pool.mu.RLock()
	defer m.pool.mu.RUnlock()
	if len(m.own) == 0 {
		return nil, nil, fmt.Errorf("root: %w", ErrNotFound)
	}
	return m.own[0], m.own[len(m.own)-1], nil
}

// AtHeight implements [Store].
func (m *Memory) AtHeight(height uint64) (*Header, error) {
	m.pool.mu.RLock()
	defer m.pool.mu.RUnlock()
	if h := m.at(height); h != nil {
		return h, nil
	}
	return nil, fmt.Errorf("height %d: %w", height, ErrNotFound)
}

func (m *Memory) at(height uint64) *Header {
	if len(m.own) == 0 || height < m.own[0].Height || height-m.own[0].Height >= uint64(len(m.own)) {
		return nil
	}
	return m.own[height-m.own[0].Height]
}
