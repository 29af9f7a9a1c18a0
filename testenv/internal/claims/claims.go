// Package claims runs the checks of a conformance suite and gathers what fails.
package claims

import (
	"errors"
	"fmt"
)

// Claim is one sentence of a contract, with the check of it on a subject.
type Claim[S any] struct {
	Text  string
	Check func(S) error
}

// CheckAll returns nil, or an error with a line for each claim that failed. A
// panic fails its claim and no other, as does giving up through [That] or [Must].
func CheckAll[S any](subject S, all []Claim[S]) error {
	var errs []error
	for _, c := range all {
		var err error
		if caught := Catch(func() { err = c.Check(subject) }); caught != nil {
			err = caught
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", c.Text, err))
		}
	}
	return errors.Join(errs...)
}
