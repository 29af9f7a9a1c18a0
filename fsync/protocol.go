package fsync

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/bilateral"
	"github.com/stakemesh/stakemesh/broadcast"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/internal/schedule"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// ProtocolConfig describes one party's πsync.
type ProtocolConfig struct {
	// Overlay has the parameters d, r and α_min and the hybrids Fnet and Fvrf,
	// from which the party has got its relay and its key. Its Protocols run on
	// the links beside the chain sync.
	Overlay overlay.Config
	// Links, if set, is an overlay that other code has made, and Overlay needs only its
	// Params and Clock. That code runs [Protocol.LinkProtocol] on it, with any other
	// protocols and the broadcast, and calls Setup before any link opens.
	Links Links
	// Bilateral is the hybrid Fbilateral.
	Bilateral bilateral.Endpoint
	// Broadcast, if set, is the one to which Bilateral hands fresh blocks. πsync gives
	// it each master index and, if it is an [overlay.Protocol], runs it on the links.
	// Leave it nil if other code does both.
	Broadcast broadcast.Broadcaster
	// Prefer is the order of chains; nil means [chain.Longer].
	Prefer chain.Order
}

// Links is what πsync needs of a running overlay. An [overlay.Overlay] is one.
type Links interface {
	SetIndex(from clock.Slot, index *stake.Index) error
	Status() overlay.Status
	Close()
}

// Protocol is πsync for one party: an instance of Fbilateral on each link of
// the overlay. It crosses epochs in the paper's way (b), on one overlay.
type Protocol struct {
	cfg     ProtocolConfig
	overlay Links       // nil until Setup
	local   chain.Chain // C_local
	offers  []offer     // of the neighbours whose chain may be preferred to local
	waker   waker
	closed  bool
}

// NewProtocol returns a party's πsync, which does nothing until Setup.
func NewProtocol(cfg ProtocolConfig) (*Protocol, error) {
	if cfg.Bilateral == nil {
		return nil, errors.New("πsync needs a Bilateral")
	}
	if cfg.Links != nil && (cfg.Broadcast != nil || len(cfg.Overlay.Protocols) > 0) {
		return nil, errors.New("πsync runs nothing on Links that other code has made: have that code run Broadcast and Overlay.Protocols")
	}
	if err := cfg.Overlay.Params.Check(); err != nil {
		return nil, err
	}
	cfg.Prefer = orLonger(cfg.Prefer)
	return &Protocol{cfg: cfg}, nil
}

// Setup implements [Sync].
func (p *Protocol) Setup(index *stake.Index, c chain.Chain, wake func()) error {
	if err := checkSetup(index, c, p.overlay != nil || p.closed); err != nil {
		return err
	}
	if b := p.cfg.Broadcast; b != nil {
		if err := b.SetIndex(schedule.Always, index); err != nil {
			return fmt.Errorf("%w: %w", ErrInvalidSetup, err)
		}
	}
	links, err := p.startLinks(index)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalidSetup, err)
	}
	p.overlay, p.waker = links, waker{clock: p.cfg.Overlay.Clock, wake: wake}
	p.SetChain(c)
	return nil
}

func (p *Protocol) startLinks(index *stake.Index) (Links, error) {
	if p.cfg.Links != nil {
		return p.cfg.Links, p.cfg.Links.SetIndex(schedule.Always, index)
	}
	cfg := p.cfg.Overlay
	cfg.Protocols = append([]overlay.Protocol{p.LinkProtocol()}, cfg.Protocols...)
	if onLinks, ok := p.cfg.Broadcast.(overlay.Protocol); ok {
		cfg.Protocols = append(cfg.Protocols, onLinks)
	}
	return overlay.New(cfg, index)
}

// LinkProtocol returns what πsync runs on each link, for the owner of [ProtocolConfig.Links].
func (p *Protocol) LinkProtocol() overlay.Protocol { return chainSync{p} }

// SetIndex implements [Sync].
func (p *Protocol) SetIndex(from clock.Slot, index *stake.Index) error {
	if err := checkSetIndex(index, p.overlay != nil && !p.closed); err != nil {
		return err
	}
	if err := p.overlay.SetIndex(from, index); err != nil || p.cfg.Broadcast == nil {
		return err
	}
	return p.cfg.Broadcast.SetIndex(from, index)
}

// Fetch implements [Sync]: "Fetch chains" in the figure. It asks only the instances
// that have announced a preferable chain, and only one of those that announced the same.
func (p *Protocol) Fetch() []chain.Chain {
	var chains []chain.Chain
	p.offers = slices.DeleteFunc(p.offers, func(o offer) bool {
		if !p.wants(o.chain) {
			return true
		}
		if contains(chains, o.chain) {
			return false
		}
		c := o.from.Fetch()
		if !p.wants(c) {
			return true
		}
		chains = appendOnce(chains, c)
		return false
	})
	return chains
}

// wants reports whether a chain is preferred to C_local, at a party that has not left.
func (p *Protocol) wants(c chain.Chain) bool { return !p.closed && p.cfg.Prefer.Better(c, p.local) }

// SetChain implements [Sync]: "Set local chain" in the figure.
func (p *Protocol) SetChain(c chain.Chain) {
	if p.overlay != nil && p.wants(c) {
		p.local = c
		p.cfg.Bilateral.SetChain(c)
	}
}

// Close implements [Sync].
func (p *Protocol) Close() {
	p.closed = true
	p.waker.stop()
	if p.overlay != nil {
		p.overlay.Close()
	}
}

// Status returns a snapshot of the overlay, which is empty before Setup.
func (p *Protocol) Status() overlay.Status {
	if p.overlay == nil {
		return overlay.Status{}
	}
	return p.overlay.Status()
}

// chainSync starts an instance of Fbilateral on each link.
type chainSync struct{ *Protocol }

func (p chainSync) Specs() []fnet.Spec { return p.cfg.Bilateral.Specs() }

func (p chainSync) Open(link overlay.Link) overlay.Session {
	n := &neighbour{protocol: p.Protocol}
	n.Instance = p.cfg.Bilateral.Open(link, n.changed)
	return n
}

// A neighbour is the instance of Fbilateral on one link.
type neighbour struct {
	bilateral.Instance
	protocol *Protocol
	closed   bool
}

// An offer is the last preferable chain that a neighbour has announced.
type offer struct {
	from  *neighbour
	chain chain.Chain
}

func (n *neighbour) changed() {
	if n.closed {
		return
	}
	p, c := n.protocol, n.Fetch()
	if !p.wants(c) {
		return
	}
	if i := slices.IndexFunc(p.offers, n.made); i >= 0 {
		p.offers[i].chain = c
	} else {
		p.offers = append(p.offers, offer{n, c})
	}
	p.waker.signal()
}

func (n *neighbour) made(o offer) bool { return o.from == n }

func (n *neighbour) Close() {
	n.closed = true
	n.protocol.offers = slices.DeleteFunc(n.protocol.offers, n.made)
	n.Instance.Close()
}
