// Package sealed wraps the secret of a real VRF (Figure 2 of "The Generals'
// Scuttlebutt") so that it cannot be printed.
package sealed

import (
	"fmt"

	"github.com/stakemesh/stakemesh/fvrf"
)

// NewKey returns a key whose secret lives only in the closure eval. Reflection
// cannot see into a closure, so the secret stays hidden even where fmt ignores
// a Format method, as it does for an unexported field.
func NewKey(suite string, public fvrf.PublicKey, eval func([]byte) (fvrf.Output, fvrf.Proof)) fvrf.SecretKey {
	return &key{suite, string(public), eval}
}

type key struct {
	suite, public string
	eval          func([]byte) (fvrf.Output, fvrf.Proof)
}

func (k *key) Public() fvrf.PublicKey { return fvrf.PublicKey(k.public) }

func (k *key) Eval(input []byte) (fvrf.Output, fvrf.Proof) { return k.eval(input) }

func (k *key) Format(s fmt.State, _ rune) { fmt.Fprintf(s, "%s key %x", k.suite, k.public) }
