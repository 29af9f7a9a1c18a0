package claims

import (
	"cmp"
	"fmt"
	"runtime"
	"strings"
)

// Script is a claim whose check is a long row of steps on a subject of its own.
// It gives up through [That] or [Must].
type Script[S any] struct {
	Text  string
	Check func(S)
}

type failure struct{ error }

// That ends the running script, unless ok holds.
func That(ok bool, format string, args ...any) {
	if !ok {
		panic(failure{fmt.Errorf(format, args...)})
	}
}

// Must ends the running script if a step failed.
func Must(step string, err error) { That(err == nil, "%s: %w", step, err) }

// Catch runs part of a script, as on another goroutine, and returns why it gave
// up or panicked.
func Catch(part func()) (err error) {
	defer func() {
		switch p := recover().(type) {
		case nil:
		case failure:
			err = p.error
		default:
			err = fmt.Errorf("panic: %v, in %s", p, panicSite())
		}
	}()
	part()
	return nil
}

// panicSite names the function and the line that panicked. It is called from the
// deferred function that recovers.
func panicSite() string {
	var callers [16]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers[:])])
	for {
		if f, more := frames.Next(); !more || !strings.HasPrefix(f.Function, "runtime.") && !strings.HasPrefix(f.Function, "internal/") {
			return fmt.Sprintf("%s at %s:%d", f.Function, f.File, f.Line)
		}
	}
}

// RunAll is [CheckAll] for scripts. It opens a subject for each, and closes it.
func RunAll[S any](scripts []Script[S], open func() S, closeIt func(S)) error {
	var all []Claim[struct{}]
	for _, script := range scripts {
		all = append(all, Claim[struct{}]{script.Text, func(struct{}) error {
			var subject S
			if err := Catch(func() { subject = open() }); err != nil {
				return err
			}
			return cmp.Or(Catch(func() { script.Check(subject) }), Catch(func() { closeIt(subject) }))
		}})
	}
	return CheckAll(struct{}{}, all)
}
