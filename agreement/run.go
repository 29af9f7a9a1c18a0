package agreement

import (
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/clock"
)

// run steps one machine of a mesh, once a slot.
type run struct {
	RunConfig
	mesh    *Mesh
	plan    Plan
	machine Machine
	timer   clock.Timer
	next    int // the round to step next
	over    bool

	// inboxes holds, by sender, the messages of round next-1, and those of round
	// next from parties whose clocks are ahead. Each holds at most Plan.Burst.
	inboxes  [2][][]Message
	outboxes []outbox // by recipient, for round next-1
}

type outbox struct {
	payloads [][]byte
	sent     int
}

func newRun(m *Mesh, cfg RunConfig, plan Plan, machine Machine) *run {
	n := cfg.Env.Parties
	r := &run{RunConfig: cfg, mesh: m, plan: plan, machine: machine, outboxes: make([]outbox, n)}
	r.inboxes = [2][][]Message{make([][]Message, n), make([][]Message, n)}
	r.timer = clock.EverySlot(m.clock, cfg.First, r.step)
	return r
}

func (r *run) receive(from Position, f frame) {
	switch {
	case r.over:
	case f.round != r.next-1 && f.round != r.next:
		r.Env.refuse(from, ErrWrongRound)
	case f.index >= r.plan.Burst || len(f.payload) > r.plan.MessageSize:
		r.Env.refuse(from, ErrUnexpected)
	case f.index == len(r.inboxes[f.round%2][from]):
		box := &r.inboxes[f.round%2][from]
		*box = append(*box, Message{From: from, To: r.Env.Self, Payload: f.payload})
	}
}

func (r *run) step(slot clock.Slot) {
	round := r.next
	if r.over { // the last messages have had their round to leave
		r.remove()
		return
	}
	if slot != r.First+clock.Slot(round) {
		r.miss(round)
		return
	}
	received := r.inboxes[(round+1)%2]
	out := r.machine.Step(round, slices.Concat(received...))
	if r.over { // a callback closed the mesh
		return
	}
	clear(received)
	clear(r.outboxes)
	r.next++
	if len(out) > 0 && clock.Current(r.mesh.clock) > slot {
		r.miss(round)
		return
	}
	r.post(round, out)
	if decision, decided := r.machine.Decision(); decided {
		r.finish(decision, nil)
	} else if round >= r.plan.Rounds {
		r.finish(Decision{}, ErrUndecided)
	}
}

func (r *run) post(round int, out []Message) {
	for to := range Position(r.Env.Parties) {
		for _, m := range out {
			switch {
			case m.To != to && m.To != Everyone:
			case to == r.Env.Self:
				r.inboxes[round%2][to] = append(r.inboxes[round%2][to], Message{From: to, To: to, Payload: m.Payload})
			default:
				r.outboxes[to].payloads = append(r.outboxes[to].payloads, m.Payload)
			}
		}
		r.mesh.flush(to)
	}
}

func (r *run) miss(round int) {
	r.remove()
	r.finish(Decision{}, fmt.Errorf("%w: round %d; slots may be too short", ErrMissedRound, round))
}

func (r *run) finish(d Decision, err error) {
	if !r.over {
		r.over = true
		if r.Done != nil {
			r.Done(d, err)
		}
	}
}

func (r *run) remove() {
	r.timer.Stop()
	r.mesh.runs = slices.DeleteFunc(r.mesh.runs, func(other *run) bool { return other == r })
}
