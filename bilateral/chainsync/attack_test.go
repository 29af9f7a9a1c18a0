package chainsync

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/internal/wire"
	"github.com/stakemesh/stakemesh/overlay"
)

// puppet links n to a node that serves what is in its store, and says only what
// the test has it say.
func (w *world) puppet(n *node) *link {
	p := w.node()
	p.passive = true
	l := w.join(p, n)
	l.other.tamper = dropping(kindTip)
	w.RunFor(time.Second)
	return l
}

// claim says that the puppet has adopted the blocks.
func (l *link) claim(blocks ...chain.Block) {
	require.NoError(l.node.world.t, l.node.store.Put(blocks...))
	m := tipMsg{Block: tipOf(blocks).ID, Height: tipOf(blocks).Height}
	for _, b := range blocks {
		m.Blocks = append(m.Blocks, tipBlock{Header: b.Header.Raw})
		if len(b.Body) <= maxInlineBody {
			m.Blocks[len(m.Blocks)-1].Body = &b.Body
		}
	}
	l.inject(kindTip, wire.Encode(m))
}

func TestTenThousandChainsOverAFewSlotsCostAHandfulOfBodies(t *testing.T) {
	const slots = 3
	for name, r := range map[string]recipe{"tiny": {size: tiny}, "whole": {size: maxInlineBody + 1, plain: true}, "rooted": {size: maxInlineBody + 1}} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1)
			n, honest := w.node(), w.node()
			w.join(honest, n)
			l := w.puppet(n)
			r.issuer, r.flaw = 7, badLedger
			for i := range 10_000 {
				r.weight = uint64(1 + i) // each is better than the last
				blocks := w.branch(genesis.Header, 1+i%slots, r)
				l.claim(blocks...)
				if i < 100 {
					w.RunFor(5 * oneWay) // long enough for each to be fetched
				} else if i == 5000 {
					l.Close(errors.New("to start afresh"))
					w.RunFor(oneWay)
					l = w.join(l.node, n)
				}
				w.RunFor(time.Millisecond)
				require.Less(t, len(n.tree.blocks), 20)
			}
			t.Logf("%d bodies fetched", n.Stats().BodiesFetched)
			require.LessOrEqual(t, n.Stats().BodiesFetched, uint64(slots+maxDebt+slots))

			tip := honest.grow(1, recipe{size: full})
			w.RunFor(4 * oneWay)
			w.requireAllHave(tip, n)
		})
	}
}

func TestFollowersUnderNewKeysShareOneBudgetOfBodies(t *testing.T) {
	w := newWorld(t, 1)
	n, honest := w.node(), w.node()
	w.join(honest, n)
	for range 25 {
		l := w.puppet(n)
		l.other.kind = overlay.Follower
		l.claim(w.mint(genesis.Header, recipe{size: tiny, issuer: 7, flaw: badLedger}))
		w.RunFor(2 * oneWay)
		l.Close(errors.New("to come back under another key"))
	}
	require.EqualValues(t, 1+maxDebt, n.Stats().BodiesFetched)

	tip := honest.grow(1, recipe{size: tiny, issuer: 7})
	w.RunFor(2 * oneWay)
	w.requireAllHave(tip, n)
}

func TestChainThatRepeatsASlotCostsAHandfulOfBodies(t *testing.T) {
	w := newWorld(t, 1)
	n := w.node()
	w.join(n, w.node(w.branch(genesis.Header, 500, recipe{size: tiny, slot: -5, issuer: 7, flaw: badLedger})...))
	w.RunFor(10 * time.Second)
	require.EqualValues(t, 1+maxDebt, n.Stats().BodiesFetched)
}

func TestInvalidVersionDoesNotKeepTheValidOneOut(t *testing.T) {
	everyBody(t, func(t *testing.T, r recipe) {
		for _, trick := range []string{"bad body", "bad ledger", "withheld"} {
			w := newWorld(t, 1)
			n, honest := w.node(), w.node()
			w.join(honest, n)
			l := w.puppet(n)
			r.issuer = 7
			bad := r
			bad.flaw = map[string]flaw{"bad body": badBody, "bad ledger": badLedger, "withheld": badLedger}[trick]
			first := w.mint(genesis.Header, bad)
			if trick == "withheld" {
				l.node.store.bodyErr = chain.ErrNotFound
			}
			l.claim(first)
			w.RunFor(4 * oneWay)

			tip := honest.grow(1, r)
			w.RunFor(3*oneWay + 1)
			w.requireAllHave(tip, n)
			if trick == "bad body" {
				require.ErrorIs(t, l.other.banned, ErrInvalidChain)
			}
		}
	})
}

