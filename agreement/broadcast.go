package agreement

import "github.com/stakemesh/stakemesh/internal/roundmsg"

// BroadcastFromAgreement builds broadcast of one bit from agreement (section 2
// of the agreement paper): the sender multicasts its bit, and all agree on what
// they heard, or on 0. It costs one more round and one more multicast.
type BroadcastFromAgreement struct {
	Agreement Protocol
}

// Plan implements [Protocol].
func (b BroadcastFromAgreement) Plan(p Params) (Plan, error) {
	plan, err := planOf(b.Agreement, p, "BroadcastFromAgreement.Agreement", TaskAgreement)
	if err != nil {
		return Plan{}, err
	}
	return p.admit(plan.afterSender(TaskBroadcast), true, "")
}

// Start implements [Protocol].
func (b BroadcastFromAgreement) Start(env Env, input []byte) (Machine, error) {
	return startSenderFirst(b, b.Agreement, env, input)
}

// CrusaderFromConsensus builds crusader broadcast from crusader consensus in
// the same way (section 3.1 of the eclipse paper). A party that hears nothing
// from the sender enters with the empty value.
type CrusaderFromConsensus struct {
	Consensus Protocol
}

// Plan implements [Protocol].
func (c CrusaderFromConsensus) Plan(p Params) (Plan, error) {
	plan, err := planOf(c.Consensus, p, "CrusaderFromConsensus.Consensus", TaskCrusaderConsensus, TaskAgreement)
	if err != nil {
		return Plan{}, err
	}
	return p.admit(plan.afterSender(TaskCrusaderBroadcast), true, "")
}

// Start implements [Protocol].
func (c CrusaderFromConsensus) Start(env Env, input []byte) (Machine, error) {
	return startSenderFirst(c, c.Consensus, env, input)
}

func (p Plan) afterSender(task Task) Plan {
	p.Task = task
	p.Rounds++
	p.MessageSize = max(p.MessageSize, roundmsg.MaxSize(1, 0, 0))
	return p
}

func startSenderFirst(outer, inner Protocol, env Env, input []byte) (Machine, error) {
	p, err := newParty(outer, env, input)
	if err != nil {
		return nil, err
	}
	var fallback []byte
	if p.plan.Bit {
		fallback = []byte{0}
	}
	machine, err := inner.Start(env.sub(0, env.Sender), fallback)
	if err != nil {
		return nil, err
	}
	return &senderFirst{p, inner, machine}, nil
}

type senderFirst struct {
	party
	protocol Protocol
	inner    Machine // on the default input, until the sender is heard
}

func (s *senderFirst) Step(round int, inbox []Message) []Message {
	switch round {
	case 0:
		return s.announce()
	case 1:
		if value, ok := s.readSender(inbox); ok {
			if machine, err := s.protocol.Start(s.sub(0, s.Sender), value); err != nil {
				s.refuse(s.Sender, err)
			} else {
				s.inner = machine
			}
		}
		inbox = nil
	}
	out := s.inner.Step(round-1, inbox)
	s.decision, s.decided = s.inner.Decision()
	return out
}
