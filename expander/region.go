package expander

// region is a set of parties that keeps track of its boundary as it changes.
type region struct {
	g              *Graph
	member         []bool
	near           []int32 // members among a party and its peers
	inside, closed uint64  // the stake of the members, and of them with their boundary

	// changed, if set, hears of each party that enters or leaves the members and
	// their boundary.
	changed func(party int32, entered bool)
}

func (g *Graph) newRegion() *region {
	return &region{g: g, member: make([]bool, g.Len()), near: make([]int32, g.Len())}
}

// flip adds a party to the set, or takes it out.
func (s *region) flip(p int32) {
	joins := !s.member[p]
	if s.member[p] = joins; joins {
		s.inside += s.g.weight[p]
	} else {
		s.inside -= s.g.weight[p]
	}
	s.touch(p, joins)
	for _, q := range s.g.of(p) {
		s.touch(q, joins)
	}
}

func (s *region) touch(q int32, joins bool) {
	if joins {
		if s.near[q]++; s.near[q] != 1 {
			return
		}
		s.closed += s.g.weight[q]
	} else {
		if s.near[q]--; s.near[q] != 0 {
			return
		}
		s.closed -= s.g.weight[q]
	}
	if s.changed != nil {
		s.changed(q, joins)
	}
}

func (s *region) ratio() float64 { return s.g.ratio(s.inside, s.closed) }

// descend flips single parties while that lowers the expansion, for a few passes.
func (s *region) descend() {
	parties := s.g.alive()
	for pass, moved := 0, true; moved && pass < 6; pass++ {
		moved = false
		for _, p := range parties {
			before := s.ratio()
			if s.flip(p); s.ratio() < before {
				moved = true
			} else {
				s.flip(p)
			}
		}
	}
}

func (s *region) members() []int {
	return s.where(func(p int) bool { return s.member[p] })
}

func (s *region) boundary() []int {
	return s.where(func(p int) bool { return !s.member[p] && s.near[p] > 0 })
}

func (s *region) where(test func(party int) bool) (parties []int) {
	for p := range s.member {
		if test(p) {
			parties = append(parties, p)
		}
	}
	return parties
}