func TestBadHeaderIsNeverRelayedAndBansItsSender(t *testing.T) {
	w := newWorld(t, 1)
	n := w.node()
	onward := w.join(n, w.node())
	l := w.puppet(n)
	before := onward.bytes
	l.claim(w.mint(genesis.Header, recipe{size: full, flaw: badSignature}))
	w.RunFor(time.Second)
	require.ErrorIs(t, l.other.banned, ErrBadHeader)
	require.Equal(t, before, onward.bytes)
	require.Zero(t, l.other.sent[kindGetBodies])
	require.Equal(t, 1, n.Stats().Headers)
}

func TestWrongBytesBanTheirSenderAndNotTheBlock(t *testing.T) {
	everyBody(t, func(t *testing.T, r recipe) {
		w := newWorld(t, 1)
		n, honest := w.node(), w.node()
		w.join(honest, n).delay = 5 * oneWay
		l := w.puppet(n)
		good := w.mint(genesis.Header, r)
		forged := chain.Block{Header: good.Header, Body: make([]byte, len(good.Body))}
		l.claim(forged)
		honest.take(good)
		w.RunFor(time.Second)
		require.ErrorIs(t, l.other.banned, ErrBadPiece)
		w.requireAllHave(good.Header, n)
	})
}

func TestBlocksGetPastAThirdOfRelaysThatWithholdOrCorrupt(t *testing.T) {
	for name, tamper := range map[string]func(*message) bool{"withhold": dropping(kindBodyPart), "corrupt": corrupting} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1)
			var honest []*node
			for i, n := range w.mesh(30, 5) {
				if i%3 != 0 {
					honest = append(honest, n)
					continue
				}
				for _, l := range n.links {
					l.tamper = tamper
				}
			}
			for _, leader := range honest[:5] {
				tip := leader.grow(1, recipe{size: full})
				w.RunFor(3 * time.Second)
				w.requireAllHave(tip, honest...)
			}
			for _, n := range honest {
				for _, l := range n.links {
					require.NoError(t, l.other.banned, "an honest node was banned")
				}
			}
		})
	}
}

func TestUnaskedBytesAreCapped(t *testing.T) {
	w := newWorld(t, 1)
	n := w.node()
	l := w.puppet(n)
	piece := append(startFrame(chain.ID{1}, 0, 2048), make([]byte, 2048)...)
	for sent := 0; sent < maxUnasked; sent += len(piece) {
		l.inject(kindPiece, piece)
	}
	w.RunFor(2 * oneWay)
	require.False(t, l.closed)
	for range 2 * maxPush / 2048 {
		l.inject(kindPiece, piece)
	}
	w.RunFor(2 * oneWay)
	require.True(t, l.closed)
	w.requireNoBans()
}

func TestHeadersFromTheFutureTakeBoundedMemory(t *testing.T) {
	w := newWorld(t, 1)
	n := w.node()
	l := w.puppet(n)
	blocks := w.branch(genesis.Header, 400, recipe{slot: clock.Slot(1) << 62, padding: 8 << 10})
	for batch := range slices.Chunk(blocks, maxTipBlocks) {
		l.claim(batch...)
		w.RunFor(oneWay)
	}
	require.Less(t, n.Stats().Headers*(8<<10), 2*maxUnchecked)
	require.EqualValues(t, 1, n.Stats().HeadersChecked)
}

