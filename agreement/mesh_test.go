package agreement_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	. "github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/stake"
)

// cluster is seven meshes on the ideal network, with slots of a second.
type cluster struct {
	*clock.Virtual
	network *fnet.Ideal
	relays  []stake.Relay
	clocks  []*clock.Local
	meshes  []*Mesh
	refused []error
}

func newCluster(t *testing.T, running int) *cluster {
	c := &cluster{Virtual: clock.NewVirtual(clock.VirtualConfig{})}
	c.network = fnet.NewIdeal(c.Virtual, fnet.IdealConfig{MaxDelay: 100 * time.Millisecond})
	for i := range 7 {
		c.relays = append(c.relays, c.network.GetRelay(stake.PartyID(fmt.Sprint(i))))
	}
	for _, relay := range c.relays[:running] {
		endpoint, err := c.network.Attach(relay.Key)
		require.NoError(t, err)
		local := c.Local()
		mesh, err := NewMesh(MeshConfig{Clock: local, Endpoint: endpoint, Relays: c.relays})
		require.NoError(t, err)
		c.clocks, c.meshes = append(c.clocks, local), append(c.meshes, mesh)
	}
	return c
}

type outcome struct {
	Decision
	err error
}

// start starts a run in slot 2. The map fills as parties finish.
func (c *cluster) start(t *testing.T, protocol Protocol, id Instance, input []byte) map[int]outcome {
	outcomes, keys := map[int]outcome{}, IdealKeys(seven, 1)
	for i, mesh := range c.meshes {
		env := envOf(keys, id, Position(i))
		env.Refused = func(_ Position, err error) { c.refused = append(c.refused, err) }
		_, err := mesh.Start(RunConfig{Protocol: protocol, Env: env, Input: input, First: 2, Done: func(d Decision, err error) {
			require.NotContains(t, outcomes, i, "Done is called once")
			outcomes[i] = outcome{d, err}
		}})
		require.NoError(t, err)
	}
	return outcomes
}

func allDecide(t *testing.T, outcomes map[int]outcome, parties int, value []byte) {
	t.Helper()
	require.Len(t, outcomes, parties)
	for _, o := range outcomes {
		require.Equal(t, outcome{Decision: Decision{Value: value}}, o)
	}
}

func TestAllProtocolsAtOnceOnSkewedClocksDecideAsInLockstep(t *testing.T) {
	c := newCluster(t, 7)
	for i, local := range c.clocks {
		local.Step(time.Duration(i-3) * 130 * time.Millisecond)
	}
	var outcomes []map[int]outcome
	for i, protocol := range everyProtocol {
		outcomes = append(outcomes, c.start(t, protocol, instance.Sub(i), one))
	}
	c.RunToSlot(30)
	assert.Empty(t, c.refused)
	keys := IdealKeys(seven, 1)
	for i, protocol := range everyProtocol {
		lockstep := newSubject(t, protocol, keys, instance.Sub(i), 3)
		lockstep.feed(record(t, protocol, keys, instance.Sub(i))[3]...)
		want, _ := lockstep.Decision()
		allDecide(t, outcomes[i], 7, want.Value)
	}
}

func TestARoundsMessagesSurviveALostConnection(t *testing.T) {
	c := newCluster(t, 7)
	outcomes := c.start(t, CrusaderIT{}, instance, one)
	for _, lost := range []time.Duration{2050 * time.Millisecond, 3150 * time.Millisecond} { // in flight, and arrived
		c.RunUntil(clock.Time(lost))
		c.network.Partition(func(_, _ stake.RelayKey) bool { return true })
		c.RunFor(time.Millisecond)
		require.Zero(t, c.meshes[0].Connected())
		c.network.Partition(nil)
	}
	c.RunToSlot(6)
	allDecide(t, outcomes, 7, one)
	assert.Empty(t, c.refused, "nothing counts twice")
}

func TestAPartyThatCannotKeepUpOrDecideSaysSo(t *testing.T) {
	c := newCluster(t, 7)
	outcomes := c.start(t, DolevStrong{}, instance, one)
	c.RunUntil(clock.Time(2500 * time.Millisecond))
	c.clocks[5].Step(2 * time.Second)
	c.meshes[6].Close()
	c.meshes[6].Close()
	c.RunToSlot(10)
	assert.ErrorIs(t, outcomes[5].err, ErrMissedRound)
	assert.ErrorIs(t, outcomes[6].err, ErrClosed)
	assert.Equal(t, one, outcomes[4].Value)

	c = newCluster(t, 2)
	outcomes = c.start(t, BAHalf{}, instance, one)
	c.RunToSlot(30)
	assert.ErrorIs(t, outcomes[0].err, ErrUndecided)
}

