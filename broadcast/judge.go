package broadcast

import (
	"fmt"
)

// screen asks the topic's Screen, charges the publisher, and goes on if both allow it.
func (p *Protocol) screen(m *message, next func()) {
	p.judge(m, m.topic.Screen, func(v Verdict) {
		m.deposit.release()
		if m.Local && !v.accepts() {
			p.forget(m, ErrNotAccepted)
			return
		}
		p.banIfRejected(m, v)
		switch paid := m.ledger.charge(m.topic.TopicConfig, m.party, m.Message, v); {
		case !paid:
			p.overBudget(m, v)
		case !v.accepts():
			p.wanted.take(m.name())
			p.drop(m, ErrNotAccepted)
		default:
			m.stage = screened
			next()
		}
	})
}

func (p *Protocol) overBudget(m *message, v Verdict) {
	t, view := m.topic, m.Message
	if !view.Local {
		p.stats.OverBudget++
		p.wanted.take(m.name())
		p.exceed(m)
	}
	p.forget(m, ErrOverBudget)
	if !view.Local && v.accepts() {
		p.abandon(t, view, ErrOverBudget)
	}
}

// validate asks the topic's Validate, and goes on if it accepts.
func (p *Protocol) validate(m *message, payload []byte, next func()) {
	m.Payload = payload
	p.judge(m, m.topic.Validate, func(v Verdict) {
		switch {
		case v.accepts():
			next()
		case m.Local:
			p.forget(m, ErrNotAccepted)
		default:
			if m.signed.Small() {
				p.banIfRejected(m, v)
			}
			p.drop(m, ErrNotAccepted)
		}
	})
}

func (p *Protocol) banIfRejected(m *message, v Verdict) {
	if v == Reject && !m.Local {
		m.source.link.Ban(fmt.Errorf("it passed on a message on %q that no node accepts", m.Topic))
	}
}

// judge asks the application until it says something other than Later. If the message is
// gone by then, nothing follows.
func (p *Protocol) judge(m *message, ask func(Message, func(Verdict)), then func(Verdict)) {
	if m.stage == gone {
		return
	}
	ask(m.Message, once(func(v Verdict) {
		p.after(0, func() {
			switch {
			case m.stage == gone:
			case v != Later || m.hasty:
				then(v)
			case m.deposit != deposit{} && !m.deposit.move(&m.source.account.waiting, len(m.envelope), maxHeld):
				p.loseCopies(m)
				p.forget(m, ErrNotAccepted)
			default:
				m.topic.later = append(m.topic.later, func() { p.judge(m, ask, then) })
			}
		})
	}))
}

func (p *Protocol) retry(t *topic) {
	if later := t.later; len(later) > 0 {
		t.later = nil
		p.after(0, func() {
			for _, again := range later {
				again()
			}
		})
	}
}

// deliver is the last step for a message, as the application may do anything in Deliver.
func (p *Protocol) deliver(m *message) {
	view := m.Message
	m.stage, m.Payload = delivered, nil
	p.stats.Delivered++
	if m.Local {
		p.stats.Published++
		p.tellPublisher(m, nil)
	}
	m.topic.Deliver(view)
}

// drop gives up another node's message. Stripes that are on their way are still served,
// so that the other nodes can reach the same verdict.
func (p *Protocol) drop(m *message, reason error) {
	view, wasScreened := m.Message, m.stage == screened
	m.stage, m.Payload = dropped, nil
	if !m.spreading {
		m.signed, m.envelope, m.Preface = nil, nil, nil
	}
	p.stats.Refused++
	if wasScreened {
		p.abandon(m.topic, view, reason)
	}
}

func (p *Protocol) abandon(t *topic, m Message, reason error) {
	if p.topics[t.tag] == t {
		t.Abandon(m, reason)
	}
}
