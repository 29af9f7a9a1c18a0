package agreement

import (
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/stake"
)

// frameKind is the one kind of fnet message that a mesh sends.
const frameKind fnet.Kind = 64

// MeshConfig describes one party's place in a [Mesh].
type MeshConfig struct {
	// Clock gives the rounds, one a slot. A slot must outlast the network's delay,
	// the skew between clocks, and the checks of a round's signatures, which run
	// as an event of this clock.
	Clock clock.Clock
	// Endpoint is for this mesh alone.
	Endpoint fnet.Endpoint
	// Relays says where each party is, in order. One of them is Endpoint.
	Relays []stake.Relay
}

// Mesh keeps a connection to every other party, and runs protocols on them,
// several at once if need be. Call its methods from the events of its clock.
type Mesh struct {
	clock    clock.Clock
	self     Position
	parties  map[stake.RelayKey]Position
	conns    []fnet.Conn // by party; nil while there is none
	blocked  []bool      // by party: waiting for the connection to drain
	releases []func()
	runs     []*run
	closed   bool
}

// NewMesh serves on the endpoint, and dials all other parties.
func NewMesh(cfg MeshConfig) (*Mesh, error) {
	if cfg.Clock == nil || cfg.Endpoint == nil {
		return nil, fmt.Errorf("%w: a mesh needs a clock and an endpoint", ErrInvalid)
	}
	m := &Mesh{
		clock:   cfg.Clock,
		parties: make(map[stake.RelayKey]Position, len(cfg.Relays)),
		conns:   make([]fnet.Conn, len(cfg.Relays)),
		blocked: make([]bool, len(cfg.Relays)),
	}
	for i, relay := range cfg.Relays {
		if j, twice := m.parties[relay.Key]; twice {
			return nil, fmt.Errorf("%w: parties %d and %d have the same relay key", ErrInvalid, j, i)
		}
		m.parties[relay.Key] = Position(i)
	}
	var listed bool
	if m.self, listed = m.parties[cfg.Endpoint.Self()]; !listed {
		return nil, fmt.Errorf("%w: the endpoint %v is not among the relays", ErrInvalid, cfg.Endpoint.Self())
	}
	spec := fnet.Spec{Kind: frameKind, Lane: fnet.Bulk, MaxSize: fnet.MaxMessageSize}
	if err := cfg.Endpoint.Serve(meshHandler{m}, []fnet.Spec{spec}); err != nil {
		return nil, err
	}
	for i, relay := range cfg.Relays {
		if Position(i) != m.self {
			m.releases = append(m.releases, cfg.Endpoint.Dial(relay))
		}
	}
	return m, nil
}

// Connected returns how many other parties are connected. One that is not
// counts as faulty for as long as it misses messages.
func (m *Mesh) Connected() int {
	count := 0
	for _, c := range m.conns {
		if c != nil {
			count++
		}
	}
	return count
}

// RunConfig describes one party's part in one run on a [Mesh].
type RunConfig struct {
	Protocol Protocol
	Env      Env // Self and Parties must match the mesh
	Input    []byte
	// First is the slot of round 0, the same for all parties. It must not have
	// begun. Messages that arrive before [Mesh.Start] is called are lost.
	First clock.Slot
	// Done, if set, is called once: with the decision, or with [ErrUndecided],
	// [ErrMissedRound] or [ErrClosed].
	Done func(Decision, error)
}

