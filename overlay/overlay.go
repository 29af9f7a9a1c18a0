// Package overlay is the overlay management of πsync, Figure 5 of "The Generals'
// Scuttlebutt". Each party draws tickets with a VRF; a ticket picks a neighbour
// by stake, the neighbour checks the pick, and the link lasts until the ticket
// expires. The overlay knows nothing of chains: it runs any two-party [Protocol]
// on its links.
package overlay

import (
	"errors"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/stake"
)

// Why the overlay ends a connection, besides a [Refusal].
var (
	ErrLapsed   = errors.New("nothing holds the link open any longer")
	ErrNoTicket = errors.New("no ticket was accepted in time")
	ErrProtocol = errors.New("the peer broke the overlay's protocol")
	ErrBanned   = errors.New("the peer is banned")
	ErrClosed   = errors.New("the overlay is closed")
)

// Overlay keeps one relay's links. It is called from the events of its clock.
type Overlay struct {
	cfg      Config
	checker  Checker
	window   time.Duration // see paceWindow
	protocol map[fnet.Kind]int
	epochs   epochs
	closed   bool

	draws   map[clock.Slot]*stake.Index // the index under which each live stamp was drawn
	refresh [2]clock.Timer
	follow  following

	wishes  roster[*wish] // the relays that we dial
	links   roster[*link] // one for each connection
	inUse   map[ticketID]*link
	inbound int // links with an inbound ticket
	banned  map[stake.RelayKey]bool

	refused, refusedByPeers map[Refusal]uint64
	bans                    uint64
}

// New starts an overlay under a master index, which holds for all time stamps
// until SetIndex says otherwise. The first tickets are drawn in the next event.
func New(cfg Config, index *stake.Index) (*Overlay, error) {
	cfg, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	if index == nil {
		return nil, errors.New("the overlay needs a master index")
	}
	o := &Overlay{
		cfg:            cfg,
		checker:        Checker{Params: cfg.Params, Clock: cfg.Clock, Verifier: cfg.Verifier, Self: cfg.Net.Self(), Start: cfg.Start},
		protocol:       map[fnet.Kind]int{},
		epochs:         newEpochs(index),
		draws:          map[clock.Slot]*stake.Index{},
		follow:         following{byOrigin: map[string]int{}},
		wishes:         roster[*wish]{},
		links:          roster[*link]{},
		inUse:          map[ticketID]*link{},
		banned:         map[stake.RelayKey]bool{},
		refused:        map[Refusal]uint64{},
		refusedByPeers: map[Refusal]uint64{},
	}
	o.window = min(paceWindow, o.period())
	specs := Specs()
	for i, p := range cfg.Protocols {
		for _, spec := range p.Specs() {
			specs = append(specs, spec)
			o.protocol[spec.Kind] = i
		}
	}
	if err := cfg.Net.Serve(handler{o}, specs); err != nil {
		return nil, err
	}
	for _, relay := range cfg.Private {
		if relay.Address != "" {
			o.wishFor(relay).private = true
		}
	}
	o.refreshSoon()
	if cfg.Follow > 0 {
		o.follow.review = cfg.Clock.After(0, o.reviewFollowing)
	}
	return o, nil
}

// SetIndex gives the master index for the time stamps from a slot on, in place
// of any given for that slot or a later one. A ticket is always judged by the
// index of its own time stamp, so links carry over from one epoch to the next.
// Tickets already drawn under another index are drawn again.
func (o *Overlay) SetIndex(from clock.Slot, index *stake.Index) error {
	switch {
	case o.closed:
		return ErrClosed
	case index == nil:
		return errors.New("the overlay needs a master index")
	}
	o.epochs.set(from, index)
	o.refreshSoon()
	return nil
}

// Close ends all links, and makes no more.
func (o *Overlay) Close() {
	if o.closed {
		return
	}
	o.closed = true
	stop(o.refresh[0], o.refresh[1], o.follow.review)
	for _, w := range o.wishes.all() {
		o.forget(w)
	}
	for _, l := range o.links.all() {
		l.Close(ErrClosed)
	}
}

// period returns the time between two draws.
func (o *Overlay) period() time.Duration {
	return time.Duration(clock.Start(o.cfg.Clock, o.cfg.Params.Refresh))
}

func (o *Overlay) isPrivate(key stake.RelayKey) bool {
	return slices.ContainsFunc(o.cfg.Private, func(r stake.Relay) bool { return r.Key == key })
}

func stop(timers ...clock.Timer) {
	for _, t := range timers {
		if t != nil {
			t.Stop()
		}
	}
}
