// Package overlay is the overlay management of πsync, Figure 5 of "The Generals'
// Scuttlebutt". Each party draws tickets with a VRF; a ticket picks a neighbour
// by stake, the neighbour checks the pick, and the link lasts until the ticket
// expires. The overlay knows nothing of chains: it runs any two-party [Protocol]
// on its links.
//
// [New] runs one relay's overlay. [Ticket], [Sampler] and [Specs] are its rules and
// its messages, for tools that study the graph and for other implementations.
package overlay

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/internal/schedule"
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

var errNoIndex = errors.New("the overlay needs a master index")

// Overlay keeps one relay's links. It is called from the events of its clock.
type Overlay struct {
	cfg      Config
	self     stake.RelayKey
	checker  checker
	window   time.Duration // see paceWindow
	protocol map[fnet.Kind]int
	epochs   schedule.Schedule[clock.Slot, stake.Index]
	closed   bool

	retired   []schedule.Schedule[clock.Slot, stake.Index] // replaced within the grace, oldest first
	directory *stake.Index                                 // nil until SetDirectory

	draws    map[clock.Slot]*stake.Index // the index under which each live stamp was drawn
	refresh  clock.Timer
	watchdog clock.Timer // refreshes, should the time of day step back
	follow   following
	dials    dialWatch

	wishes  roster[*wish] // the relays that we dial
	links   roster[*link] // one for each connection
	inUse   map[ticketID]*link
	inbound int // links with an inbound ticket
	// weakest is the one of those that ranks lowest, or nil if a ticket or an index has changed
	// since it was found. A full relay so refuses a ticket without going through its links.
	weakest *link
	banned  roster[ban]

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
		return nil, errNoIndex
	}
	o := &Overlay{
		cfg:            cfg,
		self:           cfg.Net.Self(),
		checker:        checker{params: cfg.Params, clock: cfg.Clock, verifier: cfg.VRF, self: cfg.Net.Self(), start: cfg.Start},
		protocol:       map[fnet.Kind]int{},
		epochs:         schedule.New[clock.Slot](index),
		draws:          map[clock.Slot]*stake.Index{},
		follow:         following{strangers: quota{byHost: map[string]int{}}, newcomers: quota{byHost: map[string]int{}}},
		dials:          newDialWatch(cfg.Clock.Now()),
		wishes:         roster[*wish]{},
		links:          roster[*link]{},
		inUse:          map[ticketID]*link{},
		banned:         roster[ban]{},
		refused:        map[Refusal]uint64{},
		refusedByPeers: map[Refusal]uint64{},
	}
	o.window = min(paceWindow, o.period())
	specs := Specs()
	for i, p := range cfg.Protocols {
		for _, spec := range p.Specs() {
			if spec.Kind <= lastOwnKind {
				return nil, fmt.Errorf("a protocol declares message kind %d, and those up to %d are the overlay's", spec.Kind, lastOwnKind)
			}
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
//
// Tickets already drawn under another index are drawn again. Links that were opened
// under it stay until they expire, but are the first to go when the relay is full.
func (o *Overlay) SetIndex(from clock.Slot, index *stake.Index) error {
	switch {
	case o.closed:
		return ErrClosed
	case index == nil:
		return errNoIndex
	}
	o.retire()
	o.epochs.Set(from, index)
	o.weakest = nil
	o.refreshSoon()
	return nil
}

// SetDirectory names the parties of the present, on a chain whose draws use an older
// snapshot of them. Its seed is not used, and it makes no ticket valid. The node picks
// whom to follow from it. A party that is in it and not yet in the draws has no
// tickets, so such parties get a second quota of followers, which strangers cannot fill.
func (o *Overlay) SetDirectory(present *stake.Index) { o.directory = present }

// present returns the latest word on who holds stake.
func (o *Overlay) present() *stake.Index {
	return cmp.Or(o.directory, o.epochs.At(clock.Current(o.cfg.Clock)))
}

// Close ends all links, and makes no more.
func (o *Overlay) Close() {
	if o.closed {
		return
	}
	o.closed = true
	stop(o.refresh, o.watchdog, o.follow.review)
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

// listedAs returns the party that lists a relay, in the latest epoch in which one does.
func (o *Overlay) listedAs(key stake.RelayKey) (stake.PartyID, bool) {
	if o.directory != nil {
		if position, ok := o.directory.FindRelay(key); ok {
			return o.directory.Party(position).ID, true
		}
	}
	for _, e := range slices.Backward(o.epochs) {
		if position, ok := e.Index.FindRelay(key); ok {
			return e.Index.Party(position).ID, true
		}
	}
	return "", false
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
