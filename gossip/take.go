package gossip

import (
	"slices"

	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/internal/wire"
)

// A want is a message that neighbours offer and the node lacks.
//
// One neighbour is asked at first, and one more at a time for each that lets the
// node down. The number so doubles with each wait, and n neighbours that offer
// and withhold a message delay it by about log n waits.
type want struct {
	id       ID
	offerers []*session // one for each claim on it
	asking   int        // requests that are not yet late
	misses   int
	arrived  bool     // it is being validated
	held     *arrival // it has arrived and was refused for now: see hold
	renewed  bool     // it was offered as a renewal, and is passed on as one
	settled  bool     // it is wanted no longer
}

// A claim is a neighbour's offer, as the taker holds it.
type claim struct {
	want  *want // nil once there is nothing more to do
	size  int
	asked bool
	late  bool
}

// A taker is the half of a session that weighs offers and asks for messages.
type taker struct {
	claims   []*claim // the window
	awaited  []*claim // asked for, in that order
	fetching int      // bytes awaited or being validated
	changed  bool     // something may be worth asking for, or closing
	marks    marks    // of the offers that come next
	taken    uint64   // see budget
}

func (s *session) receiveOffers(payload []byte) error {
	offers, err := decodeList[offer]("offers", payload, window)
	if err != nil {
		return err
	}
	if len(offers) == 0 {
		return violation("it offered nothing")
	}
	if len(s.claims)+len(offers) > window {
		return violation("it has more than %d offers open", window)
	}
	for i, o := range offers {
		if s.marks.has(i) {
			s.takeRenewal(o.ID)
		}
		w := s.wantOf(o)
		if w != nil && s.marks.has(i) {
			w.renewed = true
		}
		s.claims = append(s.claims, &claim{want: w, size: int(o.Size)})
	}
	s.marks = nil
	s.changed = true
	return nil
}

// wantOf notes an offer, and returns nil if it is of no use.
func (s *session) wantOf(o offer) *want {
	g := s.gossip
	if e := g.pool.byID[o.ID]; e != nil {
		e.heldBy(s)
		return nil
	}
	if _, seen := g.seen.get(o.ID); seen || o.Size > uint32(g.app.MaxMessageSize) {
		return nil
	}
	w := g.wants[o.ID]
	if w == nil {
		w = &want{id: o.ID}
		g.wants[o.ID] = w
	} else if w.held != nil || slices.Contains(w.offerers, s) {
		return nil
	}
	w.offerers = append(w.offerers, s)
	return w
}

func (s *session) canTake() bool {
	return s.changed && s.gossip.backlog < maxBacklog && s.canSend()
}

// take takes one turn, and returns the bytes that it lets the peer send.
func (s *session) take() (invited int) {
	s.changed = false
	var r request
	var asked []*claim
	full := len(s.awaited) > 0 && s.awaited[0].late // a link that is late is asked no more
	for place, c := range s.claims {
		w := c.want
		switch {
		case w == nil || c.asked:
		case w.settled:
			c.want = nil
		case full || w.arrived || w.asking > w.misses:
		case s.fetching > 0 && s.fetching+c.size > maxFetching:
			full = true // and so a large message is not overtaken for ever
		default:
			c.asked = true
			w.asking++
			s.fetching += c.size
			invited += c.size
			asked, r.Ask = append(asked, c), append(r.Ask, uint16(place))
		}
		if c.want == nil && int(r.Close) == place {
			r.Close++
		}
	}
	if len(asked) == 0 && r.Close < window/4 { // not yet worth a packet
		return 0
	}
	s.claims = slices.Delete(s.claims, 0, int(r.Close))
	s.link.Send(kindRequest, wire.Encode(r))
	s.await(asked)
	return invited + int(r.Close)*offerSize
}

func (s *session) await(asked []*claim) {
	if len(asked) == 0 {
		return
	}
	s.awaited = append(s.awaited, asked...)
	s.gossip.clock.After(patience+patienceRTTs*min(s.link.RTT(), maxRTT), func() {
		for _, c := range asked {
			if c.want != nil {
				s.gossip.miss(c)
			}
		}
	})
}

// miss stops counting on a request, and lets other neighbours be asked.
func (g *Gossip) miss(c *claim) {
	if !c.late {
		c.late = true
		c.want.asking--
		c.want.misses++
		g.reconsider(c.want)
	}
}

func (s *session) receiveAnswer(kind fnet.Kind, msg []byte) error {
	if len(s.awaited) == 0 {
		return violation("it sent a message that was not asked for")
	}
	g, c := s.gossip, s.awaited[0]
	w := c.want
	if kind == kindMessage && (len(msg) != c.size || IDOf(msg) != w.id) {
		return violation("it sent other bytes for message %s", w.id)
	}
	shift(&s.awaited)
	s.changed = true
	switch {
	case kind == kindGone:
		g.miss(c)
		s.fetching -= c.size
	case w.arrived || w.settled:
		g.counts.Duplicate++
		s.fetching -= c.size
	default:
		w.arrived = true
		g.check(&arrival{from: s, want: w, msg: msg, fetched: true})
	}
	s.release(c)
	return nil
}

// release ends a claim, and with the last one the want.
func (s *session) release(c *claim) {
	w := c.want
	c.want = nil
	if w.settled || w.arrived {
		return
	}
	w.offerers = slices.DeleteFunc(w.offerers, func(other *session) bool { return other == s })
	if len(w.offerers) == 0 {
		delete(s.gossip.wants, w.id)
	}
}

// abandon gives up all that a closed link had offered.
func (s *session) abandon() {
	for _, c := range s.awaited {
		s.gossip.miss(c)
	}
	for _, c := range s.claims {
		if c.want != nil {
			s.release(c)
		}
	}
	s.claims, s.awaited = nil, nil
}

// settle says that a message is wanted no longer.
func (g *Gossip) settle(id ID) {
	if w := g.wants[id]; w != nil {
		delete(g.wants, id)
		g.reconsider(w)
		w.settled, w.offerers = true, nil
	}
}

func (g *Gossip) reconsider(w *want) {
	for _, s := range w.offerers {
		s.changed = true
	}
	g.wake()
}
