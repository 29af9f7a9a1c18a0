package fnet

const (
	// MaxMessageSize bounds the payload of any message, in bytes. Larger things
	// are sent in parts, so that one message never holds a lane for long.
	MaxMessageSize = 1 << 20
	// MaxStrangerMessageSize is the largest message that an endpoint must read
	// from a connection that is not admitted. It is room for a ticket.
	MaxStrangerMessageSize = 1 << 10
)

// QueueLimit returns how many bytes may wait to be sent in a lane of one
// connection. It bounds what a peer that stops reading can cost. Protocols stay
// well below it by way of [Sender.AfterDrain].
func (l Lane) QueueLimit() int {
	if l == Bulk {
		return 8 << 20
	}
	return 2 << 20
}