// Start schedules a run, and returns its machine, which the mesh steps. It uses
// each of the keys once, to check that they are this party's.
func (m *Mesh) Start(cfg RunConfig) (Machine, error) {
	switch {
	case m.closed:
		return nil, ErrClosed
	case cfg.Protocol == nil:
		return nil, fmt.Errorf("%w: RunConfig.Protocol is not set", ErrInvalid)
	case cfg.Env.Self != m.self || cfg.Env.Parties != len(m.conns):
		return nil, fmt.Errorf("%w: the run is for party %d of %d, but the mesh is party %d of %d",
			ErrInvalid, cfg.Env.Self, cfg.Env.Parties, m.self, len(m.conns))
	case clock.Start(m.clock, cfg.First) < m.clock.Now():
		return nil, fmt.Errorf("%w: slot %d has begun", ErrMissedRound, cfg.First)
	case m.find(cfg.Env.Instance) != nil:
		return nil, fmt.Errorf("%w: this instance is already running", ErrInvalid)
	}
	plan, err := cfg.Protocol.Plan(cfg.Env.Params)
	if err != nil {
		return nil, err
	}
	if plan.Burst < 1 || plan.MessageSize < 1 || plan.MessageSize > MaxMessageSize {
		return nil, fmt.Errorf("%w: %T plans bursts of %d messages of %d bytes, want at least 1 of 1 to %d",
			ErrInvalid, cfg.Protocol, plan.Burst, plan.MessageSize, MaxMessageSize)
	}
	if err := cfg.Env.Keys.check(m.self); err != nil {
		return nil, err
	}
	machine, err := cfg.Protocol.Start(cfg.Env, cfg.Input)
	if err != nil {
		return nil, err
	}
	r := newRun(m, cfg, plan, machine)
	m.runs = append(m.runs, r)
	return machine, nil
}

// Close ends all runs and connections. It leaves the endpoint open, and may be
// called twice.
func (m *Mesh) Close() {
	if m.closed {
		return
	}
	m.closed = true
	for _, release := range m.releases {
		release()
	}
	for _, c := range m.conns {
		if c != nil {
			c.Close(ErrClosed)
		}
	}
	for _, r := range slices.Clone(m.runs) {
		r.remove()
		r.finish(Decision{}, ErrClosed)
	}
}

func (m *Mesh) find(instance Instance) *run {
	for _, r := range m.runs {
		if r.Env.Instance == instance {
			return r
		}
	}
	return nil
}

// flush sends a party what it has not yet been sent of this round, as fast as
// it reads. What still waits when the round ends is dropped.
func (m *Mesh) flush(to Position) {
	c := m.conns[to]
	if c == nil || m.blocked[to] {
		return
	}
	for _, r := range m.runs {
		for box := &r.outboxes[to]; box.sent < len(box.payloads); box.sent++ {
			if c.Queued(fnet.Bulk) > maxQueued {
				m.blocked[to] = true
				c.AfterDrain(fnet.Bulk, maxQueued, func() {
					if m.conns[to] == c {
						m.blocked[to] = false
						m.flush(to)
					}
				})
				return
			}
			c.Send(frameKind, frame{r.Env.Instance, r.next - 1, box.sent, box.payloads[box.sent]}.encode())
		}
	}
}

// meshHandler keeps the methods of [fnet.Handler] out of the mesh's own.
type meshHandler struct{ *Mesh }

func (m meshHandler) Connected(c fnet.Conn) {
	party, listed := m.parties[c.Peer()]
	switch {
	case m.closed:
		c.Close(ErrClosed)
	case !listed || party == m.self:
		c.Close(fmt.Errorf("%w: you are not one of the parties", ErrUnexpected))
	default:
		c.Admit()
		m.conns[party], m.blocked[party] = c, false
		for _, r := range m.runs {
			r.outboxes[party].sent = 0 // the last connection may have lost them
		}
		m.flush(party)
	}
}

func (m meshHandler) Received(c fnet.Conn, _ fnet.Kind, payload []byte) {
	from, listed := m.parties[c.Peer()]
	if !listed || m.conns[from] != c {
		return
	}
	f, ok := decodeFrame(payload)
	if !ok {
		c.Close(ErrMalformed)
		return
	}
	if r := m.find(f.instance); r != nil {
		r.receive(from, f)
	}
}

func (m meshHandler) Closed(c fnet.Conn, _ error) {
	if party, listed := m.parties[c.Peer()]; listed && m.conns[party] == c {
		m.conns[party] = nil
	}
}
