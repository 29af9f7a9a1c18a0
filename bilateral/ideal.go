package bilateral

import (
	"slices"
	"time"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// IdealConfig holds the parameters of Figure 3, and the choice that it leaves to
// the adversary.
type IdealConfig struct {
	InitDelay clock.Slot  // δ_init: nothing need arrive until both sides have been up this long
	SyncDelay clock.Slot  // δ_sync: a chain set in slot t is there when slot t+δ_sync starts
	Prefer    chain.Order // nil means [chain.Longer]
	// Delay, if set, is the adversary's time pointer: it is shown each chain on
	// each link, and says how long it takes, within the two bounds. Without it,
	// every chain takes as long as they allow.
	Delay func(from, to stake.RelayKey, c chain.Chain) time.Duration
}

// Ideal is the functionality Fbilateral: all its instances in one simulated
// world. It sends no message. It hands over chains by name, so the parties'
// stores must share their blocks (see [chain.Memory.Share]).
type Ideal struct {
	clock *clock.Virtual
	cfg   IdealConfig
	sides map[sessionID]*IdealInstance
}

// A sessionID names one side of an instance. Tickets between a pair share a
// link, so it needs no t and j.
type sessionID struct{ self, peer stake.RelayKey }

// NewIdeal returns the functionality with no instances.
func NewIdeal(v *clock.Virtual, cfg IdealConfig) *Ideal {
	if cfg.Prefer == nil {
		cfg.Prefer = chain.Longer
	}
	return &Ideal{clock: v, cfg: cfg, sides: map[sessionID]*IdealInstance{}}
}

// Endpoint returns a new node's access to the functionality.
func (f *Ideal) Endpoint() *IdealEndpoint { return &IdealEndpoint{ideal: f} }

// IdealEndpoint is one node's [Endpoint] on an [Ideal].
type IdealEndpoint struct {
	ideal     *Ideal
	local     chain.Chain
	instances []*IdealInstance
}

// Specs implements [Endpoint].
func (e *IdealEndpoint) Specs() []fnet.Spec { return nil }

// SetChain implements [Endpoint].
func (e *IdealEndpoint) SetChain(c chain.Chain) {
	if e.ideal.cfg.Prefer.Better(c, e.local) {
		e.local = c
		e.ideal.setChain(e.instances, c)
	}
}

// Open implements [Endpoint]. The result is an *[IdealInstance].
func (e *IdealEndpoint) Open(link overlay.Link, wake func()) Instance {
	if wake == nil {
		wake = func() {}
	}
	f := e.ideal
	in := &IdealInstance{endpoint: e, id: sessionID{link.Self(), link.Peer()}, wake: wake}
	e.instances = append(e.instances, in)
	f.sides[in.id] = in
	if other := f.sides[sessionID{in.id.peer, in.id.self}]; other != nil {
		if other.other != nil { // this side's earlier link, whose end is not yet noticed
			other.other.other = nil
		}
		in.other, other.other = other, in
		other.pointer = 0
		if !other.local.IsZero() {
			other.start()
			f.send([]*IdealInstance{other}, other.local)
		}
	}
	in.SetChain(e.local)
	return in
}

// IdealInstance is one side of one instance of an [Ideal].
type IdealInstance struct {
	local    chain.Chain    // C[P, T]
	version  int            // how often local has changed
	started  clock.Slot     // the later of t_start[P] and t_start[P′]
	other    *IdealInstance // nil while the peer has no side open
	shown    chain.Chain    // C[P′, Ptr[P]]
	pointer  int            // Ptr[P], as the version of the other side's that is shown
	wake     func()
	endpoint *IdealEndpoint
	id       sessionID
}

// SetChain is "Set local chain" in the figure, on this instance alone. That is
// how a corrupt party shows each neighbour a different chain. The figure compares
// c with the chain of the round before, and this with the latest.
func (in *IdealInstance) SetChain(c chain.Chain) {
	in.endpoint.ideal.setChain([]*IdealInstance{in}, c)
}

// start notes that this side has set its first chain, or has a new other side.
func (in *IdealInstance) start() {
	in.started = clock.Current(in.endpoint.ideal.clock)
	if in.other != nil {
		in.other.started = in.started
	}
}

// Fetch implements [Instance]: "Fetch chain" in the figure.
func (in *IdealInstance) Fetch() chain.Chain { return in.shown }

// Receive implements [Instance]. The functionality has no messages.
func (in *IdealInstance) Receive(fnet.Kind, []byte) {}

// Close implements [Instance].
func (in *IdealInstance) Close() {
	e := in.endpoint
	e.instances = slices.DeleteFunc(e.instances, func(x *IdealInstance) bool { return x == in })
	if e.ideal.sides[in.id] == in {
		delete(e.ideal.sides, in.id)
	}
	if in.other != nil {
		in.other.other, in.other = nil, nil
	}
}

func (f *Ideal) setChain(instances []*IdealInstance, c chain.Chain) {
	changed := make([]*IdealInstance, 0, len(instances))
	for _, in := range instances {
		if f.cfg.Prefer.Better(c, in.local) {
			if in.local.IsZero() {
				in.start()
			}
			in.local = c
			in.version++
			changed = append(changed, in)
		}
	}
	f.send(changed, c)
}

type delivery struct {
	from, to *IdealInstance
	version  int
}

// send moves the peers' pointers forward when that is due. The figure works the
// pointer out at each Fetch; doing it ahead lets an idle link cost nothing.
// Deliveries that are due together share one event.
func (f *Ideal) send(instances []*IdealInstance, c chain.Chain) {
	var batch []delivery
	var batchDue clock.Time
	for i, in := range instances {
		if in.other == nil {
			continue
		}
		due := f.due(in, c)
		if len(batch) > 0 && due != batchDue {
			f.deliver(batchDue, batch, c)
			batch = batch[len(batch):]
		}
		if batch == nil {
			batch = make([]delivery, 0, len(instances)-i)
		}
		batch, batchDue = append(batch, delivery{in, in.other, in.version}), due
	}
	if len(batch) > 0 {
		f.deliver(batchDue, batch, c)
	}
}

func (f *Ideal) due(from *IdealInstance, c chain.Chain) clock.Time {
	now, slot := f.clock.Now(), clock.Current(f.clock)
	latest := clock.Start(f.clock, max(from.started+f.cfg.InitDelay, slot+f.cfg.SyncDelay))
	if f.cfg.Delay == nil {
		return latest
	}
	return now.Add(min(f.cfg.Delay(from.id.self, from.id.peer, c), latest.Sub(now)))
}

func (f *Ideal) deliver(due clock.Time, batch []delivery, c chain.Chain) {
	f.clock.AtFirst(due, func() {
		for _, d := range batch {
			if d.to.other == d.from && d.version > d.to.pointer {
				d.to.pointer, d.to.shown = d.version, c
				d.to.wake()
			}
		}
	})
}
