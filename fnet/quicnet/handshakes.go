package quicnet

import (
	"context"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
)

// handshakes shares out the places for TLS handshakes that others begin.
//
// quic-go cannot be told to abandon one, so places are kept free instead. The
// last quarter of them goes only to subnets that hold none, and the quarter
// before to hosts that hold none. So however a flood times its handshakes, it
// needs as many hosts as a quarter has places to keep another host out, and as
// many subnets to keep another subnet out.
type handshakes struct {
	limit int

	mu      sync.Mutex
	crowd   crowd
	refused uint64
}

// placeKey is the context key of the function that gives a place back.
type placeKey struct{}

func newHandshakes(limit int) *handshakes { return &handshakes{limit: limit, crowd: newCrowd()} }

// crowded reports whether diallers must prove their address first.
func (h *handshakes) crowded() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.crowd.total >= h.limit/unvalidatedShare
}

// begin gives a handshake a place, until its context ends or finish is called.
func (h *handshakes) begin(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
	var from source
	if client.AddrVerified {
		from = sourceOf(client.RemoteAddr)
	}
	if !h.take(from) {
		return nil, ErrBusy
	}
	held := time.Now().Add(handshakeHold)
	leave := func() {
		time.AfterFunc(time.Until(held), func() {
			h.mu.Lock()
			defer h.mu.Unlock()
			h.crowd.add(from, -1)
		})
	}
	stop := context.AfterFunc(ctx, leave)
	return context.WithValue(ctx, placeKey{}, func() {
		if stop() {
			leave()
		}
	}), nil
}

func (h *handshakes) take(from source) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.hasRoomFor(from) {
		h.refused++
		return false
	}
	h.crowd.add(from, 1)
	return true
}

func (h *handshakes) hasRoomFor(from source) bool {
	free, ofHost := h.limit-h.crowd.total, h.crowd.byHost[from.host]
	switch {
	case h.crowd.bySubnet[from.subnet] == 0:
		return free > 0
	case ofHost == 0:
		return free > h.limit/4
	default: // a flooding socket leaves room for the rest of its host
		return free > max(h.limit/2, ofHost+h.crowd.bySocket[from.socket])
	}
}

// finish gives back the place of the connection with this context.
func (h *handshakes) finish(ctx context.Context) { ctx.Value(placeKey{}).(func())() }

func (h *handshakes) counts() (now int, refused uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.crowd.total, h.refused
}
