package node_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/chain/pebblestore"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/fnet/quicnet"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/node"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// The besieged relay runs in a process of its own, so that its memory is its
// own. It holds nearly all stake and draws no tickets: each other party's ticket
// picks it, and their blocks reach each other only through it.
const (
	besieged = iota
	earlyParty
	lateParty
	firstForger // listed parties whose proofs are false
	forgers     = 20

	siegeVariable = "NODE_TEST_SIEGE_START"
	siegeWorkers  = 64
	siegeTimeout  = 2 * time.Minute
)

func siegeConfig(t testing.TB, host int, start time.Time, address string) node.Config {
	var parties []stake.Party
	for i := range firstForger + forgers {
		p := stake.Party{ID: stake.PartyID(fmt.Sprint(i)), Stake: 1, TicketKey: ticketKeyOf(i).Public()}
		p.Relays = []stake.Relay{{Key: relayOf(i).Key, Address: fmt.Sprint("never dialled ", i)}}
		if i == besieged {
			p.Stake, p.Relays[0].Address = 1<<60, address
		}
		parties = append(parties, p)
	}
	index, err := stake.NewIndex(parties, stake.Seed{})
	require.NoError(t, err)
	return node.Config{
		Network: node.Network{Start: start, Genesis: blockOn(chain.Chain{}, 0, nil), Index: index, Overlay: overlay.Params{DialWindow: time.Millisecond, Network: [32]byte{1}}},
		Rules:   plainRules{start: start}, Key: keyOf(host), Follow: -1,
	}
}

// openAdopting opens a node that adopts every better chain.
func openAdopting(t testing.TB, cfg node.Config) *node.Node {
	n, err := node.Open(t.Context(), cfg)
	require.NoError(t, err)
	var loop sync.WaitGroup
	loop.Go(func() {
		for c := range n.Chains(t.Context()) {
			_, _ = n.SetChain(context.Background(), c) // it fails only once the node has stopped
		}
	})
	t.Cleanup(func() { require.NoError(t, n.Close()); loop.Wait() })
	return n
}

type siegeReport struct {
	Transport      quicnet.Stats
	Links          int
	BadProofs      uint64
	PeakKiB        int // 0 where the system does not tell
	ticketAdmitted time.Duration
	connections    int64
}

// TestBesiegedProcess prints its address, relays until its input ends, and reports.
func TestBesiegedProcess(t *testing.T) {
	start, err := time.Parse(time.RFC3339Nano, os.Getenv(siegeVariable))
	if err != nil {
		t.Skip("this is the second process of a siege")
	}
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	store, err := pebblestore.Open(t.TempDir(), pebblestore.Config{})
	require.NoError(t, err)
	t.Cleanup(func() { _, _ = socket.Close(), store.Close() })
	cfg := siegeConfig(t, besieged, start, socket.LocalAddr().String())
	cfg.Socket, cfg.Store = socket, store
	n := openAdopting(t, cfg)
	fmt.Println(socket.LocalAddr())
	_, _ = io.Copy(io.Discard, os.Stdin)

	status, err := n.Status(t.Context())
	require.NoError(t, err)
	report := siegeReport{Transport: status.Transport, Links: len(status.Overlay.Links), BadProofs: status.Overlay.Refused[overlay.ErrBadProof]}
	process, _ := os.ReadFile("/proc/self/status")
	_, peak, _ := strings.Cut(string(process), "VmHWM:")
	_, _ = fmt.Sscan(peak, &report.PeakKiB)
	require.NoError(t, json.NewEncoder(os.Stdout).Encode(report))
}

// A stranger connects once, from a port of its own, misbehaves, and stays.
type stranger struct {
	number    int
	owner     int
	connected chan struct{}
	release   func()
}

const kindJunk = fnet.Kind(255)

var (
	junk          = make([]byte, 256<<10)
	strangerSpecs = []fnet.Spec{
		{Kind: overlay.KindTicket, Lane: fnet.Control, MaxSize: len(junk)},
		{Kind: kindJunk, Lane: fnet.Bulk, MaxSize: len(junk)},
	}
)

func (s *stranger) Connected(c fnet.Conn) {
	s.release()
	close(s.connected)
	forged := overlay.Ticket{Owner: stake.PartyID(fmt.Sprint(s.owner)), Number: 1, Proof: make(fvrf.Proof, 80)}
	_, _ = rand.NewChaCha8(c.Peer()).Read(forged.Output[:])
	switch s.number % 8 {
	case 0, 1: // under a listed key, and under an unlisted one
		c.Send(overlay.KindTicket, forged.Encode())
	case 2:
		c.Send(overlay.KindTicket, junk[:fnet.MaxStrangerMessageSize+1])
	case 3:
		c.Send(overlay.KindTicket, junk[:100])
	case 4:
		c.Send(kindJunk, junk)
	}
}

func (*stranger) Received(fnet.Conn, fnet.Kind, []byte) {}
func (*stranger) Closed(fnet.Conn, error)               {}

