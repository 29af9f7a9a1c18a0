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
	catchUpBody = 88 << 10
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

			var whole, transfer, validation, writes time.Duration
			var peak float64
			for b.Loop() {
				transfer += timeTransfer(b, blocks)
				validation += timeValidation(b, genesis, store, blocks)
				writes += timeWrites(b, store, blocks)
				result := timeCatchUp(b, genesis, blocks)
				whole, peak = whole+result.Time, max(peak, result.PeakMiB)
			}
			for unit, spent := range map[string]time.Duration{"catchup": whole, "quic": transfer, "validation": validation, "store": writes} {
				b.ReportMetric(float64(b.N*blocks*catchUpBody)/1e6/spent.Seconds(), unit+"-MB/s")
			}
			b.ReportMetric(100*float64(max(transfer, validation, writes))/float64(whole), "%-of-slowest")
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
		ID: keys.Party, Stake: 1, Relays: []stake.Relay{{Key: relayOf(0).Key, Address: address}}, VRFKey: ticketKeyOf(0).Public(),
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
		if slot%100 == 99 {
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
func timeTransfer(b *testing.B, blocks int) time.Duration {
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

	began := time.Now()
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(b, err)
	defer socket.Close()
	conn, err := quic.Dial(b.Context(), socket, listener.Addr(), secure, nil)
	require.NoError(b, err)
	stream, err := conn.AcceptUniStream(b.Context())
	require.NoError(b, err)
	body := make([]byte, catchUpBody)
	for range blocks {
		_, err := io.ReadFull(stream, body)
		require.NoError(b, err)
	}
	spent := time.Since(began)
	require.NoError(b, errors.Join(<-sent, conn.CloseWithError(0, "")))
	return spent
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

// timeBatches returns the time that f takes over the chain, 100 blocks at a time.
// Reading them is not counted.
func timeBatches(b *testing.B, store chain.Store, blocks int, f func([]chain.Block)) (spent time.Duration) {
	var batch []chain.Block
	for height := 1; height <= blocks; height++ {
		h, err := store.AtHeight(uint64(height))
		require.NoError(b, err)
		body, err := store.Body(h.ID)
		require.NoError(b, err)
		if batch = append(batch, chain.Block{Header: h, Body: body}); len(batch) == 100 {
			began := time.Now()
			f(batch)
			spent, batch = spent+time.Since(began), nil
		}
	}
	return spent
}

func timeValidation(b *testing.B, genesis []byte, store chain.Store, blocks int) time.Duration {
	network, err := networkOf(genesis)
	require.NoError(b, err)
	state := network.Origin()
	return timeBatches(b, store, blocks, func(batch []chain.Block) {
		for _, block := range batch {
			state, err = state.Apply(block)
			require.NoError(b, err)
		}
	})
}

func timeWrites(b *testing.B, from chain.Store, blocks int) time.Duration {
	dir := b.TempDir()
	defer os.RemoveAll(dir)
	to := openStore(b, dir)
	defer to.Close()
	root, _, err := from.Ends()
	require.NoError(b, errors.Join(err, to.SetRoot(chain.Block{Header: root})))
	return timeBatches(b, from, blocks, func(batch []chain.Block) {
		for _, block := range batch {
			require.NoError(b, to.Put(block))
		}
		require.NoError(b, to.SetTip(batch[len(batch)-1].Header.ID))
	})
}

func timeCatchUp(b *testing.B, genesis []byte, blocks int) (result catchUpResult) {
	dir := b.TempDir()
	defer os.RemoveAll(dir)
	job, err := json.Marshal(catchUpJob{genesis, filepath.Join(dir, "blocks"), uint64(blocks)})
	require.NoError(b, err)
	child := exec.CommandContext(b.Context(), os.Args[0])
	child.Env, child.Stderr = append(os.Environ(), catchUpVariable+"="+string(job)), os.Stderr
	out, err := child.Output()
	require.NoError(b, errors.Join(err, json.Unmarshal(out, &result)))
	return result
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
