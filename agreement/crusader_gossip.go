package agreement

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/stakemesh/stakemesh/internal/roundmsg"
)

// CrusaderGossip is [CrusaderSigned] with gossip in place of the all-to-all
// round (section 6 of the eclipse paper). It needs Keys.Signer, O(log n) rounds
// and O(n log n) messages. It holds, with high probability, against a static
// adversary only: an adaptive one can isolate a party.
type CrusaderGossip struct {
	// Fanout is how many parties, drawn afresh from Env.Rand, a party tells in
	// each round. Zero means ⌈2n/(n-f)⌉, so that two of them are honest.
	Fanout int
	// Rounds is how long the gossip lasts. Zero means ⌈log₂ n⌉ + 2.
	Rounds int
	// Peers, if set, gives each party fixed neighbours instead, such as those of
	// an overlay. A party tells all of them each new value once. The protocol
	// then holds while the honest parties are within Rounds honest hops of each
	// other. The sender still sends its value to every party itself.
	Peers func(Position) []Position
}

// Plan implements [Protocol].
func (c CrusaderGossip) Plan(p Params) (Plan, error) {
	if c.Fanout < 0 || c.Rounds < 0 || c.Rounds > maxIterations {
		return Plan{}, fmt.Errorf("%w: gossip with a fanout of %d for %d rounds", ErrInvalid, c.Fanout, c.Rounds)
	}
	if c.Rounds == 0 {
		c.Rounds = bits.Len(uint(p.Parties-1)) + 2
	}
	size := roundmsg.MaxSize(MaxValueSize, 1, 1)
	return p.admit(Plan{Task: TaskCrusaderBroadcast, Rounds: c.Rounds + 1, Burst: 2, MessageSize: size}, true, "")
}

// Start implements [Protocol].
func (c CrusaderGossip) Start(env Env, input []byte) (Machine, error) {
	p, err := newParty(c, env, input, env.needSigner(), need{env.Rand != nil || c.Peers != nil, "Rand"})
	if err != nil {
		return nil, err
	}
	if c.Peers == nil {
		return &witness{party: p, spread: func(w *witness, round, _ int) []Message {
			return w.tell(round, 0, c.draw(&w.Env))
		}}, nil
	}
	peers := slices.Compact(slices.Sorted(slices.Values(c.Peers(env.Self))))
	if i := slices.IndexFunc(peers, func(peer Position) bool { return !env.has(peer) }); i >= 0 {
		return nil, fmt.Errorf("%w: the peer %d of party %d does not exist", ErrInvalid, peers[i], env.Self)
	}
	return &witness{party: p, spread: func(w *witness, round, known int) []Message {
		return w.tell(round, known, peers)
	}}, nil
}

// draw picks distinct parties other than Self, by Floyd's algorithm.
func (c CrusaderGossip) draw(env *Env) []Position {
	fanout, others := c.Fanout, env.Parties-1
	if honest := env.Parties - env.Faulty; fanout == 0 {
		fanout = (2*env.Parties + honest - 1) / honest
	}
	var peers []Position
	var taken partySet
	for top := others - min(fanout, others); top < others; top++ {
		pick := Position(env.Rand.IntN(top + 1))
		if !taken.add(pick) {
			pick = Position(top)
			taken.add(pick)
		}
		peers = append(peers, (env.Self+1+pick)%Position(env.Parties))
	}
	return peers
}

// tell sends each peer the values from heard[first] on.
func (w *witness) tell(round, first int, peers []Position) (out []Message) {
	for i := first; i < len(w.heard); i++ {
		m := w.forward(round, i, Everyone)[0]
		for _, m.To = range peers {
			out = append(out, m)
		}
	}
	return out
}
