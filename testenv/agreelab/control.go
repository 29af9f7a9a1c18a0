package agreelab

import (
	"context"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/stakemesh/stakemesh/agreement"
)

// Control is the adversary's hold on a run. A corrupted party goes on running
// the protocol until the adversary interferes. A call that oversteps the model
// does nothing, and fails the run with [ErrPower].
type Control struct {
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

func newControl(ctx context.Context, e Experiment) (*Control, error) {
	if e.Protocol == nil {
		return nil, fmt.Errorf("%w: Experiment.Protocol is not set", agreement.ErrInvalid)
	}
	plan, err := e.Protocol.Plan(e.Params)
	if err != nil {
		return nil, err
	}
	if err := e.check(plan); err != nil {
		return nil, err
	}
	if e.Keys == nil {
		e.Keys = agreement.IdealKeys(e.Params, e.Seed)
	}
	ctl := &Control{ctx: ctx, e: e, plan: plan, round: -1, parties: make([]participant, e.Params.Parties)}
	ctl.instance = agreement.NewInstance(fmt.Sprint("experiment ", e.Seed))
	ctl.coins = stream(e.Seed, "adversary")
	private := stream(e.Seed, "parties")
	for p := range agreement.Position(len(ctl.parties)) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if ctl.parties[p].machine, err = ctl.start(p, e.input(p), e.Keys[p], private); err != nil {
			return nil, err
		}
	}
	return ctl, nil
}

func stream(seed uint64, label string) *rand.Rand {
	return rand.New(rand.NewChaCha8(sha256.Sum256(fmt.Append(nil, label, seed))))
}

func (ctl *Control) start(p agreement.Position, input []byte, keys agreement.Keys, coins *rand.Rand) (agreement.Machine, error) {
	return ctl.e.Protocol.Start(agreement.Env{
		Params: ctl.e.Params, Instance: ctl.instance, Self: p, Sender: ctl.e.Sender,
		Keys: keys, Rand: rand.New(rand.NewPCG(coins.Uint64(), coins.Uint64())),
	}, input)
}

// step delivers the last round's messages, and lets the parties speak.
func (ctl *Control) step() {
	arrived := ctl.mail
	ctl.round, ctl.sent, ctl.mail = ctl.round+1, nil, mail{}
	var buffer []agreement.Message
	for id := range agreement.Position(len(ctl.parties)) {
		p := &ctl.parties[id]
		if _, decided := p.machine.Decision(); decided || p.halted {
			continue
		}
		if id%8 == 0 {
			ctl.fail(ctl.ctx.Err())
		}
		if ctl.err != nil {
			return
		}
		inbox := arrived.inbox(id, &buffer)
		if p.tap != nil {
			inbox = p.tap(slices.Clone(inbox))
		}
		for _, m := range p.machine.Step(ctl.round, inbox) {
			m.From = id
			ctl.sent = append(ctl.sent, m)
			ctl.mail.spoken.add(m, nil)
			switch {
			case p.corrupted || m.To == id:
			case m.To == agreement.Everyone:
				ctl.result.Multicasts++
				ctl.result.Messages += len(ctl.parties) - 1
			default:
				ctl.result.Messages++
			}
		}
	}
}

func (ctl *Control) fail(err error) {
	if ctl.err == nil {
		ctl.err = err
	}
}

// allow fails the run unless the model allows an action on a party.
func (ctl *Control) allow(allowed bool, action string, p agreement.Position) bool {
	if !allowed {
		ctl.fail(fmt.Errorf("%w (%v): in round %d it tried to %s party %d", ErrPower, ctl.e.Model, ctl.round, action, p))
	}
	return allowed
}

// Context returns the run's context, for an adversary that thinks for long.
func (ctl *Control) Context() context.Context { return ctl.ctx }

// Experiment returns the experiment without its secrets: no keys, and no seed.
// The caller must not change its inputs.
func (ctl *Control) Experiment() Experiment {
	e := ctl.e
	e.Keys, e.Seed, e.Adversary = nil, 0, nil
	return e
}

