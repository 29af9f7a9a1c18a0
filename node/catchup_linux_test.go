package node_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/chain/pebblestore"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/node"
	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/praos/kes"
	"github.com/stakemesh/stakemesh/stake"
)

const (
	catchUpBody  = 88 << 10
	catchUpBatch = 100 // blocks between two durable writes, where the benchmark chooses
	// With catchUpVariable set to a job, the test binary is the node that catches
	// up, so that its peak memory is its own.
	catchUpVariable = "STAKEMESH_TEST_CATCH_UP"
)

var realSuites = praos.Suites{VRF: ecvrf.Suite{}, KES: kes.Sum{}}

type catchUpJob struct {
	Genesis []byte
	Dir     string
	Blocks  uint64
}

type catchUpResult struct {
	Time    time.Duration
	PeakMiB float64
}

// cost is time spent. Its CPU time is that of both ends, which share the machine.
type cost struct{ wall, cpu time.Duration }

func (c *cost) add(f func()) {
	began, used := time.Now(), cpuTime()
	f()
	c.wall, c.cpu = c.wall+time.Since(began), c.cpu+cpuTime()-used
}

func cpuTime() (total time.Duration) {
	for _, who := range []int{syscall.RUSAGE_SELF, syscall.RUSAGE_CHILDREN} {
		var usage syscall.Rusage
		_ = syscall.Getrusage(who, &usage) // it fails only for another who
		total += time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	return total
}

// BenchmarkCatchUp times a Praos follower on Pebble that fetches a whole chain from
// one relay over loopback, against its three parts measured alone.
func BenchmarkCatchUp(b *testing.B) {
	for _, blocks := range []int{2000, 20_000} {
		b.Run(fmt.Sprint(blocks), func(b *testing.B) {
			socket, err := net.ListenPacket("udp", "127.0.0.1:0")
			require.NoError(b, err)
			defer socket.Close()
			genesis, store := forgeChain(b, blocks, socket.LocalAddr().String())
			relay, err := openPraos(genesis, node.Config{Store: store, Key: keyOf(0), Socket: socket}, nil)
			require.NoError(b, err)
			defer relay.Close()

			var whole, transfer, validation, writes cost
			var peak float64
			for b.Loop() {
				timeTransfer(b, &transfer, blocks)
				timeValidation(b, &validation, genesis, store, blocks)
				timeWrites(b, &writes, store, blocks)
				peak = max(peak, timeCatchUp(b, &whole, genesis, blocks))
			}
			for name, c := range map[string]cost{"catchup": whole, "quic": transfer, "validation": validation, "store": writes} {
				b.ReportMetric(float64(b.N*blocks*catchUpBody)/1e6/c.wall.Seconds(), name+"-MB/s")
			}
			b.ReportMetric(100*float64(max(transfer.wall, validation.wall, writes.wall))/float64(whole.wall), "%-of-slowest")
			b.ReportMetric(whole.cpu.Seconds()/float64(b.N), "catchup-cpu-s")
			b.ReportMetric((transfer.cpu+validation.cpu+writes.cpu).Seconds()/float64(b.N), "parts-cpu-s")
			b.ReportMetric(peak, "peak-MiB")
			b.ReportMetric(0, "ns/op")
		})
	}
}

func openStore(b *testing.B, dir string) *pebblestore.Store {
	store, err := pebblestore.Open(dir, pebblestore.Config{})
	require.NoError(b, err)
	return store
}

// forgeChain stores a Praos chain of random bodies, whose one party leads every slot.
func forgeChain(b *testing.B, blocks int, address string) (genesis []byte, _ chain.Store) {
	keys := realSuites.NewKeys("pool", [32]byte{})
	g := &praos.Genesis{Params: praos.DefaultParams(1), Start: time.Now().Add(-time.Duration(blocks+1) * time.Second), SlotLength: time.Second}
	g.ActiveSlots, g.FinalDepth = stake.Fraction(1, 1), 2160
	g.Parties = []praos.Party{keys.Entry(stake.Party{
		ID: keys.Party, Stake: 1, Relays: []stake.Relay{{Key: relayOf(0).Key, Address: address}}, TicketKey: ticketKeyOf(0).Public(),
	})}
	genesis, err := g.MarshalBinary()
	require.NoError(b, err)
	network, err := networkOf(genesis)
	require.NoError(b, err)
	store, state := openStore(b, b.TempDir()), network.Origin()
	b.Cleanup(func() { require.NoError(b, store.Close()) })
	require.NoError(b, store.SetRoot(network.GenesisBlock()))
	for slot := range clock.Slot(blocks) {
		body := make([]byte, catchUpBody)
		_, _ = rand.Read(body) // it never fails
		block, err := state.Forge(keys, slot+1, body)
		require.NoError(b, err)
		state, err = state.Apply(block)
		require.NoError(b, errors.Join(err, store.Put(block)))
		if (slot+1)%catchUpBatch == 0 {
			require.NoError(b, store.SetTip(block.Header.ID))
		}
	}
	return genesis, store
}

// networkOf returns a network that remembers no check.
func networkOf(genesis []byte) (*praos.Network, error) {
	g, err := praos.ParseGenesis(genesis)
	if err != nil {
		return nil, err
	}
	return praos.NewNetwork(g, realSuites, nil)
}

func openPraos(genesis []byte, cfg node.Config, onChange func(praos.Change)) (*node.Host, error) {
	network, err := networkOf(genesis)
	if err != nil {
		return nil, err
	}
	g := network.Genesis()
	cfg.Network = node.Network{Start: g.Start, Genesis: network.GenesisBlock(), Index: network.Origin().Epoch(0).Index(), FinalDepth: g.FinalDepth}
	return node.OpenHost(context.Background(), cfg, func(c clock.Clock, store chain.Store) (node.Consensus, error) {
		return praos.Open(praos.Config{Network: network, Clock: c, Store: store, OnChange: onChange})
	})
}

// timeTransfer sends as many bytes on one stream of bare quic-go.
func timeTransfer(b *testing.B, c *cost, blocks int) {
	key, template := keyOf(0), &x509.Certificate{DNSNames: []string{"relay"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public().(ed25519.PublicKey), key)
	require.NoError(b, err)
	certificate, err := x509.ParseCertificate(der)
	require.NoError(b, err)
	secure := &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}},
		RootCAs:      x509.NewCertPool(), ServerName: "relay", NextProtos: []string{"bare"},
	}
	secure.RootCAs.AddCert(certificate)
	listener, err := quic.ListenAddr("127.0.0.1:0", secure, nil)
	require.NoError(b, err)
	defer listener.Close()
	sent := make(chan error, 1)
	go func() { sent <- sendBare(b.Context(), listener, blocks) }()

	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(b, err)
	defer socket.Close()
	var conn *quic.Conn
	c.add(func() {
		conn, err = quic.Dial(b.Context(), socket, listener.Addr(), secure, nil)
		require.NoError(b, err)
		stream, err := conn.AcceptUniStream(b.Context())
		require.NoError(b, err)
		body := make([]byte, catchUpBody)
		for range blocks {
			_, err := io.ReadFull(stream, body)
			require.NoError(b, err)
		}
	})
	require.NoError(b, errors.Join(<-sent, conn.CloseWithError(0, "")))
}

