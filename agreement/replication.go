package agreement

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"
)

// Replication is the lecture's state machine replication: leaders take turns,
// from Env.Sender on, each broadcasts a block of the transactions that it knows,
// and all append it to their log. It has the resilience and the needs of its
// broadcast, and a turn lasts that broadcast's [Plan.Rounds].
//
// Its machines are of type *[Replica]. The input, unless empty, is the party's
// first transaction. The decision is a hash of the final log.
type Replication struct {
	// Broadcast is any broadcast; a crusader broadcast is not enough. One that
	// carries a bit is run once for each bit of a block, side by side.
	Broadcast Protocol
	// Turns is how many blocks are broadcast. Zero means one for each party.
	Turns int
	// BlockSize bounds a block, in bytes; a transaction takes two more than its
	// length. Zero means [MaxValueSize] or, bit by bit, 34: room for a hash.
	BlockSize int
	// Appended, if set, is told of each transaction that enters a party's log.
	Appended func(self Position, transaction []byte)
}

const lengthSize = 2 // of a transaction in a block

// settle fills in the defaults, and returns the plan of one turn.
func (r Replication) settle(p Params) (Replication, Plan, error) {
	turn, err := planOf(r.Broadcast, p, "Replication.Broadcast", TaskBroadcast)
	if err != nil {
		return r, Plan{}, err
	}
	usual, largest := MaxValueSize, MaxValueSize
	if turn.Bit {
		usual, largest = lengthSize+sha256.Size, maxBitwiseBlock
	}
	r.Turns, r.BlockSize = cmp.Or(r.Turns, p.Parties), cmp.Or(r.BlockSize, usual)
	if r.BlockSize <= lengthSize || r.BlockSize > largest {
		return r, Plan{}, fmt.Errorf("%w: blocks of %d bytes, want %d to %d", ErrInvalid, r.BlockSize, lengthSize+1, largest)
	}
	if most := maxRounds / max(turn.Rounds, 1); r.Turns < 1 || r.Turns > most || turn.Rounds < 1 {
		return r, Plan{}, fmt.Errorf("%w: %d turns of %d rounds, want 1 to %d turns", ErrInvalid, r.Turns, turn.Rounds, most)
	}
	return r, turn, nil
}

// Plan implements [Protocol].
func (r Replication) Plan(p Params) (Plan, error) {
	r, plan, err := r.settle(p)
	if err != nil {
		return Plan{}, err
	}
	if plan.Bit {
		plan = plan.inParallel(8 * r.BlockSize)
	}
	plan.Task, plan.Bit, plan.Rounds = TaskReplication, false, plan.Rounds*r.Turns
	return p.admit(plan, true, "")
}

// Start implements [Protocol].
func (r Replication) Start(env Env, input []byte) (Machine, error) {
	p, err := newParty(r, env, input)
	if err != nil {
		return nil, err
	}
	r, turn, _ := r.settle(env.Params) // newParty has checked the plan
	replica := &Replica{base: p, config: r, turn: turn, known: map[[32]byte]bool{}}
	if len(input) > 0 {
		if err := replica.Submit(input); err != nil {
			return nil, err
		}
	}
	if _, err := replica.startTurn(0); err != nil { // finds a missing key now
		return nil, err
	}
	return replica, nil
}

// Replica is one party's machine in [Replication]. It keeps its log in memory.
type Replica struct {
	base    party
	config  Replication
	turn    Plan
	current Machine // nil once the party has fallen out of the run

	log          [][]byte
	pending      []pendingTransaction
	pendingBytes int
	known        map[[32]byte]bool // by hash: true if logged, false if pending
}

type pendingTransaction struct {
	id   [32]byte
	data []byte
}

// Submit queues a transaction for the party's next turn as leader. A
// transaction is logged once, however often it is submitted. Submit fails with
// [ErrValue] or [ErrPoolFull].
func (r *Replica) Submit(transaction []byte) error {
	if largest := r.config.BlockSize - lengthSize; len(transaction) == 0 || len(transaction) > largest {
		return fmt.Errorf("%w: a transaction of %d bytes, want 1 to %d", ErrValue, len(transaction), largest)
	}
	id := sha256.Sum256(transaction)
	if _, ok := r.known[id]; ok {
		return nil
	}
	if r.pendingBytes+len(transaction)+pendingOverhead > maxPending {
		return ErrPoolFull
	}
	r.known[id] = false
	r.pending = append(r.pending, pendingTransaction{id, bytes.Clone(transaction)})
	r.pendingBytes += len(transaction) + pendingOverhead
	return nil
}

// Log returns the transactions so far. The caller must not change them.
func (r *Replica) Log() [][]byte { return slices.Clip(r.log) }

// Decision implements [Machine].
func (r *Replica) Decision() (Decision, bool) { return r.base.Decision() }

// Step implements [Machine]. A turn's last round is the next one's first. A
// party whose broadcast ends undecided stops, so that its log stays a prefix of
// the others'.
func (r *Replica) Step(round int, inbox []Message) []Message {
	turn, step := round/r.turn.Rounds, round%r.turn.Rounds
	if round > 0 {
		if r.current == nil {
			return nil
		}
		if step > 0 {
			return r.stepTurn(step, inbox)
		}
		r.stepTurn(r.turn.Rounds, inbox) // what it sends now would come too late
		block, decided := r.current.Decision()
		if r.current = nil; !decided {
			return nil
		}
		r.append(block.Value)
	}
	if turn == r.config.Turns {
		digest := sha256.New()
		for _, transaction := range r.log {
			digest.Write(appendTransaction(nil, transaction))
		}
		r.base.decide(digest.Sum(nil))
		return nil
	}
	machine, err := r.startTurn(turn)
	if err != nil {
		return nil
	}
	r.current = machine
	return machine.Step(0, nil)
}

func (r *Replica) stepTurn(step int, inbox []Message) []Message {
	if _, decided := r.current.Decision(); decided {
		return nil
	}
	return r.current.Step(step, inbox)
}

func (r *Replica) startTurn(turn int) (Machine, error) {
	env := r.base.sub(turn, Position((int(r.base.Sender)+turn)%r.base.Parties))
	var block []byte
	if env.Self == env.Sender {
		for _, p := range r.pending {
			if len(block)+lengthSize+len(p.data) > r.config.BlockSize {
				break
			}
			block = appendTransaction(block, p.data)
		}
	}
	if r.turn.Bit {
		return startBitwise(r.config.Broadcast, env, block, r.config.BlockSize)
	}
	return r.config.Broadcast.Start(env, block)
}

func appendTransaction(block, transaction []byte) []byte {
	return append(binary.BigEndian.AppendUint16(block, uint16(len(transaction))), transaction...)
}

// append logs a block's transactions, up to padding or the first flaw. All
// honest parties read a faulty leader's block in the same way.
func (r *Replica) append(block []byte) {
	rest := cryptobyte.String(block[:min(len(block), r.config.BlockSize)])
	var transaction cryptobyte.String
	for rest.ReadUint16LengthPrefixed(&transaction) && len(transaction) > 0 {
		id := sha256.Sum256(transaction)
		if r.known[id] {
			continue
		}
		r.known[id] = true
		r.log = append(r.log, bytes.Clone(transaction))
		if r.config.Appended != nil {
			r.config.Appended(r.base.Self, r.log[len(r.log)-1])
		}
	}
	r.pending = slices.DeleteFunc(r.pending, func(p pendingTransaction) bool {
		if r.known[p.id] {
			r.pendingBytes -= len(p.data) + pendingOverhead
		}
		return r.known[p.id]
	})
}
