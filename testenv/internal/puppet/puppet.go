// Package puppet lets an adversary take over a party's side of Fbilateral,
// whichever protocol realises it. A corrupt party says nothing until it is told
// to, and can then show another chain to each of its neighbours.
package puppet

import (
	"errors"

	"github.com/stakemesh/stakemesh/bilateral"
	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

// maxBacklog is how many messages a silent link keeps for the moment at which it
// starts to speak. A link that has heard more is opened afresh instead.
const maxBacklog = 64

var errRestart = errors.New("the link starts afresh")

// Face is an endpoint that serves one neighbour alone.
type Face struct {
	Endpoint bilateral.Endpoint
	Store    chain.Store // the endpoint's own, in which every chain shown can be read
}

// Endpoint is an honest [bilateral.Endpoint] until it is seized.
type Endpoint struct {
	honest bilateral.Endpoint
	prefer chain.Order
	setUp  bool        // it has been given its first chain
	links  []*instance // the open ones

	// These are set once it is seized.
	newFace func() (Face, error)
	fail    func(error)
	faces   map[stake.RelayKey]*face
	public  chain.Chain // shown to every peer
}

type face struct {
	Face
	shown chain.Chain
}

// Wrap returns an endpoint that behaves as honest does.
func Wrap(honest bilateral.Endpoint, prefer chain.Order) *Endpoint {
	return &Endpoint{honest: honest, prefer: prefer}
}

// Seize stops the honest endpoint. The links stay up, and fall silent. An error
// in making or using a face goes to fail.
func (e *Endpoint) Seize(newFace func() (Face, error), fail func(error)) {
	e.newFace, e.fail, e.faces = newFace, fail, map[stake.RelayKey]*face{}
	for _, in := range e.links {
		in.inner.Close()
		in.inner, in.honest, in.stale = nil, false, true
	}
}

// Show sets a chain towards one peer, now or whenever there is a link to it. As
// in Fbilateral, it must be preferred to the last one shown, or nothing happens.
func (e *Endpoint) Show(peer stake.RelayKey, c chain.Chain) {
	f, known := e.faces[peer]
	if !known {
		fresh, err := e.newFace()
		if err != nil {
			e.fail(err)
			return
		}
		f = &face{Face: fresh}
	}
	if !e.prefer.Better(c, f.shown) {
		return
	}
	if err := f.Store.SetTip(c.ID()); err != nil {
		e.fail(err)
		return
	}
	e.faces[peer], f.shown = f, c
	f.Endpoint.SetChain(c)
	if known {
		return
	}
	for _, in := range e.links {
		if in.link.Peer() == peer {
			in.speak(f)
		}
	}
}

// Specs implements [bilateral.Endpoint].
func (e *Endpoint) Specs() []fnet.Spec { return e.honest.Specs() }

// SetChain implements [bilateral.Endpoint]. A seized endpoint shows the chain to
// every peer, unless it is only the one with which the party sets up.
func (e *Endpoint) SetChain(c chain.Chain) {
	if e.newFace == nil {
		e.honest.SetChain(c)
	} else if e.setUp {
		e.public = c
		for _, in := range e.links {
			e.Show(in.link.Peer(), c)
		}
	}
	e.setUp = true
}

// Open implements [bilateral.Endpoint].
func (e *Endpoint) Open(link overlay.Link, wake func()) bilateral.Instance {
	in := &instance{owner: e, link: link, position: len(e.links)}
	if !e.public.IsZero() {
		e.Show(link.Peer(), e.public)
	}
	e.links = append(e.links, in)
	if e.newFace == nil {
		in.inner, in.honest = e.honest.Open(link, wake), true
	} else if f := e.faces[link.Peer()]; f != nil {
		in.speak(f)
	}
	return in
}

type instance struct {
	owner    *Endpoint
	position int // in owner.links
	link     overlay.Link
	inner    bilateral.Instance // nil while the link is silent
	honest   bool               // inner is the honest endpoint's
	backlog  []message
	stale    bool // the peer's side is past the point at which a new session could join
}

type message struct {
	kind    fnet.Kind
	payload []byte
}

// speak starts a session on a silent link. To the peer, the link was only slow.
func (in *instance) speak(f *face) {
	if in.stale {
		in.link.Close(errRestart)
		return
	}
	in.inner = f.Endpoint.Open(in.link, func() {})
	for _, m := range in.backlog {
		in.inner.Receive(m.kind, m.payload)
	}
	in.backlog = nil
}

func (in *instance) Receive(kind fnet.Kind, payload []byte) {
	switch {
	case in.inner != nil:
		in.inner.Receive(kind, payload)
	case !in.stale && len(in.backlog) < maxBacklog:
		in.backlog = append(in.backlog, message{kind, payload})
	default:
		in.backlog, in.stale = nil, true
	}
}

func (in *instance) Fetch() chain.Chain {
	if !in.honest {
		return chain.Chain{}
	}
	return in.inner.Fetch()
}

func (in *instance) Close() {
	links := in.owner.links
	last := links[len(links)-1]
	links[in.position], last.position = last, in.position
	links[len(links)-1] = nil
	in.owner.links = links[:len(links)-1]
	if in.inner != nil {
		in.inner.Close()
	}
}
