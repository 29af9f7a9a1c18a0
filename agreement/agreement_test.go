package agreement_test

import (
	"bytes"
	"crypto/ed25519"
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/stat/distuv"

	. "github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/fvrf/blsvrf"
	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/internal/roundmsg"
	"github.com/stakemesh/stakemesh/testenv/agreelab"
	"github.com/stakemesh/stakemesh/testenv/agreelab/attack"
)

func holds(t *testing.T, e agreelab.Experiment) agreelab.Result {
	t.Helper()
	result, err := agreelab.Run(t.Context(), e)
	require.NoError(t, err)
	require.Empty(t, result.Violated, "%T, seed %d", e.Protocol, e.Seed)
	return result
}

func TestAProtocolCarriesWhatItsPlanSaysAndNoMore(t *testing.T) {
	four := Params{Parties: 4, Faulty: 1, Unsafe: true}
	for _, protocol := range everyProtocol {
		plan, err := protocol.Plan(Params{Parties: 7, Faulty: 1, Unsafe: true})
		require.NoError(t, err)
		good, bad := [][]byte{{}, bytes.Repeat([]byte{0xff}, MaxValueSize)}, [][]byte{make([]byte, MaxValueSize+1)}
		params := four
		if plan.Task == TaskReplication {
			good[1] = good[1][2:]
		}
		if plan.Bit {
			good, bad, params.Parties = [][]byte{zero, one}, [][]byte{{}, {2}, {0, 0}}, 7
		}
		for _, input := range good {
			holds(t, agreelab.Experiment{Protocol: protocol, Params: params, Inputs: [][]byte{input}})
		}
		for _, input := range bad {
			_, err := protocol.Start(envOf(IdealKeys(seven, 1), instance, 0), input)
			assert.ErrorIs(t, err, ErrValue, "%T", protocol)
		}
	}
}

func TestABadSetupIsRefusedWithItsCause(t *testing.T) {
	for _, c := range []struct {
		protocol Protocol
		edit     func(*Env)
		cause    string
	}{
		{Echo{}, func(e *Env) { e.Keys.Signer = nil }, "Keys.Signer"},
		{Replication{Broadcast: Echo{}}, func(e *Env) { e.Keys.Signer = nil }, "Keys.Signer"},
		{BroadcastFromAgreement{Agreement: BAThird{}}, func(e *Env) { e.Rand = nil }, "Rand"},
		{BAHalfCommittee{Size: 7, Iterations: 9}, func(e *Env) { e.Keys.Miner = nil }, "Keys.Miner"},
		{CrusaderThreshold{}, func(e *Env) { e.Faulty = 0 }, "dealt for a threshold of 5"},
		{Echo{}, func(e *Env) { e.Instance = Instance{} }, "Instance"},
		{Echo{}, func(e *Env) { e.Sender = 7 }, "Sender 7"},
		{Echo{}, func(e *Env) { e.Faulty = 7 }, "7 faulty"},
		{Echo{}, func(e *Env) { e.Parties = MaxParties + 1 }, "10001 parties"},
		{DolevStrong{}, func(e *Env) { e.Parties, e.Faulty = MaxParties, MaxParties-1 }, "over the limit"},
		{BAHalfCommittee{}, nil, "0 iterations"},
		{BAThirdCommittee{Size: 8, Iterations: 1}, nil, "a committee of 8"},
		{Replication{}, nil, "not set"},
		{Replication{Broadcast: CrusaderSigned{}}, nil, "does not solve"},
		{Replication{Broadcast: Echo{}, Turns: math.MaxInt}, nil, "turns"},
		{CrusaderGossip{Peers: func(Position) []Position { return []Position{9} }}, nil, "peer 9"},
	} {
		env := envOf(IdealKeys(seven, 1), instance, 0)
		if c.edit != nil {
			c.edit(&env)
		}
		_, err := c.protocol.Start(env, one)
		assert.ErrorIs(t, err, ErrInvalid, c.cause)
		assert.ErrorContains(t, err, c.cause)
	}
}

