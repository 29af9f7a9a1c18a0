package agreement

import (
	"cmp"

	"github.com/stakemesh/stakemesh/internal/roundmsg"
)

// BAThird is agreement on a bit for n > 3f (section 4.1 of the agreement
// paper). In each iteration a leader flips a coin, and all vote: for the bit
// that had a certificate in the iteration before, or else for the coin. It
// needs Keys.Signer, Rand, and two rounds and O(n²) messages an iteration.
type BAThird struct {
	// Leaders elects the leaders. If it is nil they take turns, which holds
	// against any adversary but takes about f more iterations.
	Leaders Oracle
	// Iterations is how many are run. Zero means enough to fail with a
	// probability below 10⁻⁹: 53 with an oracle.
	Iterations int
}

// Plan implements [Protocol].
func (b BAThird) Plan(p Params) (Plan, error) {
	iterations := 53 // one, and 52 that are good with a probability above 1/3
	if b.Leaders == nil {
		honest := max(p.Parties-p.Faulty, 1)
		iterations = 1 + luckyTries + p.Faulty*((luckyTries+honest-1)/honest)
	}
	return planThird(p, cmp.Or(b.Iterations, iterations))
}

func planThird(p Params, iterations int) (Plan, error) {
	if err := checkIterations(iterations); err != nil {
		return Plan{}, err
	}
	plan := Plan{Task: TaskAgreement, Bit: true, Rounds: 2*iterations - 1, Burst: 1, MessageSize: roundmsg.MaxSize(1, 0, 0)}
	return p.admit(plan, p.Parties > 3*p.Faulty, "this agreement needs n > 3f")
}

// Start implements [Protocol].
func (b BAThird) Start(env Env, input []byte) (Machine, error) {
	p, err := newParty(b, env, input, env.needSigner(), env.needRand())
	if err != nil {
		return nil, err
	}
	return &third{party: p, leaders: b.Leaders, quorum: twoThirds(env.Parties), bit: input[0], sticky: true}, nil
}

// BAThirdCommittee is [BAThird] in which only a secret, random committee speaks
// (section 4.2). The committee for 0 is drawn apart from that for 1, so
// corrupting a voter gains nothing. It holds against an adaptive adversary that
// cannot remove what was sent. It needs Keys.Miner, Rand, and about Size
// multicasts an iteration. [BAThirdCommitteeFor] fills in the fields.
type BAThirdCommittee struct {
	Size       int // κ: the expected size of a committee
	Iterations int
}

// Plan implements [Protocol].
func (b BAThirdCommittee) Plan(p Params) (Plan, error) {
	plan, err := planThird(p, b.Iterations)
	if err != nil {
		return Plan{}, err
	}
	return plan, checkCommittee(p, b.Size, b.Failure)
}

// Start implements [Protocol].
func (b BAThirdCommittee) Start(env Env, input []byte) (Machine, error) {
	p, err := newParty(b, env, input, env.needMiner(), env.needRand())
	if err != nil {
		return nil, err
	}
	p.committee = b.Size
	return &third{party: p, quorum: twoThirds(b.Size), bit: input[0], sticky: true}, nil
}

func twoThirds(n int) int { return (2*n + 2) / 3 }

type third struct {
	party
	leaders Oracle
	quorum  int
	bit     byte // b
	sticky  bool // F
	votes   [2]tally
}

func (t *third) Step(round int, inbox []Message) []Message {
	iteration, kind := roundmsg.ThirdStep(round)
	if kind == roundmsg.Coin {
		if round > 0 {
			t.countVotes(round, inbox)
		}
		if !t.mayLead(t.Self, t.leaders, iteration) {
			return nil
		}
		return t.multicast(round, roundmsg.Coin, []byte{byte(t.Rand.IntN(2))})
	}

	vote, settled := t.bit, t.sticky
	t.read(round, inbox, func(from Position, m *roundmsg.Message) error {
		if m.Kind != roundmsg.Coin || !t.mayLead(from, t.leaders, iteration) {
			return ErrUnexpected
		}
		err := t.checkProof(from, m)
		if err == nil && !settled {
			vote, settled = m.Value[0], true
		}
		return err
	})
	if round == t.plan.Rounds {
		t.decide([]byte{vote}) // nobody would count this vote
		return nil
	}
	return t.multicast(round, roundmsg.Ballot, []byte{vote})
}

func (t *third) countVotes(round int, inbox []Message) {
	t.read(round, inbox, func(from Position, m *roundmsg.Message) error {
		if m.Kind != roundmsg.Ballot {
			return ErrUnexpected
		}
		return t.count(&t.votes[m.Value[0]], t.quorum, from, m)
	})
	t.sticky = false
	for bit := range t.votes {
		if len(t.votes[bit].list) == t.quorum && !t.sticky {
			t.bit, t.sticky = byte(bit), true
		}
		t.votes[bit].reset()
	}
}
