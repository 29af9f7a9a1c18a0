package chainsync

import (
	"time"

	"github.com/stakemesh/stakemesh/clock"
)

// The relay ranks its choices by a rough picture of a quiet QUIC connection. A
// wrong picture costs time or bytes, and never a block. The benchmark in bench/
// is flat around each of these values.
const (
	// quietWindow is what a quiet connection sends in a round trip, in bytes, and
	// quietBurst what it sends before it begins to pace.
	quietWindow = 48_000
	quietBurst  = 6_000
	// modestUplink is the speed that every relay is taken to have, in bytes a second.
	modestUplink = 6_000_000
	// hopDelay is allowed for the queue at each relay.
	hopDelay = 10 * time.Millisecond
)

func uplinkTime(size int) time.Duration { return time.Duration(size) * time.Second / modestUplink }

// linkTime estimates how long size bytes keep a link busy.
func linkTime(size int, rtt time.Duration) time.Duration {
	return max(time.Duration(float64(rtt)*float64(size)/quietWindow), uplinkTime(size))
}

// load is a link's queue of stripes, as the time until which it is busy.
type load clock.Time

// with returns the load with size more bytes, which cannot arrive before start,
// and when those will all be there.
func (l load) with(size int, rtt time.Duration, start clock.Time) (load, clock.Time) {
	busy := max(clock.Time(l), start.Add(-linkTime(quietBurst, rtt))).Add(linkTime(size, rtt))
	return load(busy), max(busy, start.Add(uplinkTime(size)))
}