// Plan returns the protocol's plan.
func (ctl *Control) Plan() agreement.Plan { return ctl.plan }

// Instance returns the run's instance.
func (ctl *Control) Instance() agreement.Instance { return ctl.instance }

// Input returns a copy of a party's input.
func (ctl *Control) Input(p agreement.Position) []byte {
	if !ctl.allow(ctl.has(p), "read the input of", p) {
		return nil
	}
	return slices.Clone(ctl.e.input(p))
}

// Rand returns the adversary's coins.
func (ctl *Control) Rand() *rand.Rand { return ctl.coins }

// Sent returns what the parties' own code has sent in this round, corrupted
// ones included. The caller must not change the payloads.
func (ctl *Control) Sent() []agreement.Message { return slices.Clone(ctl.sent) }

func (ctl *Control) has(p agreement.Position) bool { return p >= 0 && int(p) < len(ctl.parties) }

// Corrupted reports whether a party is corrupted.
func (ctl *Control) Corrupted(p agreement.Position) bool {
	return ctl.has(p) && ctl.parties[p].corrupted
}

// Corrupt corrupts a party, unless f others are. It reports whether the party
// is now corrupted.
func (ctl *Control) Corrupt(p agreement.Position) bool {
	switch {
	case ctl.Corrupted(p):
		return true
	case !ctl.allow(ctl.has(p) && (ctl.round < 0 || ctl.e.Model.Corruption > Static), "corrupt", p):
		return false
	case ctl.result.Corrupted == ctl.e.Params.Faulty:
		ctl.result.OutOfBudget = true
		return false
	}
	ctl.result.Corrupted++
	ctl.parties[p].corrupted, ctl.parties[p].corruptedIn = true, ctl.round
	return true
}

// Halt stops a corrupted party's own code, from the next round on.
func (ctl *Control) Halt(p agreement.Position) {
	if ctl.allow(ctl.Corrupted(p), "halt the honest", p) {
		ctl.parties[p].halted = true
	}
}

// Tap lets edit change what a corrupted party's own code receives in each
// round from now on.
func (ctl *Control) Tap(p agreement.Position, edit func(inbox []agreement.Message) []agreement.Message) {
	if ctl.allow(ctl.Corrupted(p), "tap the honest", p) {
		ctl.parties[p].tap = edit
	}
}

// Send sends a message from a corrupted party. A multicast reaches only the
// audience, unless that is nil.
func (ctl *Control) Send(m agreement.Message, audience Audience) {
	if ctl.allow(ctl.Corrupted(m.From) && ctl.round >= 0, "send as", m.From) &&
		(m.To == agreement.Everyone || audience == nil || audience(m.To)) {
		ctl.mail.forged.add(m, audience)
	}
}

// CanRemove reports whether the model allows [Control.Remove] for a party: it was
// corrupted before this round or, by a strongly adaptive adversary, in it.
func (ctl *Control) CanRemove(from agreement.Position) bool {
	return ctl.Corrupted(from) && (ctl.parties[from].corruptedIn < ctl.round || ctl.e.Model.Corruption == StronglyAdaptive)
}

// Remove keeps what a party's own code has sent in this round from an audience,
// or from everyone if that is nil. It replaces the round's earlier audience.
func (ctl *Control) Remove(from agreement.Position, audience Audience) {
	if !ctl.allow(ctl.CanRemove(from), "remove the messages of", from) {
		return
	}
	if audience == nil {
		audience = func(agreement.Position) bool { return true }
	}
	if ctl.mail.removed == nil {
		ctl.mail.removed = make([]Audience, len(ctl.parties))
	}
	ctl.mail.removed[from] = audience
}

// Spawn starts a copy of a party's code in the adversary's head, with
// [Control.Keys] and the adversary's coins. If the input is refused, it fails the
// run and returns nil.
func (ctl *Control) Spawn(p agreement.Position, input []byte) agreement.Machine {
	machine, err := ctl.start(p, input, ctl.Keys(p), ctl.coins)
	ctl.fail(err)
	return machine
}