func sendBare(ctx context.Context, listener *quic.Listener, blocks int) error {
	conn, err := listener.Accept(ctx)
	if err != nil {
		return err
	}
	stream, err := conn.OpenUniStreamSync(ctx)
	for body := make([]byte, catchUpBody); err == nil && blocks > 0; blocks-- {
		_, err = stream.Write(body)
	}
	return err
}

// read returns the blocks of so many heights from first.
func read(b *testing.B, store chain.Store, first, count int) (blocks []chain.Block) {
	for height := first; height < first+count; height++ {
		h, err := store.AtHeight(uint64(height))
		require.NoError(b, err)
		body, err := store.Body(h.ID)
		require.NoError(b, err)
		blocks = append(blocks, chain.Block{Header: h, Body: body})
	}
	return blocks
}

// timeValidation applies the blocks in order, as a node must.
func timeValidation(b *testing.B, c *cost, genesis []byte, store chain.Store, blocks int) {
	network, err := networkOf(genesis)
	require.NoError(b, err)
	state := network.Origin()
	for first := 1; first <= blocks; first += catchUpBatch {
		batch := read(b, store, first, catchUpBatch)
		c.add(func() {
			for _, block := range batch {
				state, err = state.Apply(block)
				require.NoError(b, err)
			}
		})
	}
}

