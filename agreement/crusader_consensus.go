package agreement

// CrusaderConsensus builds crusader consensus for n > 2f from crusader broadcast
// (section 3.1 of the eclipse paper): every party broadcasts its input, and
// decides a value that n-f broadcasts gave. It needs what Broadcast needs, as
// many rounds, and n times the messages.
type CrusaderConsensus struct {
	Broadcast Protocol // a crusader broadcast, or a broadcast
}

// Plan implements [Protocol].
func (c CrusaderConsensus) Plan(p Params) (Plan, error) {
	plan, err := planOf(c.Broadcast, p, "CrusaderConsensus.Broadcast", TaskCrusaderBroadcast, TaskBroadcast)
	if err != nil {
		return Plan{}, err
	}
	plan.Task = TaskCrusaderConsensus
	return p.admit(plan.inParallel(p.Parties), p.Parties > 2*p.Faulty, "crusader consensus needs n > 2f")
}

// Start implements [Protocol].
func (c CrusaderConsensus) Start(env Env, input []byte) (Machine, error) {
	p, err := newParty(c, env, input)
	if err != nil {
		return nil, err
	}
	machine := &crusaderConsensus{party: p}
	machine.broadcasts = parallel{&machine.Env, make([]Machine, env.Parties)}
	for i := range env.Parties {
		if machine.broadcasts.machines[i], err = c.Broadcast.Start(env.sub(i, Position(i)), input); err != nil {
			return nil, err
		}
	}
	return machine, nil
}

type crusaderConsensus struct {
	party
	broadcasts parallel
}

func (c *crusaderConsensus) Step(round int, inbox []Message) []Message {
	out, done := c.broadcasts.step(round, inbox)
	if done {
		var votes poll
		for sender, broadcast := range c.broadcasts.machines {
			if d, _ := broadcast.Decision(); !d.None {
				_ = votes.add(Position(sender), d.Value) // each sender comes once
			}
		}
		c.decideBy(&votes, c.Parties-c.Faulty)
	}
	return out
}
