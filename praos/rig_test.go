package praos_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fsync"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/praos/kes"
	"github.com/stakemesh/stakemesh/praos/ledger"
	"github.com/stakemesh/stakemesh/stake"
)

func seedOf(format string, args ...any) [32]byte {
	return sha256.Sum256(fmt.Appendf(nil, format, args...))
}

func partyID(i int) stake.PartyID { return stake.PartyID(fmt.Sprintf("p%d", i)) }

// testParams is a quick static chain: a block every other slot, and k = 5.
func testParams() praos.Params {
	p := praos.DefaultParams(4)
	p.ActiveSlots, p.FinalDepth, p.Degree, p.Refresh = stake.Fraction(1, 2), 5, 2, 20
	return p
}

// epochParams has epochs of 60 slots, the first 20 of which make the next seed.
func epochParams() praos.Params {
	p := testParams()
	p.EpochLength = 60
	return p
}

type setup struct {
	params praos.Params
	stakes []uint64 // nil: four equal parties
	real   bool     // real cryptography
	open   praos.OpenLedger
}

// rig is one network with its parties' keys, a clock, and a pool of blocks.
type rig struct {
	testing.TB
	setup
	clock   *clock.Virtual
	suites  praos.Suites
	genesis *praos.Genesis
	net     *praos.Network
	keys    []*praos.Keys
	blocks  *chain.Memory
}

func newRig(tb testing.TB, s setup) *rig {
	tb.Helper()
	r := &rig{TB: tb, setup: s, clock: clock.NewVirtual(clock.VirtualConfig{}), blocks: chain.NewMemory()}
	r.suites = praos.Suites{VRF: fvrf.NewIdeal(1), KES: kes.NewIdeal()}
	if s.real {
		r.suites = praos.Suites{VRF: ecvrf.Suite{}, KES: kes.Sum{}}
	}
	if s.stakes == nil {
		s.stakes = []uint64{1000, 1000, 1000, 1000}
	}
	var accounts []ledger.Account
	for i := range s.stakes {
		accounts = append(accounts, ledger.Account{ID: partyID(i), Owner: ledger.OwnerOf(seedOf("owner %d", i))})
	}
	finit := praos.NewInit(praos.Genesis{Params: s.params, Ledger: ledger.Genesis{Accounts: accounts}.Encode()})
	for i, amount := range s.stakes {
		r.keys = append(r.keys, r.freshKeys(i))
		require.NoError(tb, finit.Register(r.keys[i].Entry(r.entry(i, amount))))
	}
	var err error
	r.genesis, err = finit.Finish(rand.NewChaCha8([32]byte{}))
	require.NoError(tb, err)
	r.net = r.freshNetwork()
	require.NoError(tb, r.blocks.SetRoot(r.net.GenesisBlock()))
	return r
}

// freshKeys returns a party's keys as they were at genesis.
func (r *rig) freshKeys(i int) *praos.Keys { return r.suites.NewKeys(partyID(i), seedOf("keys %d", i)) }

// freshNetwork returns the network as another process has it: remembering nothing.
func (r *rig) freshNetwork() *praos.Network {
	net, err := praos.NewNetwork(r.genesis, r.suites, r.open)
	require.NoError(r, err)
	return net
}

func (r *rig) entry(i int, amount uint64) stake.Party {
	return stake.Party{
		ID: partyID(i), Stake: amount, TicketKey: r.suites.VRF.NewKey(seedOf("ticket %d", i)).Public(),
		Relays: []stake.Relay{{Key: seedOf("relay %d", i), Address: fmt.Sprintf("p%d.invalid:1", i)}},
	}
}

func (r *rig) wallet(i int) *ledger.Wallet {
	return ledger.NewWallet(r.net, partyID(i), seedOf("owner %d", i))
}

// leader returns the first slot from one on that a party leads after s, and its keys.
func (r *rig) leader(s *praos.State, from clock.Slot) (clock.Slot, *praos.Keys) {
	for slot := max(from, s.Header().Slot+1); ; slot++ {
		for _, keys := range r.keys {
			if s.Leads(keys, slot) {
				return slot, keys
			}
		}
	}
}

// nextLed returns the first slot from one on that the keys lead after s.
func nextLed(s *praos.State, keys *praos.Keys, from clock.Slot) clock.Slot {
	for !s.Leads(keys, from) {
		from++
	}
	return from
}

// forge stores one block after s, in the first slot from one on that has a leader.
func (r *rig) forge(s *praos.State, from clock.Slot, body []byte) chain.Block {
	r.Helper()
	slot, keys := r.leader(s, from)
	b, err := s.Forge(keys, slot, body)
	require.NoError(r, err)
	require.NoError(r, r.blocks.Put(b))
	return b
}

func (r *rig) next(s *praos.State, from clock.Slot, body []byte) *praos.State {
	r.Helper()
	s, err := s.Apply(r.forge(s, from, body))
	require.NoError(r, err)
	return s
}

// grow adds n blocks with one body.
func (r *rig) grow(s *praos.State, n int, body string) *praos.State {
	for range n {
		s = r.next(s, 0, []byte(body))
	}
	return s
}

