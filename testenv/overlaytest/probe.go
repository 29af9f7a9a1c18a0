package overlaytest

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv/internal/stage"
)

// A probe is the protocol that the suite runs on one relay's links. It notes
// which there are, and greets the other side on each.
type probe struct {
	stage  *stage.Stage
	self   stake.RelayKey
	links  map[stake.RelayKey]*probeSession
	opened int
	err    error // the first breach of the contract of links
}

// probed starts a relay with a probe on its links.
func (c Config) probed(s *stage.Stage, cfg overlay.Config, index *stake.Index) (Overlay, *probe, error) {
	p := &probe{stage: s, self: cfg.Net.Self(), links: map[stake.RelayKey]*probeSession{}}
	cfg.Protocols = []overlay.Protocol{p}
	o, err := c.New(cfg, index)
	if err != nil {
		return nil, nil, fmt.Errorf("starting %s: %w", s.Name(p.self), err)
	}
	return o, p, nil
}

func (p *probe) Specs() []fnet.Spec {
	return []fnet.Spec{{Kind: fnet.FirstUserKind, Lane: fnet.Control, MaxSize: len(p.self)}}
}

func (p *probe) Open(link overlay.Link) overlay.Session {
	switch {
	case link.Self() != p.self:
		p.fail(link, "names another relay as its own")
	case p.links[link.Peer()] != nil:
		p.fail(link, "was opened while the one before was open")
	}
	session := &probeSession{probe: p, link: link}
	p.links[link.Peer()] = session
	p.opened++
	link.Send(fnet.FirstUserKind, p.self[:])
	return session
}

func (p *probe) fail(link overlay.Link, what string) {
	if p.err == nil {
		p.err = fmt.Errorf("the link of %s to %s %s", p.stage.Name(p.self), p.stage.Name(link.Peer()), what)
	}
}

// peers returns the relays to which a link is open, in a fixed order.
func (p *probe) peers() []stake.RelayKey {
	return slices.SortedFunc(maps.Keys(p.links), func(a, b stake.RelayKey) int { return bytes.Compare(a[:], b[:]) })
}

type probeSession struct {
	probe   *probe
	link    overlay.Link
	greeted bool
	closed  bool
}

func (s *probeSession) Receive(_ fnet.Kind, payload []byte) {
	if peer := s.link.Peer(); s.closed || s.greeted || !bytes.Equal(payload, peer[:]) {
		s.probe.fail(s.link, "gave a message twice, after its Close, or from another relay")
	}
	s.greeted = true
}

func (s *probeSession) Close() {
	if s.closed {
		s.probe.fail(s.link, "was closed twice")
	}
	s.closed = true
	delete(s.probe.links, s.link.Peer())
}
