package agreement

import "github.com/stakemesh/stakemesh/internal/roundmsg"

// partySet is a set of parties. Its zero value is empty.
type partySet []uint64

// add reports whether p is new.
func (s *partySet) add(p Position) bool {
	word, bit := int(p/64), uint64(1)<<(p%64)
	for len(*s) <= word {
		*s = append(*s, 0)
	}
	fresh := (*s)[word]&bit == 0
	(*s)[word] |= bit
	return fresh
}

// tally collects endorsements of one statement, up to a quorum.
type tally struct {
	seen partySet
	list []roundmsg.Endorsement
}

func (t *tally) reset() {
	clear(t.seen)
	t.list = t.list[:0]
}

// count checks a message's endorsement and adds it, unless there are enough.
func (p *party) count(t *tally, quorum int, from Position, m *roundmsg.Message) error {
	if len(t.list) == quorum {
		return nil
	}
	if err := p.checkProof(from, m); err != nil {
		return err
	}
	if !t.seen.add(from) {
		return ErrRepeatedSigner
	}
	t.list = append(t.list, roundmsg.Endorsement{Signer: int(from), Proof: m.Proof})
	return nil
}

// poll counts at most one vote a party, for any value.
type poll struct {
	seen   partySet
	counts map[string]*int
}

func (v *poll) add(from Position, value []byte) error {
	if !v.seen.add(from) {
		return ErrRepeatedSigner
	}
	if count := v.counts[string(value)]; count != nil {
		*count++
		return nil
	}
	if v.counts == nil {
		v.counts = map[string]*int{}
	}
	v.counts[string(value)] = new(1)
	return nil
}

// decideBy decides the commonest value, and among equals the least, if it has
// so many votes. Otherwise it decides ⊥.
func (p *party) decideBy(v *poll, quorum int) {
	winner, most := "", 0
	for value, count := range v.counts {
		if *count > most || *count == most && value < winner {
			winner, most = value, *count
		}
	}
	if most < quorum {
		p.decideNone()
		return
	}
	p.decide([]byte(winner))
}