func TestTwoThresholdQuorumsShareAnHonestPartyAndTheHonestFillOne(t *testing.T) {
	for n := 1; n < 60; n++ {
		for f := 0; 3*f < n; f++ {
			quorum := CrusaderQuorum(Params{Parties: n, Faulty: f})
			require.True(t, 2*quorum-n > f && 2*(quorum-1)-n <= f && quorum <= n-f, "n = %d, f = %d", n, f)
		}
	}
}

func TestLeadersThatTakeTurnsNeedNoOracle(t *testing.T) {
	for _, protocol := range []Protocol{BAThird{}, BAHalf{}} {
		for seed := range uint64(100) {
			holds(t, agreelab.Experiment{
				Protocol: protocol, Params: seven, Inputs: [][]byte{zero, one, zero, one, zero, one, one},
				Adversary: []agreelab.Adversary{attack.Equivocate, attack.LastMoment}[seed%2], Seed: seed,
			})
		}
	}
}

// A certificate for 1 from iteration 1 meets a proposal of 0 without any.
func TestOnlyACertificateHeldAtStatusStopsAVote(t *testing.T) {
	f := forger{keys: IdealKeys(seven, 1)}
	protocol, votes := BAHalf{Leaders: func(Instance, int) uint64 { return 5 }}, f.certificate(roundmsg.Vote, 0, 2, 3, 4)
	proposal := roundmsg.Message{Instance: instance, Round: 3, Kind: roundmsg.Propose, Value: zero}
	proposal.Proof = f.keys[5].Signer.Sign(roundmsg.AppendStatement(nil, instance, 3, roundmsg.Propose, zero))
	for _, early := range []bool{true, false} {
		s := newSubject(t, protocol, f.keys, instance, 1)
		if early {
			s.feed(nil, nil, f.message(6, roundmsg.Commit, 1, votes), nil)
		} else {
			s.feed(nil, nil, nil, f.message(6, roundmsg.Status, 2, votes))
		}
		assert.Equal(t, early, len(s.Step(4, []Message{{From: 5, Payload: proposal.Encode()}})) == 0)
		assert.Empty(t, s.refused)
	}
}

func TestTheHelperGivesTheSmallestCommitteeThatMeetsTheBound(t *testing.T) {
	p := Params{Parties: 5000, Faulty: 1000}
	for _, failure := range []float64{0.1, 1e-6, 1e-30} {
		third, err := BAThirdCommitteeFor(p, failure)
		require.NoError(t, err)
		half, err := BAHalfCommitteeFor(p, failure)
		require.NoError(t, err)
		assert.LessOrEqual(t, max(third.Failure(p), half.Failure(p)), failure)
		third.Size--
		half.Size--
		assert.Greater(t, min(third.Failure(p), half.Failure(p)), failure)
	}
	for _, failure := range []float64{0, -1, 1, math.NaN()} {
		_, err := BAHalfCommitteeFor(p, failure)
		assert.ErrorIs(t, err, ErrInvalid)
	}
	_, err := BAThirdCommitteeFor(Params{Parties: 9, Faulty: 3}, 0.1)
	assert.ErrorIs(t, err, ErrResilience)
}

func TestTheBoundAgreesWithTermByTermSums(t *testing.T) {
	sum := func(n, from, to int) (total float64) {
		for k := from; k <= to; k++ {
			total += distuv.Binomial{N: float64(n), P: 0.3}.Prob(float64(k))
		}
		return total
	}
	p := Params{Parties: 1000, Faulty: 100} // and so many iterations that a leader is certain
	assert.InEpsilon(t, 2000*(sum(1100, 400, 1100)+sum(900, 0, 199)), BAThirdCommittee{300, 2000}.Failure(p), 1e-6)
	p.Faulty = 300
	assert.InEpsilon(t, 2000*(4*sum(300, 150, 300)+2*sum(700, 0, 149)), BAHalfCommittee{300, 2000}.Failure(p), 1e-6)
}

