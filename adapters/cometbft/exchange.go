package cometbft

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/p2p/pex"
	p2pproto "github.com/cometbft/cometbft/proto/tendermint/p2p"

	"github.com/stakemesh/stakemesh/adapters/cometbft/internal/peers"
	"github.com/stakemesh/stakemesh/stake"
)

// exchange stands in for CometBFT's PEX reactor, and uses its messages and its address
// book. Only the dialling is its own: CometBFT's cannot be switched off and on, and
// would count the peers drawn by stake as its own.
type exchange struct {
	p2p.BaseReactor
	cfg     *config.P2PConfig
	dialler *dialler
	book    pex.AddrBook
	stock   *pex.Reactor // never started

	loaded         atomic.Bool // the book, which takes no lock while it loads
	on             atomic.Bool
	dialled, asked time.Time
	underWay       atomic.Int64 // dials to addresses from the book
}

// An errand is what the core wants of PEX at present.
type errand struct {
	on      bool
	lost    bool          // stake has found too few neighbours
	peers   int           // how many PEX has found
	rescued int           // how many of those are in the directory
	relays  []stake.Relay // the whole directory
	ask     p2p.ID        // a peer at random, if there is one
}

func newExchange(cfg *config.P2PConfig, d *dialler, logger log.Logger) *exchange {
	book := pex.NewAddrBook(cfg.AddrBookFile(), cfg.AddrBookStrict)
	book.SetLogger(logger)
	book.AddPrivateIDs(items(cfg.PrivatePeerIDs))
	for _, address := range []string{cfg.ExternalAddress, cfg.ListenAddress} {
		if ours, err := p2p.NewNetAddressString(p2p.IDAddressString(d.self, address)); err == nil {
			book.AddOurAddress(ours)
		}
	}
	x := &exchange{cfg: cfg, dialler: d, book: book, stock: pex.NewReactor(book, &pex.ReactorConfig{})}
	x.BaseReactor = *p2p.NewBaseReactor("PEX", x)
	x.SetLogger(logger)
	x.stock.SetLogger(logger)
	x.stock.SetSwitch(d.sw)
	d.sw.SetAddrBook(book)
	return x
}

func (x *exchange) OnStart() error {
	_, errs := p2p.NewNetAddressStrings(items(x.cfg.Seeds))
	for _, err := range errs {
		if !errors.As(err, new(p2p.ErrNetAddressLookup)) {
			return fmt.Errorf("p2p.seeds: %w", err)
		}
	}
	err := x.book.Start()
	x.loaded.Store(err == nil)
	return err
}

func (x *exchange) OnStop() {
	if book, ok := x.book.(interface{ Wait() }); x.book.Stop() == nil && ok {
		book.Wait() // for it to be saved
	}
}

func (x *exchange) GetChannels() []*p2p.ChannelDescriptor { return x.stock.GetChannels() }
func (x *exchange) RemovePeer(p p2p.Peer, reason any)     { x.stock.RemovePeer(p, reason) }

func (x *exchange) AddPeer(p p2p.Peer) {
	if x.on.Load() {
		x.stock.AddPeer(p)
	}
}

func (x *exchange) Receive(e p2p.Envelope) {
	if _, request := e.Message.(*p2pproto.PexRequest); !request || x.on.Load() {
		x.stock.Receive(e)
	}
}

// run does whatever is due. It is called from one goroutine.
func (x *exchange) run(e errand, now time.Time) {
	period := exchangePeriod
	if e.lost || x.dialler.sw.Peers().Size() < x.cfg.MaxNumOutboundPeers/2 {
		period = hurriedPeriod
	}
	if !e.on || now.Sub(x.dialled) < period {
		return
	}
	x.dialled = now
	room := x.cfg.MaxNumOutboundPeers - e.peers - int(x.underWay.Load())
	if e.lost && e.rescued < rescueDials {
		x.rescue(e.relays)
	}
	idle := room > 0 && x.dialFromBook(room, e.peers) == 0
	if now.Sub(x.asked) >= exchangePeriod {
		x.asked = now
		x.askForAddresses(e.ask, idle || e.lost)
	}
}

// rescue dials relays from the whole directory. A stale validator set may name none that
// still runs, and the address book may hold only an attacker's.
func (x *exchange) rescue(relays []stake.Relay) {
	for _, i := range rand.Perm(len(relays))[:min(rescueDials, len(relays))] {
		go x.dialler.dialString(relays[i].Address, peers.Gossiped)
	}
}

// dialFromBook starts up to n dials, and returns how many.
func (x *exchange) dialFromBook(n, found int) int {
	// CometBFT's bias: the fewer peers, the more it prefers addresses that have proved good.
	percentNew := 10 + 10*min(found, 8)
	picked := map[p2p.ID]bool{}
	for tries := 3 * n; tries > 0 && len(picked) < n; tries-- {
		address := x.book.PickAddress(percentNew)
		if address == nil || picked[address.ID] || x.dialler.sw.IsDialingOrExistingAddress(address) {
			continue
		}
		picked[address.ID] = true
		x.underWay.Add(1)
		go func() {
			defer x.underWay.Add(-1)
			if !x.dialler.dial(address, peers.Gossiped) {
				x.book.MarkAttempt(address)
			}
		}()
	}
	return len(picked)
}

// askForAddresses asks a peer, and the seeds too if need be.
func (x *exchange) askForAddresses(peer p2p.ID, seeds bool) {
	if !x.book.NeedMoreAddrs() {
		return
	}
	x.book.ReinstateBadPeers()
	if p := x.dialler.sw.Peers().Get(peer); p != nil {
		go x.stock.RequestAddrs(p)
	}
	if !seeds {
		return
	}
	go func() {
		list := items(x.cfg.Seeds)
		for _, i := range rand.Perm(len(list)) {
			if x.dialler.dialString(list[i], peers.Gossiped) {
				return
			}
		}
	}()
}
