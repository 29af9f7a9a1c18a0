package agreement

import "github.com/stakemesh/stakemesh/internal/roundmsg"

// BAHalf is agreement on a bit for n > 2f (section 5.1 of the agreement paper).
// An iteration has the rounds Status, Propose, Vote and Commit, and all decide
// in the first one with an honest leader, or sooner. It holds against a
// strongly adaptive adversary. It needs Keys.Signer, and O(n²) messages a round.
type BAHalf struct {
	// Leaders elects the leaders, which gives O(1) expected rounds. If it is nil
	// they take turns. Safety never depends on it.
	Leaders Oracle
}

// Plan implements [Protocol].
func (b BAHalf) Plan(p Params) (Plan, error) {
	iterations := p.Faulty + 2 // one without a leader, and f+1 leaders
	if b.Leaders != nil {
		iterations += luckyTries
	}
	return planHalf(p, iterations, p.Faulty+1)
}

func planHalf(p Params, iterations, quorum int) (Plan, error) {
	plan := Plan{Task: TaskAgreement, Bit: true, Rounds: 4*iterations - 1, Burst: 1, MessageSize: roundmsg.MaxSize(1, 1, quorum)}
	return p.admit(plan, p.Parties > 2*p.Faulty, "this agreement needs n > 2f")
}

// Start implements [Protocol].
func (b BAHalf) Start(env Env, input []byte) (Machine, error) {
	p, err := newParty(b, env, input, env.needSigner())
	if err != nil {
		return nil, err
	}
	return &half{party: p, leaders: b.Leaders, quorum: env.Faulty + 1}, nil
}

// BAHalfCommittee is [BAHalf] in which only a secret, random committee speaks,
// drawn apart for each bit (section 5.2). It holds against an adaptive
// adversary that cannot remove what was sent. It needs Keys.Miner, and about
// Size multicasts a round. [BAHalfCommitteeFor] fills in the fields.
type BAHalfCommittee struct {
	Size       int // κ: the expected size of a committee
	Iterations int // after so many, a party gives up undecided
}

// Plan implements [Protocol].
func (b BAHalfCommittee) Plan(p Params) (Plan, error) {
	if err := checkIterations(b.Iterations); err != nil {
		return Plan{}, err
	}
	plan, err := planHalf(p, b.Iterations, oneHalf(min(b.Size, p.Parties)))
	if err != nil {
		return Plan{}, err
	}
	return plan, checkCommittee(p, b.Size, b.Failure)
}

// Start implements [Protocol].
func (b BAHalfCommittee) Start(env Env, input []byte) (Machine, error) {
	p, err := newParty(b, env, input, env.needMiner())
	if err != nil {
		return nil, err
	}
	p.committee = b.Size
	return &half{party: p, quorum: oneHalf(b.Size)}, nil
}

func oneHalf(n int) int { return (n + 1) / 2 }

type half struct {
	party
	leaders Oracle
	quorum  int

	best [2][]roundmsg.Certificate // the highest certificate of each bit, if any
	// lock is the rank of each bit at the last Status. A proposal is judged by
	// it and not by best, or a certificate that the adversary shows after Status
	// could spoil an honest leader's iteration.
	lock      [2]int
	proposals [2][]roundmsg.Certificate // this iteration's, if any
	tallies   [2]tally                  // this round's votes or commits
	terminate []Message
}

// rank returns the iteration of a bit's highest certificate, or 0.
func (h *half) rank(bit byte) int {
	if h.best[bit] == nil {
		return 0
	}
	iteration, _ := roundmsg.HalfStep(h.best[bit][0].Round)
	return iteration
}

// highest returns the bit of the higher rank, or else the input.
func (h *half) highest() byte {
	if own := h.input[0]; h.rank(own) >= h.rank(1-own) {
		return own
	}
	return 1 - h.input[0]
}

func (h *half) Step(round int, inbox []Message) []Message {
	h.tallies[0].reset()
	h.tallies[1].reset()
	h.read(round, inbox, h.receive)
	if h.decided {
		return h.terminate
	}
	switch iteration, kind := roundmsg.HalfStep(round); kind {
	case roundmsg.Status:
		return h.status(round)
	case roundmsg.Propose:
		if bit := h.highest(); h.mayLead(h.Self, h.leaders, iteration) {
			return h.multicast(round, roundmsg.Propose, []byte{bit}, h.best[bit]...)
		}
		return nil
	case roundmsg.Vote:
		return h.vote(round)
	default:
		return h.commit(round)
	}
}

func (h *half) status(round int) []Message {
	for bit := range byte(2) {
		if commits := h.tallies[bit].list; len(commits) == h.quorum {
			h.finish(round, bit, roundmsg.Certify(roundmsg.Commit, round-1, commits...))
			return h.terminate
		}
		h.lock[bit], h.proposals[bit] = h.rank(bit), nil
	}
	if bit := h.highest(); h.best[bit] != nil {
		return h.multicast(round, roundmsg.Status, []byte{bit}, h.best[bit]...)
	}
	return nil
}

