// Package chainsync is the real Fbilateral.
package chainsync

import (
	"github.com/stakemesh/stakemesh/bilateral"
)

// Endpoint is one node's side of the chain sync on all its links.
type Endpoint struct{ bilateral.Endpoint }

// New returns an endpoint with no chain and no links.
func New(cfg Config) (*Endpoint, error) {
	_, err := cfg.withDefaults()
	return &Endpoint{}, err
}

// Stats returns a snapshot.
func (e *Endpoint) Stats() Stats { return Stats{} }

// Close stops the endpoint's timers and work.
func (e *Endpoint) Close() {}
