package fnet_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/stake"
)

var specs = []fnet.Spec{{Kind: fnet.FirstUserKind, Lane: fnet.Control, MaxSize: 100}}

// A talker says its lines on each connection, and notes what happens.
type talker struct {
	clock clock.Clock
	lines []string
	log   []string
}

func (h *talker) Connected(c fnet.Conn) {
	for _, line := range h.lines {
		c.Send(fnet.FirstUserKind, []byte(line))
	}
}

func (h *talker) Received(_ fnet.Conn, _ fnet.Kind, payload []byte) {
	h.log = append(h.log, fmt.Sprintf("%s at %s", payload, h.clock.Now()))
}

func (h *talker) Closed(_ fnet.Conn, reason error) { h.log = append(h.log, reason.Error()) }

// connect has alice say her lines to bob, and returns bob's handler.
func connect(v *clock.Virtual, net *fnet.Ideal, lines ...string) *talker {
	aliceRelay, bobRelay := net.GetRelay("alice"), net.GetRelay("bob")
	alice, _ := net.Attach(aliceRelay.Key)
	bob, _ := net.Attach(bobRelay.Key)
	listener := &talker{clock: v}
	_ = alice.Serve(&talker{clock: v, lines: lines}, specs)
	_ = bob.Serve(listener, specs)
	alice.Dial(bobRelay)
	return listener
}

func ExampleIdeal() {
	v := clock.NewVirtual(clock.VirtualConfig{})
	net := fnet.NewIdeal(v, fnet.IdealConfig{MaxDelay: 200 * time.Millisecond})
	bob := connect(v, net, "hello")
	v.RunToSlot(1)
	fmt.Println(bob.log)
	// Output: [hello at 200ms]
}

// delayed returns a network whose adversary delays each message by what it says.
func delayed(v *clock.Virtual) *fnet.Ideal {
	return fnet.NewIdeal(v, fnet.IdealConfig{MaxDelay: time.Second, Delay: func(m fnet.Message) time.Duration {
		d, _ := time.ParseDuration(string(m.Payload))
		return d
	}})
}

func TestAdversaryDelaysHonestMessagesOnlyWithinTheBoundAndInOrder(t *testing.T) {
	v := clock.NewVirtual(clock.VirtualConfig{})
	bob := connect(v, delayed(v), "5ms", "1ms", "1h")
	v.RunToSlot(10)
	require.Equal(t, []string{"5ms at 5ms", "1ms at 5ms", "1h at 1s"}, bob.log)
}

func TestAdversaryHoldsBackACorruptPartysMessagesAtWill(t *testing.T) {
	v := clock.NewVirtual(clock.VirtualConfig{})
	net := delayed(v)
	bob := connect(v, net, "1h")
	require.Len(t, net.Corrupt("alice"), 1)
	v.RunFor(2 * time.Hour)
	require.Equal(t, []string{"1h at 1h0m0s"}, bob.log)
}

func TestRelaysAreUnique(t *testing.T) {
	chosen := stake.Relay{Key: stake.RelayKey{7}, Address: "seven:1"}
	net := fnet.NewIdeal(clock.NewVirtual(clock.VirtualConfig{}), fnet.IdealConfig{
		ChooseRelay: func(stake.PartyID) stake.Relay { return chosen },
	})
	require.Equal(t, chosen, net.GetRelay("alice"))
	require.NotEqual(t, chosen.Key, net.GetRelay("bob").Key)
	require.ErrorIs(t, net.RegisterRelay(stake.Relay{Key: chosen.Key, Address: "other:1"}), fnet.ErrRelayTaken)
	require.ErrorIs(t, net.RegisterRelay(stake.Relay{Key: stake.RelayKey{8}, Address: chosen.Address}), fnet.ErrRelayTaken)
	_, err := net.Attach(stake.RelayKey{8})
	require.ErrorIs(t, err, fnet.ErrUnknownRelay)
}

func TestPartitionEndsConnectionsUntilItHeals(t *testing.T) {
	v := clock.NewVirtual(clock.VirtualConfig{})
	net := delayed(v)
	bob := connect(v, net, "0s")
	v.RunToSlot(1)
	net.Partition(func(_, _ stake.RelayKey) bool { return true })
	v.RunToSlot(100)
	require.Equal(t, []string{"0s at 0s", fnet.ErrLost.Error()}, bob.log)
	net.Partition(nil)
	v.RunToSlot(110)
	require.Len(t, bob.log, 3)
}

func TestNewAddressIsTriedAtOnce(t *testing.T) {
	v := clock.NewVirtual(clock.VirtualConfig{})
	net := fnet.NewIdeal(v, fnet.IdealConfig{})
	aliceRelay, bobRelay := net.GetRelay("alice"), net.GetRelay("bob")
	alice, _ := net.Attach(aliceRelay.Key)
	bob, _ := net.Attach(bobRelay.Key)
	listener := &talker{clock: v}
	require.NoError(t, alice.Serve(&talker{clock: v, lines: []string{"hello"}}, specs))
	require.NoError(t, bob.Serve(listener, specs))
	alice.Dial(stake.Relay{Key: bobRelay.Key, Address: "old:1"})
	v.RunFor(time.Minute)
	alice.Dial(bobRelay)
	v.RunFor(time.Minute)
	require.Equal(t, []string{"hello at 1m0s"}, listener.log)
}