func (h *half) vote(round int) []Message {
	if round == 0 {
		return h.multicast(round, roundmsg.Vote, h.input)
	}
	for bit := range byte(2) {
		if h.proposals[bit] != nil && h.rank(bit) >= h.lock[1-bit] {
			return h.multicast(round, roundmsg.Vote, []byte{bit}, h.proposals[bit]...)
		}
	}
	return nil
}

func (h *half) commit(round int) (out []Message) {
	for bit := range byte(2) {
		if votes := h.tallies[bit].list; len(votes) == h.quorum {
			h.best[bit] = []roundmsg.Certificate{roundmsg.Certify(roundmsg.Vote, round-1, votes...)}
			if len(h.tallies[1-bit].list) == 0 {
				out = h.multicast(round, roundmsg.Commit, []byte{bit}, h.best[bit]...)
			}
		}
	}
	return out
}

func (h *half) finish(round int, bit byte, commits roundmsg.Certificate) {
	h.decide([]byte{bit})
	h.terminate = h.multicast(round, roundmsg.Terminate, []byte{bit}, commits)
}

func (h *half) receive(from Position, m *roundmsg.Message) error {
	iteration, due := roundmsg.HalfStep(m.Round)
	switch bit := m.Value[0]; {
	case h.decided:
		return nil
	case m.Kind == roundmsg.Terminate:
		if !attached(m, roundmsg.Commit) {
			return ErrBadCertificate
		}
		if err := h.checkBoth(from, m); err != nil {
			return err
		}
		h.finish(m.Round+1, bit, m.Certificates[0])
		return nil
	case m.Kind != due:
		return ErrUnexpected
	case m.Kind == roundmsg.Vote:
		if err := h.checkProposed(m, iteration); err != nil {
			return err
		}
		return h.count(&h.tallies[bit], h.quorum, from, m)
	case m.Kind == roundmsg.Propose:
		return h.receiveProposal(from, m, iteration)
	}
	if err := h.adopt(from, m); err != nil || m.Kind == roundmsg.Status {
		return err
	}
	return h.count(&h.tallies[m.Value[0]], h.quorum, from, m)
}

func (h *half) receiveProposal(from Position, m *roundmsg.Message, iteration int) error {
	if !h.mayLead(from, h.leaders, iteration) {
		return ErrUnexpected
	}
	if err := h.checkProof(from, m); err != nil {
		return err
	}
	if len(m.Certificates) > 0 {
		if err := h.adopt(from, m); err != nil {
			return err
		}
	}
	h.proposals[m.Value[0]] = []roundmsg.Certificate{certify(from, m)}
	return nil
}

// checkProposed checks that a leader proposed the bit of a vote. Otherwise one
// stray vote could stop every commit.
func (h *half) checkProposed(m *roundmsg.Message, iteration int) error {
	if iteration == 1 || h.proposals[m.Value[0]] != nil {
		return nil
	}
	if !attached(m, roundmsg.Propose) || m.Certificates[0].Round != m.Round-1 {
		return ErrBadCertificate
	}
	leader, err := h.checkCertificate(m.Certificates[0], m.Value, 1)
	if err != nil {
		return err
	}
	if !h.mayLead(leader, h.leaders, iteration) {
		return ErrBadCertificate
	}
	h.proposals[m.Value[0]] = []roundmsg.Certificate{m.Certificates[0]}
	return nil
}

// adopt keeps a message's certificate of votes, if it is the highest of its
// bit. Any other is left unopened, which saves a factor of n.
func (h *half) adopt(from Position, m *roundmsg.Message) error {
	if !attached(m, roundmsg.Vote) {
		return ErrBadCertificate
	}
	c, best := m.Certificates[0], &h.best[m.Value[0]]
	if *best != nil && c.Round <= (*best)[0].Round {
		return nil
	}
	err := h.checkBoth(from, m)
	if err == nil {
		*best = []roundmsg.Certificate{c}
	}
	return err
}

// checkBoth checks a message's own endorsement, and the quorum attached to it.
func (h *half) checkBoth(from Position, m *roundmsg.Message) error {
	if err := h.checkProof(from, m); err != nil {
		return err
	}
	_, err := h.checkCertificate(m.Certificates[0], m.Value, h.quorum)
	return err
}

// attached reports whether a message has one certificate, of the given kind and
// of an earlier round in which that kind was due.
func attached(m *roundmsg.Message, kind roundmsg.Kind) bool {
	if len(m.Certificates) != 1 || m.Certificates[0].Round >= m.Round {
		return false
	}
	_, due := roundmsg.HalfStep(m.Certificates[0].Round)
	return m.Certificates[0].Kind == kind && due == kind
}