// planned is a protocol with a plan that is not its own.
type planned struct {
	Protocol
	plan Plan
}

func (p planned) Plan(Params) (Plan, error) { return p.plan, nil }

func TestARunThatCannotWorkIsRefused(t *testing.T) {
	c := newCluster(t, 1)
	c.start(t, Echo{}, instance, one)
	c.RunUntil(1)
	others := IdealKeys(seven, 1)[1]
	for cause, edit := range map[string]func(*RunConfig){
		"already running":                       func(s *RunConfig) { s.Env.Instance = instance },
		"has begun":                             func(s *RunConfig) { s.First = 0 },
		"party 1 of 7":                          func(s *RunConfig) { s.Env.Self = 1 },
		"not set":                               func(s *RunConfig) { s.Protocol = nil },
		"Keys.Signer is not that of party 0":    func(s *RunConfig) { s.Env.Keys.Signer = others.Signer },
		"Keys.Miner is not that of party 0":     func(s *RunConfig) { s.Env.Keys.Miner = others.Miner },
		"Keys.Threshold is not that of party 0": func(s *RunConfig) { s.Env.Keys.Threshold = others.Threshold },
		"bursts of 0":                           func(s *RunConfig) { s.Protocol = planned{Echo{}, Plan{Task: TaskBroadcast, Rounds: 2, MessageSize: 9}} },
		fmt.Sprint(MaxMessageSize+1, " bytes"): func(s *RunConfig) {
			s.Protocol = planned{Echo{}, Plan{Task: TaskBroadcast, Rounds: 2, Burst: 1, MessageSize: MaxMessageSize + 1}}
		},
	} {
		s := RunConfig{Protocol: Echo{}, Env: envOf(IdealKeys(seven, 1), instance.Sub(1), 0), First: 2}
		edit(&s)
		_, err := c.meshes[0].Start(s)
		assert.ErrorContains(t, err, cause)
	}
}

// rawPeer is a connection to party 0 that a test writes to.
type rawPeer struct {
	fnet.Conn
	closed bool
}

func (p *rawPeer) Connected(c fnet.Conn)               { p.Conn = c; c.Admit() }
func (*rawPeer) Received(fnet.Conn, fnet.Kind, []byte) {}
func (p *rawPeer) Closed(fnet.Conn, error)             { p.closed = true }

func (c *cluster) connect(t *testing.T, as stake.Relay) *rawPeer {
	endpoint, err := c.network.Attach(as.Key)
	require.NoError(t, err)
	peer := &rawPeer{}
	require.NoError(t, endpoint.Serve(peer, []fnet.Spec{{Kind: 64, Lane: fnet.Bulk, MaxSize: fnet.MaxMessageSize}}))
	endpoint.Dial(c.relays[0])
	return peer
}

func TestAPeerGetsNoMoreRoomThanThePlanAllows(t *testing.T) {
	c := newCluster(t, 6)
	member, stranger := c.connect(t, c.relays[6]), c.connect(t, c.network.GetRelay("stranger"))
	outcomes := c.start(t, CrusaderIT{}, instance, one)
	c.RunUntil(clock.Time(3200 * time.Millisecond)) // in round 1
	assert.True(t, stranger.closed)
	send := func(round, index uint32, size int) {
		header := binary.BigEndian.AppendUint32(append([]byte{1}, instance[:]...), round)
		member.Send(64, append(binary.BigEndian.AppendUint32(header, index), make([]byte, size)...))
	}
	send(0, 0, 1)
	send(3, 0, 1)
	send(1, 0, 2*MaxValueSize)
	for index := range uint32(50) {
		send(1, index, 1)
	}
	c.RunToSlot(5)
	want := slices.Concat([]error{ErrWrongRound, ErrWrongRound}, slices.Repeat([]error{ErrUnexpected}, 50), []error{ErrMalformed})
	assert.Equal(t, want, c.refused, "one message is kept for the machine")
	allDecide(t, outcomes, 6, one)

	member.Send(64, []byte("no frame"))
	c.RunFor(300 * time.Millisecond)
	assert.True(t, member.closed)
}

func TestMoreThanALanesQueueInOneRoundIsPaced(t *testing.T) {
	c := newCluster(t, 2)
	value := bytes.Repeat([]byte{7}, MaxValueSize)
	var outcomes []map[int]outcome
	for i := range fnet.Bulk.QueueLimit()/MaxValueSize + 2 {
		outcomes = append(outcomes, c.start(t, DolevStrong{}, instance.Sub(i), value))
	}
	c.RunToSlot(7)
	for _, o := range outcomes {
		allDecide(t, o, 2, value)
	}
}