func TestBreachesOfTheProtocolAreBanned(t *testing.T) {
	w := newWorld(t, 1)
	a, b := w.mint(genesis.Header, recipe{size: full}), w.mint(genesis.Header, recipe{})
	skipping := header(fields{Parent: genesis.Header.ID, Height: 2, Weight: 9}, 0)
	huge := header(fields{Parent: genesis.Header.ID, Height: 1, Commitment: chain.ID{1}, Size: chain.MaxBodySize + 1}, 0)
	tip := func(id chain.ID, headers ...*chain.Header) message {
		m := tipMsg{Block: id, Height: headers[0].Height}
		for _, h := range headers {
			m.Blocks = append(m.Blocks, tipBlock{Header: h.Raw})
		}
		return message{kindTip, wire.Encode(m)}
	}
	for name, c := range map[string]struct {
		message
		want error
	}{
		"not CBOR":           {message{kindTip, []byte{0xff}}, ErrProtocol},
		"unreadable header":  {message{kindAnnounce, wire.Encode(announceMsg{Header: []byte{1}})}, ErrBadHeader},
		"height skips":       {tip(skipping.ID, skipping), ErrBadHeader},
		"body too large":     {tip(huge.ID, huge), ErrBadHeader},
		"headers unlinked":   {tip(b.Header.ID, a.Header, b.Header), ErrProtocol},
		"tip ends elsewhere": {tip(a.Header.ID, b.Header), ErrProtocol},
		"unasked headers":    {message{kindHeaders, wire.Encode(headersMsg{})}, ErrProtocol},
		"unasked no common":  {message{kindNoCommon, wire.Encode(noCommonMsg{})}, ErrProtocol},
		"unasked body":       {message{kindBodyPart, startFrame(a.Header.ID, 0, 0)}, ErrProtocol},
		"unasked refusal":    {message{kindNoBody, wire.Encode(noBodyMsg{})}, ErrProtocol},
		"short frame":        {message{kindPiece, []byte{1}}, ErrProtocol},
		"too many requests":  {message{kindGetBodies, wire.Encode(getBodiesMsg{Blocks: make([]chain.ID, maxRequests+1)})}, ErrProtocol},
		"too many probes":    {message{kindGetHeaders, wire.Encode(getHeadersMsg{Probes: make([]probe, maxProbes+1)})}, ErrProtocol},
		"too many headers":   {message{kindTip, wire.Encode(tipMsg{Blocks: make([]tipBlock, maxTipBlocks+1)})}, ErrProtocol},
		"too many stripes":   {message{kindOrder, wire.Encode(orderMsg{From: make([]uint16, 17)})}, ErrProtocol},
	} {
		n := w.node()
		l := w.puppet(n)
		l.inject(c.kind, c.payload)
		w.RunFor(time.Second)
		require.ErrorIs(t, l.other.banned, c.want, name)
		requireSound(t, n.Endpoint)
	}
}

func TestKindsThatAreNotKnownYetAreIgnored(t *testing.T) {
	w := newWorld(t, 1)
	l := w.puppet(w.node())
	l.other.instance.Receive(fnet.Kind(47), []byte("later"))
	require.False(t, l.closed)
}

func TestNeighboursThatLeaveJustBeforeTheirDeadlinesCannotStallCatchingUp(t *testing.T) {
	w := newWorld(t, 1)
	blocks := w.branch(genesis.Header, 1500, recipe{size: maxInlineBody + 1})
	n, honest := w.node(), w.node(blocks...)
	var turns []*link
	for range 6 {
		l := w.puppet(n)
		l.tamper, l.other.ackDelay = dropping(kindBodyPart, kindNoBody, kindTip), time.Second
		turns = append(turns, l)
	}
	claimed := blocks[:1024] // further than the node asks an honest neighbour for headers
	for some := range slices.Chunk(claimed, maxTipBlocks) {
		turns[0].claim(some...)
	}
	w.RunFor(2 * oneWay)
	w.join(honest, n)
	for i, l := range turns[:len(turns)-1] {
		w.RunFor(2 * time.Second)
		turns[i+1].claim(claimed[len(claimed)-1])
		w.RunFor(2 * oneWay)
		l.Close(errors.New("before it is late"))
	}
	w.RunFor(5 * oneWay)
	require.Zero(t, n.Stats().LateRequests)
	require.NotZero(t, n.tip.Height)
}

func TestUncheckedBodiesOfOneNeighbourAreBoundedWhateverChainsOthersHold(t *testing.T) {
	w := newWorld(t, 1)
	w.depth = 200
	n := w.node(w.branch(genesis.Header, 150, recipe{size: tiny})...)
	var forks [][]chain.Block
	for range 4 {
		fork, l := w.branch(genesis.Header, 120, recipe{size: full, flaw: badSignature}), w.puppet(n)
		for some := range slices.Chunk(fork, maxTipBlocks) {
			l.claim(some...)
		}
		forks = append(forks, fork)
	}
	held := func() (bodies int) {
		w.RunFor(time.Second)
		for _, b := range n.tree.blocks {
			bodies += len(b.inline)
		}
		return bodies
	}
	stuffer := w.puppet(n)
	for some := range slices.Chunk(slices.Concat(forks...), maxTipBlocks) {
		m, body := tipMsg{Block: tipOf(some).ID, Height: tipOf(some).Height}, []byte("made up")
		for _, b := range some {
			m.Blocks = append(m.Blocks, tipBlock{Header: b.Header.Raw, Body: &body})
		}
		stuffer.inject(kindTip, wire.Encode(m))
	}
	require.Equal(t, maxInlineBodies, held())
	stuffer.Close(errors.New("to start afresh"))
	require.Zero(t, held())
}