// growTo adds an empty block in every slot before end that has a leader.
func (r *rig) growTo(s *praos.State, end clock.Slot) *praos.State {
	for slot, _ := r.leader(s, 0); slot < end; slot, _ = r.leader(s, 0) {
		s = r.next(s, slot, nil)
	}
	return s
}

// runPast runs the clock to the end of a chain's last slot.
func (r *rig) runPast(s *praos.State) { r.clock.RunToSlot(s.Header().Slot + 1) }

// scripted is an Fsync whose offers the test makes.
type scripted struct {
	clock   clock.Clock
	wake    func()
	offers  []chain.Chain
	set     []chain.Chain
	indexes []givenIndex
	fetches int
	closed  bool
}

type givenIndex struct {
	at, from clock.Slot
	index    *stake.Index
}

func (s *scripted) Setup(index *stake.Index, _ chain.Chain, wake func()) error {
	s.wake = wake
	return s.SetIndex(0, index)
}

func (s *scripted) SetIndex(from clock.Slot, index *stake.Index) error {
	s.indexes = append(s.indexes, givenIndex{clock.Current(s.clock), from, index})
	return nil
}

// indexAt returns the index that is in force in a slot.
func (s *scripted) indexAt(slot clock.Slot) *stake.Index {
	for _, given := range slices.Backward(s.indexes) {
		if given.from <= slot {
			return given.index
		}
	}
	return nil
}

func (s *scripted) Fetch() []chain.Chain   { s.fetches++; return s.offers }
func (s *scripted) SetChain(c chain.Chain) { s.set = append(s.set, c) }
func (s *scripted) Close()                 { s.closed = true }

// peer is a running node under a scripted Fsync.
type peer struct {
	*praos.Node
	rig     *rig
	sync    *scripted
	changes []praos.Change
	stopped error
}

// start opens and starts a node, with the rig's network, clock and blocks unless
// cfg names others.
func (r *rig) start(cfg praos.Config) *peer {
	r.Helper()
	p := &peer{rig: r}
	cfg = r.complete(cfg)
	cfg.OnChange = func(c praos.Change) { p.changes = append(p.changes, c) }
	cfg.OnStop = func(err error) { p.stopped = err }
	var err error
	p.Node, err = praos.Open(cfg)
	require.NoError(r, err)
	p.sync = &scripted{clock: cfg.Clock}
	require.NoError(r, p.Start(p.sync))
	return p
}

func (r *rig) complete(cfg praos.Config) praos.Config {
	if cfg.Network == nil {
		cfg.Network = r.net
	}
	if cfg.Clock == nil {
		cfg.Clock = r.clock
	}
	if cfg.Store == nil {
		cfg.Store = r.blocks.Share()
	}
	return cfg
}

// offer puts chains on offer, and lets the node react for a nanosecond.
func (p *peer) offer(tips ...*chain.Header) {
	p.sync.offers = nil
	for _, tip := range tips {
		p.sync.offers = append(p.sync.offers, chain.EndingIn(tip))
	}
	p.rig.clock.After(0, p.sync.wake)
	p.rig.clock.RunFor(1)
}

func (p *peer) requireAt(s *praos.State) {
	p.rig.Helper()
	require.Equal(p.rig, s.Chain().String(), p.Tip().Chain().String())
}

// warning returns the health warning of a kind, or nil.
func (p *peer) warning(kind error) error {
	for _, err := range p.Health() {
		if errors.Is(err, kind) {
			return err
		}
	}
	return nil
}

// idealSync returns the functionality, knowing the relays and keys of the rig's
// first n parties.
func (r *rig) idealSync(n int, delay clock.Slot) *fsync.Ideal {
	entries := map[stake.PartyID]stake.Party{}
	f, err := fsync.NewIdeal(r.clock, fsync.IdealConfig{SyncDelay: delay, Blocks: r.blocks, Adversary: fsync.IdealAdversary{
		ChooseRelay: func(id stake.PartyID) stake.Relay { return entries[id].Relays[0] },
		ChooseKey:   func(id stake.PartyID) fvrf.PublicKey { return entries[id].TicketKey },
	}})
	require.NoError(r, err)
	for i := range n {
		entries[partyID(i)] = r.entry(i, 0)
		f.Party(partyID(i)).GetRelay()
		f.Party(partyID(i)).GetKey()
	}
	return f
}

// watchedStore counts reads, and fails writes when told to.
type watchedStore struct {
	chain.Store
	reads            int
	failPut, failTip error
}

func (s *watchedStore) Header(id chain.ID) (*chain.Header, error) {
	s.reads++
	return s.Store.Header(id)
}

func (s *watchedStore) Put(blocks ...chain.Block) error {
	if s.failPut != nil {
		return s.failPut
	}
	return s.Store.Put(blocks...)
}

func (s *watchedStore) SetTip(id chain.ID) error {
	if s.failTip != nil {
		return s.failTip
	}
	return s.Store.SetTip(id)
}
