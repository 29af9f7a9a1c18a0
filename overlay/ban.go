package overlay

import (
	"fmt"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/stake"
)

// A ban keeps a peer out.
type ban struct {
	peer  stake.RelayKey
	timer clock.Timer // nil if it lasts until it is lifted
}

// Ban ends any link with a peer, private or not, and refuses the peer for a time, in
// place of any ban that it has. If d is zero, that is until [Overlay.Unban]. If it is negative,
// the time is over, and nothing happens. The text of the reason, which may be nil, is told to the peer.
func (o *Overlay) Ban(peer stake.RelayKey, d time.Duration, reason error) {
	if d < 0 {
		return
	}
	o.bans++
	o.keepOut(peer, d)
	if l := o.links[peer]; l != nil {
		l.Close(bannedFor(reason))
	}
}

// Unban lifts a peer's ban, whoever placed it, and reports whether it had one.
func (o *Overlay) Unban(peer stake.RelayKey) bool {
	if !o.isBanned(peer) {
		return false
	}
	stop(o.banned[peer].timer)
	delete(o.banned, peer)
	if w := o.wishes[peer]; w != nil { // its dials have been backing off
		w.release()
		w.release = o.cfg.Net.Dial(w.relay)
	}
	return true
}

// Ban remembers only relays of the directory, which bounds the list. Anyone
// else could come back under a new key at no cost.
func (l *link) Ban(reason error) {
	o, key := l.overlay, l.peer
	o.bans++
	if _, listed := o.listedAs(key); listed && !l.private && !o.isBanned(key) {
		o.keepOut(key, o.cfg.BanTime)
		if later := o.links[key]; later != nil && later != l {
			later.Close(ErrBanned) // the peer has reconnected while it was being judged
		}
	}
	l.Close(bannedFor(reason))
}

func (o *Overlay) keepOut(peer stake.RelayKey, d time.Duration) {
	stop(o.banned[peer].timer)
	b := ban{peer: peer}
	if d > 0 {
		b.timer = o.cfg.Clock.After(d, func() { delete(o.banned, peer) })
	}
	o.banned[peer] = b
}

func (o *Overlay) isBanned(peer stake.RelayKey) bool {
	_, banned := o.banned[peer]
	return banned
}

func bannedFor(reason error) error {
	if reason == nil {
		return ErrBanned
	}
	return fmt.Errorf("%w: %w", ErrBanned, reason)
}
