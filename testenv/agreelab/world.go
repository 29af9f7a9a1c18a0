package agreelab

import (
	"context"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/stakemesh/stakemesh/agreement"
)

// World is a run as the adversary sees it. A corrupted party goes on running
// the protocol until the adversary interferes. A call that oversteps the model
// does nothing, and fails the run with [ErrPower].
type World struct {
	ctx      context.Context
	e        Experiment
	plan     agreement.Plan
	instance agreement.Instance
	coins    *rand.Rand // the adversary's
	parties  []participant

	round  int // -1 before the first
	sent   []agreement.Message
	mail   mail
	result Result
	err    error
}

type participant struct {
	machine     agreement.Machine
	corrupted   bool
	corruptedIn int
	halted      bool
	tap         func([]agreement.Message) []agreement.Message
}

func newWorld(ctx context.Context, e Experiment) (*World, error) {
	if e.Protocol == nil {
		return nil, fmt.Errorf("%w: Experiment.Protocol is not set", agreement.ErrInvalid)
	}
	plan, err := e.Protocol.Plan(e.Params)
	if err != nil {
		return nil, err
	}
	if err := e.check(); err != nil {
		return nil, err
	}
	if e.Keys == nil {
		e.Keys = agreement.IdealKeys(e.Params, e.Seed)
	}
	w := &World{ctx: ctx, e: e, plan: plan, round: -1, parties: make([]participant, e.Params.Parties)}
	w.instance = agreement.NewInstance(fmt.Sprint("experiment ", e.Seed))
	w.coins = stream(e.Seed, "adversary")
	private := stream(e.Seed, "parties")
	for p := range agreement.Party(len(w.parties)) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if w.parties[p].machine, err = w.start(p, w.Input(p), e.Keys[p], private); err != nil {
			return nil, err
		}
	}
	return w, nil
}

func stream(seed uint64, label string) *rand.Rand {
	return rand.New(rand.NewChaCha8(sha256.Sum256(fmt.Append(nil, label, seed))))
}

func (w *World) start(p agreement.Party, input []byte, keys agreement.Keys, coins *rand.Rand) (agreement.Machine, error) {
	return w.e.Protocol.Start(agreement.Env{
		Params: w.e.Params, Instance: w.instance, Self: p, Sender: w.e.Sender,
		Keys: keys, Rand: rand.New(rand.NewPCG(coins.Uint64(), coins.Uint64())),
	}, input)
}

// step delivers the last round's messages, and lets the parties speak.
func (w *World) step() {
	arrived := w.mail
	w.round, w.sent, w.mail = w.round+1, nil, mail{}
	var buffer []agreement.Message
	for id := range agreement.Party(len(w.parties)) {
		p := &w.parties[id]
		if _, decided := p.machine.Decision(); decided || p.halted {
			continue
		}
		if id%8 == 0 {
			w.fail(w.ctx.Err())
		}
		if w.err != nil {
			return
		}
		inbox := arrived.inbox(id, &buffer)
		if p.tap != nil {
			inbox = p.tap(slices.Clone(inbox))
		}
		for _, m := range p.machine.Step(w.round, inbox) {
			m.From = id
			w.sent = append(w.sent, m)
			w.mail.spoken.add(m, nil)
			switch {
			case p.corrupted || m.To == id:
			case m.To == agreement.Everyone:
				w.result.Multicasts++
				w.result.Messages += len(w.parties) - 1
			default:
				w.result.Messages++
			}
		}
	}
}

func (w *World) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

// allow fails the run unless the model allows an action on a party.
func (w *World) allow(allowed bool, action string, p agreement.Party) bool {
	if !allowed {
		w.fail(fmt.Errorf("%w (%v): in round %d it tried to %s party %d", ErrPower, w.e.Model, w.round, action, p))
	}
	return allowed
}

// Context returns the run's context, for an adversary that thinks for long.
func (w *World) Context() context.Context { return w.ctx }

// Public returns the experiment without its secrets: no keys, and no seed.
func (w *World) Public() Experiment {
	e := w.e
	e.Keys, e.Seed, e.Adversary = nil, 0, nil
	return e
}

// Plan returns the protocol's plan.
func (w *World) Plan() agreement.Plan { return w.plan }

// Instance returns the run's instance.
func (w *World) Instance() agreement.Instance { return w.instance }

// Input returns a party's input.
func (w *World) Input(p agreement.Party) []byte { return w.e.Inputs[int(p)%len(w.e.Inputs)] }

// Rand returns the adversary's coins.
func (w *World) Rand() *rand.Rand { return w.coins }

// Sent returns what the parties' own code has sent in this round, corrupted
// ones included. The caller must not change the payloads.
func (w *World) Sent() []agreement.Message { return slices.Clone(w.sent) }

func (w *World) has(p agreement.Party) bool { return p >= 0 && int(p) < len(w.parties) }

// Corrupted reports whether a party is corrupted.
func (w *World) Corrupted(p agreement.Party) bool { return w.has(p) && w.parties[p].corrupted }

// Corrupt corrupts a party, unless f others are. It reports whether the party
// is now corrupted.
func (w *World) Corrupt(p agreement.Party) bool {
	switch {
	case w.Corrupted(p):
		return true
	case !w.allow(w.has(p) && (w.round < 0 || w.e.Model.Corruption > Static), "corrupt", p):
		return false
	case w.result.Corrupted == w.e.Params.Faulty:
		w.result.OutOfBudget = true
		return false
	}
	w.result.Corrupted++
	w.parties[p].corrupted, w.parties[p].corruptedIn = true, w.round
	return true
}

// Halt stops a corrupted party's own code, from the next round on.
func (w *World) Halt(p agreement.Party) {
	if w.allow(w.Corrupted(p), "halt the honest", p) {
		w.parties[p].halted = true
	}
}

// Tap lets edit change what a corrupted party's own code receives in each
// round from now on.
func (w *World) Tap(p agreement.Party, edit func(inbox []agreement.Message) []agreement.Message) {
	if w.allow(w.Corrupted(p), "tap the honest", p) {
		w.parties[p].tap = edit
	}
}

// Send sends a message from a corrupted party. A multicast reaches only the
// audience, unless that is nil.
func (w *World) Send(m agreement.Message, audience Audience) {
	if w.allow(w.Corrupted(m.From) && w.round >= 0, "send as", m.From) &&
		(m.To == agreement.Everyone || audience == nil || audience(m.To)) {
		w.mail.forged.add(m, audience)
	}
}

// CanRemove reports whether the model allows [World.Remove] for a party: it was
// corrupted before this round or, by a strongly adaptive adversary, in it.
func (w *World) CanRemove(from agreement.Party) bool {
	return w.Corrupted(from) && (w.parties[from].corruptedIn < w.round || w.e.Model.Corruption == StronglyAdaptive)
}

// Remove keeps what a party's own code has sent in this round from an audience,
// or from everyone if that is nil. It replaces the round's earlier audience.
func (w *World) Remove(from agreement.Party, audience Audience) {
	if !w.allow(w.CanRemove(from), "remove the messages of", from) {
		return
	}
	if audience == nil {
		audience = func(agreement.Party) bool { return true }
	}
	if w.mail.removed == nil {
		w.mail.removed = make([]Audience, len(w.parties))
	}
	w.mail.removed[from] = audience
}

// Spawn starts a copy of a party's code in the adversary's head, with
// [World.Keys] and the adversary's coins. If the input is refused, it fails the
// run and returns nil.
func (w *World) Spawn(p agreement.Party, input []byte) agreement.Machine {
	machine, err := w.start(p, input, w.Keys(p), w.coins)
	w.fail(err)
	return machine
}
