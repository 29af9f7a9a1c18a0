// Package backoff spaces out retries.
package backoff

import (
	"math/rand/v2"
	"time"
)

// Delay returns the wait before a retry that follows the given number of
// earlier ones. It doubles from first up to most, and is shortened at random by
// up to half, so that those who failed together do not retry together.
func Delay(retries int, first, most time.Duration, random *rand.Rand) time.Duration {
	d := first
	for ; retries > 0 && d < most; retries-- {
		d *= 2
	}
	d = min(d, most)
	return d - time.Duration(random.Int64N(int64(d)/2+1))
}