// visit returns once stranger number i has connected.
func visit(ctx context.Context, t testing.TB, loop *clock.Loop, network node.Network, i int) error {
	s, host := &stranger{number: i, owner: firstForger + i/8%forgers, connected: make(chan struct{})}, 1000+i
	if i%8 == 0 {
		host = s.owner
	}
	endpoint, err := quicnet.Open(loop, quicnet.Config{Key: keyOf(host), Network: network.Overlay.Network, Listen: "127.0.0.1:0", DialOnly: true})
	if err != nil {
		return err
	}
	t.Cleanup(func() { _ = endpoint.Close() })
	position, _ := network.Index.FindRelay(relayOf(besieged).Key)
	loop.Post(func() {
		_ = endpoint.Serve(s, strangerSpecs) // or else it never connects
		s.release = endpoint.Dial(network.Index.Party(position).Relays[0])
	})
	select {
	case <-s.connected:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// besiege sends at least so many strangers to a relay. When half have come, a
// party with a valid ticket dials it, from the same host. Strangers keep coming
// until that party has been relayed a block of 88 KiB.
func besiege(t testing.TB, connections int64) (report siegeReport) {
	ctx, cancel := context.WithTimeout(t.Context(), siegeTimeout)
	defer cancel()
	start := time.Now()
	process := exec.CommandContext(ctx, os.Args[0], "-test.run=^TestBesiegedProcess$")
	process.Env = append(os.Environ(), siegeVariable+"="+start.Format(time.RFC3339Nano))
	input, err := process.StdinPipe()
	require.NoError(t, err)
	pipe, err := process.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, process.Start())
	t.Cleanup(func() { _ = process.Wait() })
	output := bufio.NewReader(pipe)
	var address string
	_, err = fmt.Fscanln(output, &address)
	require.NoError(t, err)

	await := func(what string, done func() bool) {
		for ; !done(); time.Sleep(5 * time.Millisecond) {
			require.NoError(t, ctx.Err(), "waiting until %s", what)
		}
	}
	join := func(host int) *node.Node {
		cfg := siegeConfig(t, host, start, address)
		cfg.Listen, cfg.TicketKeys = "127.0.0.1:0", []fvrf.SecretKey{ticketKeyOf(host)}
		n := openAdopting(t, cfg)
		await("a ticket is admitted", func() bool {
			status, err := n.Status(ctx)
			return err == nil && len(status.Overlay.Links) == 1 && status.Overlay.Links[0].Kind == overlay.Outbound
		})
		return n
	}
	early, network := join(earlyParty), siegeConfig(t, besieged, start, address).Network

	var (
		workers      sync.WaitGroup
		begun, done  atomic.Int64
		relayed      atomic.Bool
		loop, atMost = clock.NewLoop(start, time.Second), connections + 3000
	)
	defer func() { cancel(); workers.Wait(); loop.Close() }()
	for range siegeWorkers {
		workers.Go(func() {
			for i := begun.Add(1); i <= connections || i <= atMost && !relayed.Load(); i = begun.Add(1) {
				if err := visit(ctx, t, loop, network, int(i)); err != nil {
					t.Errorf("stranger %d: %v", i, err)
					return
				}
				done.Add(1)
			}
		})
	}
	await("half of the strangers have come", func() bool { return done.Load() >= connections/2 })
	dialled := time.Now()
	late := join(lateParty)
	admitted := time.Since(dialled)
	require.NoError(t, errorOf(early.Publish(ctx, blockOn(early.Chain(), early.Slot(), junk[:88<<10]))))
	await("the block is relayed", func() bool { return late.Chain().Height() == 1 })
	require.Less(t, done.Load(), atMost, "the block was relayed only after the siege")
	relayed.Store(true)
	workers.Wait()

	require.NoError(t, input.Close())
	require.NoError(t, json.NewDecoder(output).Decode(&report))
	require.NoError(t, process.Wait())
	require.Equal(t, 2, report.Links, "a stranger has a link, or a party has none")
	require.NotZero(t, report.BadProofs)
	const maxStrangers = 512 // the transport's default, of which one host gets half
	require.LessOrEqual(t, report.Transport.Strangers, maxStrangers/2)
	report.ticketAdmitted, report.connections = admitted, done.Load()
	return report
}

func TestBesiegedRelayAdmitsATicketAndKeepsRelaying(t *testing.T) { besiege(t, 100) }

func BenchmarkSiegeOf2000Connections(b *testing.B) {
	var report siegeReport
	for b.Loop() {
		report = besiege(b, 2000)
	}
	b.ReportMetric(float64(report.connections), "connections")
	b.ReportMetric(float64(report.Transport.StrangersEvicted), "evicted")
	b.ReportMetric(float64(report.Transport.HandshakesRefused), "refused")
	b.ReportMetric(float64(report.ticketAdmitted.Milliseconds()), "admitted-ms")
	b.ReportMetric(float64(report.PeakKiB)/1024, "peak-MiB")
	require.Less(b, report.PeakKiB, 256<<10)
}