func TestReplicationRunsOverAnyBroadcast(t *testing.T) {
	for _, broadcast := range []Protocol{Echo{}, DolevStrong{}, BroadcastFromAgreement{Agreement: BAHalf{}}} {
		for seed := range uint64(12) {
			holds(t, agreelab.Experiment{
				Protocol: Replication{Broadcast: broadcast, BlockSize: 5}, Params: Params{Parties: 4, Faulty: 1}, Sender: 2,
				Inputs:    [][]byte{{1, 2, 3}, {0}, {0xff, 0}, {9}},
				Adversary: []agreelab.Adversary{attack.Silent, attack.Equivocate, attack.LastMoment}[seed%3], Seed: seed,
			})
		}
	}
}

func TestAReplicaLogsEachTransactionOnceAndBoundsItsPool(t *testing.T) {
	alone := Params{Parties: 1}
	start := func(r Replication) *Replica {
		machine, err := r.Start(Env{Params: alone, Instance: instance, Keys: IdealKeys(alone, 1)[0]}, nil)
		require.NoError(t, err)
		return machine.(*Replica)
	}
	var told [][]byte
	replica := start(Replication{Broadcast: DolevStrong{}, Turns: 3, BlockSize: 7, Appended: func(_ Position, tx []byte) { told = append(told, tx) }})
	for _, tx := range []string{"a", "bb", "a", "ccccc"} {
		require.NoError(t, replica.Submit([]byte(tx)))
	}
	assert.ErrorIs(t, replica.Submit([]byte("six!!!")), ErrValue)
	assert.ErrorIs(t, replica.Submit(nil), ErrValue)
	replica.Step(0, nil)
	replica.Step(1, nil)
	assert.Equal(t, "[a bb]", fmt.Sprintf("%s", replica.Log()))
	require.NoError(t, replica.Submit([]byte("a")))
	replica.Step(2, nil)
	replica.Step(3, nil)
	assert.Equal(t, "[a bb ccccc]", fmt.Sprintf("%s", replica.Log()))
	assert.Equal(t, replica.Log(), told)

	replica = start(Replication{Broadcast: DolevStrong{}, Turns: 2})
	large := func(i int) []byte { return fmt.Appendf(make([]byte, MaxValueSize-6), "%04d", i) }
	for i := range 255 {
		require.NoError(t, replica.Submit(large(i)))
	}
	require.ErrorIs(t, replica.Submit(large(255)), ErrPoolFull)
	replica.Step(0, nil)
	replica.Step(1, nil)
	assert.NoError(t, replica.Submit(large(255)))
}

func TestAMinerWorksOnEveryVRF(t *testing.T) {
	for _, suite := range []fvrf.Suite{fvrf.NewIdeal(1), ecvrf.Suite{}, blsvrf.Suite{}} {
		key := suite.NewKey([32]byte{1})
		miner, err := NewVRFMiner(suite, key, []fvrf.PublicKey{key.Public(), suite.NewKey([32]byte{2}).Public()})
		require.NoError(t, err)
		draw, proof := miner.Mine(one)
		got, ok := miner.Verify(0, one, proof)
		assert.True(t, ok && got == draw && len(proof) <= MaxProofSize)
		for _, party := range []Position{-1, 1, 2} {
			_, ok = miner.Verify(party, one, proof)
			assert.False(t, ok)
		}
		_, ok = miner.Verify(0, one, proof[:10])
		assert.False(t, ok)
	}
}

func TestADirectoryWithASharedMalformedOrMissingKeyIsRefused(t *testing.T) {
	own, secret, _ := ed25519.GenerateKey(nil)
	other, _, _ := ed25519.GenerateKey(nil)
	for cause, public := range map[string][]ed25519.PublicKey{
		"the same key":  {own, own},
		"31 bytes":      {own, other[1:]},
		"none of the 1": {other},
		"small order":   {own, make([]byte, 32)}, // anyone can sign for a key that was left blank
		"canonical":     {own, append([]byte{2}, make([]byte, 31)...)},
	} {
		_, err := NewEd25519Signer(secret, public)
		assert.ErrorContains(t, err, cause)
	}
	_, err := NewEd25519Signer(append(secret.Seed(), other...), []ed25519.PublicKey{own, other})
	assert.ErrorContains(t, err, "halves")
}
