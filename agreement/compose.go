package agreement

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// planOf returns the plan of a protocol on which another is built.
func planOf(inner Protocol, p Params, field string, tasks ...Task) (Plan, error) {
	if inner == nil {
		return Plan{}, fmt.Errorf("%w: %s is not set", ErrInvalid, field)
	}
	plan, err := inner.Plan(p)
	if err == nil && !slices.Contains(tasks, plan.Task) {
		return Plan{}, fmt.Errorf("%w: %T does not solve the task that %s needs", ErrInvalid, inner, field)
	}
	return plan, err
}

// parallel runs machines side by side. A payload starts with the number of its
// machine, so they may be of any protocol.
type parallel struct {
	env      *Env
	machines []Machine
}

const partPrefixSize = 2

// inParallel returns the plan of count runs side by side.
func (p Plan) inParallel(count int) Plan {
	p.Burst *= count
	p.MessageSize += partPrefixSize
	return p
}

// step steps the machines that have not decided, and reports whether all have.
func (p *parallel) step(round int, inbox []Message) (out []Message, done bool) {
	inboxes := make([][]Message, len(p.machines))
	for _, m := range inbox {
		if len(m.Payload) < partPrefixSize || int(binary.BigEndian.Uint16(m.Payload)) >= len(inboxes) {
			p.env.refuse(m.From, ErrMalformed)
			continue
		}
		i := binary.BigEndian.Uint16(m.Payload)
		m.Payload = m.Payload[partPrefixSize:]
		inboxes[i] = append(inboxes[i], m)
	}
	done = true
	for i, machine := range p.machines {
		if _, decided := machine.Decision(); decided {
			continue
		}
		for _, m := range machine.Step(round, inboxes[i]) {
			m.Payload = append(binary.BigEndian.AppendUint16(nil, uint16(i)), m.Payload...)
			out = append(out, m)
		}
		_, decided := machine.Decision()
		done = done && decided
	}
	return out, done
}