// timeWrites stores the headers with the bodies of the first batch over and over:
// any pause to read more would let the store flush for free.
func timeWrites(b *testing.B, c *cost, from chain.Store, blocks int) {
	dir := b.TempDir()
	defer os.RemoveAll(dir)
	to := openStore(b, dir)
	defer to.Close()
	require.NoError(b, to.SetRoot(read(b, from, 0, 1)[0]))
	bodies, headers := read(b, from, 1, catchUpBatch), make([]*chain.Header, blocks)
	for i := range headers {
		var err error
		headers[i], err = from.AtHeight(uint64(i + 1))
		require.NoError(b, err)
	}
	c.add(func() {
		for i, h := range headers {
			require.NoError(b, to.Put(chain.Block{Header: h, Body: bodies[i%catchUpBatch].Body}))
			if h.Height%catchUpBatch == 0 {
				require.NoError(b, to.SetTip(h.ID))
			}
		}
	})
}

func timeCatchUp(b *testing.B, c *cost, genesis []byte, blocks int) (peakMiB float64) {
	dir := b.TempDir()
	defer os.RemoveAll(dir)
	job, err := json.Marshal(catchUpJob{genesis, filepath.Join(dir, "blocks"), uint64(blocks)})
	require.NoError(b, err)
	child := exec.CommandContext(b.Context(), os.Args[0])
	child.Env, child.Stderr = append(os.Environ(), catchUpVariable+"="+string(job)), os.Stderr
	used := cpuTime()
	out, err := child.Output()
	var result catchUpResult
	require.NoError(b, errors.Join(err, json.Unmarshal(out, &result)))
	c.wall, c.cpu = c.wall+result.Time, c.cpu+cpuTime()-used
	return result.PeakMiB
}

func init() {
	var job catchUpJob
	if json.Unmarshal([]byte(os.Getenv(catchUpVariable)), &job) != nil {
		return
	}
	result, err := job.run()
	if err = errors.Join(err, json.NewEncoder(os.Stdout).Encode(result)); err != nil {
		log.Fatal(err)
	}
	os.Exit(0)
}

func (job catchUpJob) run() (result catchUpResult, err error) {
	store, err := pebblestore.Open(job.Dir, pebblestore.Config{})
	if err != nil {
		return result, err
	}
	defer store.Close()
	began, arrived := time.Now(), make(chan struct{})
	follower, err := openPraos(job.Genesis, node.Config{Store: store, Listen: "127.0.0.1:0"}, func(c praos.Change) {
		if c.Tip.Chain().Height() == job.Blocks {
			close(arrived)
		}
	})
	if err != nil {
		return result, err
	}
	defer follower.Close()
	select {
	case <-arrived:
	case <-time.After(5 * time.Minute):
		return result, errors.New("the follower did not catch up")
	}
	result.Time = time.Since(began)
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return result, err
	}
	kib, err := strconv.ParseFloat(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 64)
	result.PeakMiB = kib / 1024
	return result, err
}
