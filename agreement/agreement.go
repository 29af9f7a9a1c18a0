// Package agreement holds synchronous broadcast and agreement protocols among a
// fixed set of parties, some of them Byzantine:
//
//   - [Echo], [DolevStrong] and [Replication], from "Byzantine Broadcast in the
//     Synchronous Model via the Dolev-Strong Protocol" (the lecture);
//   - [CrusaderIT], [CrusaderSigned], [CrusaderGossip], [CrusaderThreshold],
//     [CrusaderConsensus] and [CrusaderFromConsensus], from "Crusader Broadcast"
//     and "New Dolev-Reischuk Lower Bounds Meet Blockchain Eclipse Attacks" (the
//     eclipse paper);
//   - [BAThird], [BAThirdCommittee], [BAHalf], [BAHalfCommittee] and
//     [BroadcastFromAgreement], from "Communication Complexity of Byzantine
//     Agreement, Revisited" (the agreement paper).
//
// A [Protocol] starts a [Machine] for each party, which turns one round's
// messages into the next round's and does no I/O. A [Mesh] drives machines over
// fnet, a round to a slot; package testenv/agreelab drives them against an
// adversary. Nothing here is safe for concurrent use.
//
// Every guarantee assumes that a message between honest parties arrives within
// the round in which it was sent.
package agreement

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
)

// Position names a party by its place in the list that all share, from 0 to
// Params.Parties-1.
type Position int

// Everyone addresses a multicast, which reaches its sender too.
const Everyone Position = -1

// Message travels on an authenticated channel: From cannot be forged. Nobody
// changes a payload once it is sent.
type Message struct {
	From, To Position
	Payload  []byte
}

// Protocol is a protocol with its settings. All parties must use the same.
type Protocol interface {
	// Plan describes a run. It fails with [ErrResilience] or [ErrInvalid].
	Plan(params Params) (Plan, error)
	// Start returns one party's machine. In a broadcast only the sender's input
	// counts. A bit is one byte, 0 or 1.
	Start(env Env, input []byte) (Machine, error)
}

// Machine is one party in one run of a protocol.
type Machine interface {
	// Step is called for rounds 0, 1, … up to [Plan.Rounds], until the party has
	// decided. It is given what was sent to the party in the round before, in
	// any order, and returns what the party sends now. It may keep payloads, but
	// neither keeps nor changes inbox.
	Step(round int, inbox []Message) []Message
	// Decision returns the party's output, once it has one.
	Decision() (d Decision, decided bool)
}

// Decision is a party's output.
type Decision struct {
	Value []byte
	None  bool // ⊥: the sender was faulty, or the inputs differed
}

// Params are what all parties know about each other.
type Params struct {
	Parties int // n
	Faulty  int // f: how many may be Byzantine
	// Unsafe accepts parameters outside a protocol's resilience, for experiments.
	Unsafe bool
}

// Task is the problem that a protocol solves.
type Task uint8

// The tasks. In each of them every honest party decides.
const (
	// TaskBroadcast has all decide the same: an honest sender's input.
	TaskBroadcast Task = iota + 1
	// TaskCrusaderBroadcast is broadcast in which, if the sender is faulty, any
	// party may decide ⊥ instead.
	TaskCrusaderBroadcast
	// TaskAgreement has all decide the same: their input, if all have the same.
	TaskAgreement
	// TaskCrusaderConsensus is agreement in which, if inputs differ, any party
	// may decide ⊥ instead.
	TaskCrusaderConsensus
	// TaskReplication has all keep one log, with what honest leaders propose.
	TaskReplication
)

// Plan is what a driver must know about a run. A [Mesh] drops the messages that
// exceed Burst or MessageSize.
type Plan struct {
	Task        Task
	Bit         bool // it carries one bit, not up to MaxValueSize bytes
	Rounds      int  // the round by which a party decides, if it ever does
	Burst       int  // the most messages from one party to another in a round
	MessageSize int  // the largest payload, in bytes
}

// Instance names one run. Every signature and proof of eligibility covers it,
// so never use one twice with the same keys, not even for another protocol or
// after a restart. For committee protocols it must be fixed after the keys are,
// or an attacker can search for keys that are often eligible.
type Instance [32]byte

// NewInstance derives an instance from a name.
func NewInstance(name string) Instance {
	return sha256.Sum256([]byte("stakemesh/agreement/instance" + name))
}

// Sub derives the instance of a run's i-th part.
func (id Instance) Sub(i int) Instance {
	b := append([]byte("stakemesh/agreement/part"), id[:]...)
	return sha256.Sum256(binary.BigEndian.AppendUint64(b, uint64(i)))
}

// Env is what one party brings to a run.
type Env struct {
	Params
	Instance Instance
	Self     Position
	Sender   Position // of a broadcast; in replication, the first leader
	Keys     Keys
	// Rand holds the party's private coins, which [CrusaderGossip] and the
	// protocols for 1/3 need. Deploy rand.NewChaCha8, seeded from crypto/rand.
	Rand *rand.Rand
	// Refused, if set, is told of each message that fails a check. A message
	// that could change nothing may be dropped unchecked.
	Refused func(from Position, reason error)
}

func (e *Env) refuse(from Position, reason error) {
	if e.Refused != nil {
		e.Refused(from, reason)
	}
}

// sub returns the environment of a run's i-th part.
func (e Env) sub(i int, sender Position) Env {
	e.Instance, e.Sender = e.Instance.Sub(i), sender
	return e
}

func (p Params) has(party Position) bool { return party >= 0 && int(party) < p.Parties }

// admit returns plan if the parameters make sense, the protocol is resilient
// under them, and its messages can be sent. The rule words the resilience.
func (p Params) admit(plan Plan, resilient bool, rule string) (Plan, error) {
	switch {
	case p.Parties < 1 || p.Parties > MaxParties:
		return Plan{}, fmt.Errorf("%w: %d parties, want 1 to %d", ErrInvalid, p.Parties, MaxParties)
	case p.Faulty < 0 || p.Faulty >= p.Parties:
		return Plan{}, fmt.Errorf("%w: %d faulty of %d parties, want 0 to %d", ErrInvalid, p.Faulty, p.Parties, p.Parties-1)
	case !resilient && !p.Unsafe:
		return Plan{}, fmt.Errorf("%w: %d faulty of %d parties, but %s", ErrResilience, p.Faulty, p.Parties, rule)
	case plan.MessageSize > MaxMessageSize:
		return Plan{}, fmt.Errorf("%w: with %d faulty of %d parties a message may need %d bytes, over the limit of %d",
			ErrInvalid, p.Faulty, p.Parties, plan.MessageSize, MaxMessageSize)
	case plan.Rounds > maxRounds:
		return Plan{}, fmt.Errorf("%w: more than %d rounds", ErrInvalid, maxRounds)
	}
	return plan, nil
}

// Dissent returns how many decisions are neither ⊥ nor the commonest value.
// Among honest parties' decisions, that is the least m for which they meet
// all-but-m crusader correctness (Definition 2 of the eclipse paper).
func Dissent(decisions []Decision) int {
	counts := map[string]int{}
	total, most := 0, 0
	for _, d := range decisions {
		if !d.None {
			total++
			counts[string(d.Value)]++
			most = max(most, counts[string(d.Value)])
		}
	}
	return total - most
}
