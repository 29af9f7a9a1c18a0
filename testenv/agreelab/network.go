package agreelab

import "github.com/stakemesh/stakemesh/agreement"

// Audience picks some of the parties.
type Audience func(agreement.Position) bool

// mail holds one round's messages. A multicast is stored once, so a round takes
// memory for its senders and not for all pairs.
type mail struct {
	forged, spoken post
	removed        []Audience // by sender: who does not get what it spoke; nil if none
}

type post struct {
	multicasts []agreement.Message
	audiences  []Audience // of the forged multicasts; nil means everyone
	direct     map[agreement.Position][]agreement.Message
}

func (p *post) add(m agreement.Message, audience Audience) {
	if m.To == agreement.Everyone {
		p.multicasts, p.audiences = append(p.multicasts, m), append(p.audiences, audience)
		return
	}
	if p.direct == nil {
		p.direct = map[agreement.Position][]agreement.Message{}
	}
	p.direct[m.To] = append(p.direct[m.To], m)
}

// inbox returns a party's messages: in buffer, or in a slice that all share.
func (m *mail) inbox(to agreement.Position, buffer *[]agreement.Message) []agreement.Message {
	forged, direct := m.forged.direct[to], m.spoken.direct[to]
	if m.removed == nil && len(m.forged.multicasts)+len(forged)+len(direct) == 0 {
		return m.spoken.multicasts
	}
	inbox := append((*buffer)[:0], forged...)
	for i, message := range m.forged.multicasts {
		if audience := m.forged.audiences[i]; audience == nil || audience(to) {
			inbox = append(inbox, message)
		}
	}
	for _, list := range [][]agreement.Message{m.spoken.multicasts, direct} {
		for _, message := range list {
			if m.removed == nil || m.removed[message.From] == nil || !m.removed[message.From](to) {
				inbox = append(inbox, message)
			}
		}
	}
	*buffer = inbox
	return inbox
}
