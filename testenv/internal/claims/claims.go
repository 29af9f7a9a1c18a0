// Package claims runs the checks of a conformance suite and gathers what fails.
package claims

import (
	"errors"
	"fmt"
	"runtime/debug"
)

// Claim is one sentence of a contract, with the check of it on a subject.
type Claim[S any] struct {
	Text  string
	Check func(S) error
}

// CheckAll returns nil, or an error with a line for each claim that failed. A
// panic fails its claim and no other.
func CheckAll[S any](subject S, all []Claim[S]) error {
	var errs []error
	for _, c := range all {
		if err := c.guarded(subject); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", c.Text, err))
		}
	}
	return errors.Join(errs...)
}

func (c Claim[S]) guarded(subject S) (err error) {
	defer func() {
		switch p := recover().(type) {
		case nil:
		case abort:
			err = p.error
		default:
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	return c.Check(subject)
}

type abort struct{ error }

// Abort ends the check that calls it, and fails its claim with err. It is for a
// scenario that cannot go on, as when the subject does not start.
func Abort(err error) { panic(abort{err}) }
