package testenv

import "time"

const (
	defaultParties    = 100
	defaultFinalDepth = 20

	// slotLength matters only to the timeouts of real parts.
	slotLength = time.Second
	// tripsPerHop is δ_sync/δ_net. A real chain sync needs a few one-way trips for a
	// block, and some more to find where two chains meet.
	tripsPerHop = 10

	// ticketDeadline is how long a connection may stay without a link, unless two
	// round trips take longer.
	ticketDeadline = 10 * time.Second

	// maxTickets bounds the tickets that live at once. Each costs a world about 5 KiB.
	maxTickets = 1 << 20
	// maxDelay bounds each delay, in slots: the set-up rounds last as long.
	maxDelay = 1 << 16
)
