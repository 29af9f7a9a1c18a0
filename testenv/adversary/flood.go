package adversary

import (
	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/fnet"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
	"github.com/stakemesh/stakemesh/testenv"
)

const (
	floodDust    = 0.5 // identities for each real party
	floodRelays  = 8   // corrupt relays that show false tickets
	floodTargets = 32  // honest parties that each of them dials in a wave
	floodTapped  = 64  // honest tickets kept for replay
	floodTries   = 64  // draws in search of a false ticket that picks the target
)

// Flood registers dust identities, which take up inbound links with their valid
// tickets, and corrupts other parties at random. After each refresh, some corrupt
// relays ask honest parties for links with tickets that are replayed, stale, off the
// grid, from the future, beyond their quota, meant for others, and forged.
//
// Fsync has no tickets, so there it does no more than [Silent].
func Flood() testenv.Adversary {
	return testenv.Adversary{Dust: floodDust, Start: func(c *testenv.Control) {
		corruptAtRandom(c)
		f := &flood{Control: c}
		c.Wiretap(f.tap)
		c.EveryRound(func(round clock.Slot) {
			if round%c.Config().Overlay.Refresh == 0 {
				corrupt := c.Corrupted()
				for _, party := range corrupt[max(0, len(corrupt)-floodRelays):] {
					f.wave(party, round)
				}
			}
		})
	}}
}

type flood struct {
	*testenv.Control
	tapped [][]byte
	seen   int
}

func (f *flood) tap(m fnet.Message) {
	if m.Kind != overlay.KindTicket {
		return
	}
	if party, _ := f.Index(0).FindRelay(m.From); !f.Honest(party) {
		return
	}
	if len(f.tapped) < floodTapped {
		f.tapped = append(f.tapped, nil)
	}
	f.tapped[f.seen%floodTapped] = m.Payload
	f.seen++
}

// A forger is one corrupt relay in one wave.
type forger struct {
	*flood
	party    int
	stamp    clock.Slot
	releases map[stake.RelayKey]func()
}

func (f *flood) wave(party int, stamp clock.Slot) {
	endpoint, index := f.Attach(party), f.Index(stamp)
	forger := &forger{f, party, stamp, map[stake.RelayKey]func(){}}
	if endpoint == nil || endpoint.Serve(forger, overlay.Specs()) != nil {
		return
	}
	for range floodTargets {
		target := f.Rand().IntN(index.Len())
		if relay := index.Party(target).Relays[0]; f.Honest(target) && forger.releases[relay.Key] == nil {
			forger.releases[relay.Key] = endpoint.Dial(relay)
		}
	}
}

// Connected shows one ticket of each false kind. The forged proof goes last, as it
// ends the connection.
func (f *forger) Connected(conn fnet.Conn) {
	release := f.releases[conn.Peer()]
	if release == nil { // an honest party that picked this relay
		return
	}
	release()
	delete(f.releases, conn.Peer())

	params, index := f.Config().Overlay, f.Index(f.stamp)
	sampler, _ := overlay.NewSampler(params, index.Distribution()) // the world has checked them
	target, _ := index.FindRelay(conn.Peer())
	draw := func(stamp clock.Slot, number int) overlay.Ticket {
		t := overlay.Ticket{Owner: index.Party(f.party).ID, Stamp: stamp, Number: uint32(number), Seed: f.Index(stamp).Seed()}
		return t.Drawn(f.Key(f.party), params.Network)
	}
	// grind looks for a ticket that picks the target, so that only its one flaw stops it.
	grind := func(try func(i int) overlay.Ticket) overlay.Ticket {
		t := try(0)
		for i := 1; i < floodTries && sampler.Pick(f.party, t.Output) != target; i++ {
			t = try(i)
		}
		return t
	}
	life, quota := params.Expiry(0), sampler.Tickets(f.party)
	tickets := []overlay.Ticket{
		grind(func(i int) overlay.Ticket { return draw(f.stamp-life-clock.Slot(i)*params.Refresh, 1) }),
		grind(func(i int) overlay.Ticket { return draw(f.stamp+clock.Slot(i+1)*params.Refresh, 1) }),
		grind(func(i int) overlay.Ticket { return draw(f.stamp, quota+1+i) }),
	}
	if params.Refresh > 1 {
		tickets = append(tickets, grind(func(i int) overlay.Ticket {
			period, offset := clock.Slot(i)/(params.Refresh-1), clock.Slot(i)%(params.Refresh-1)
			return draw(f.stamp-period*params.Refresh-offset-1, 1)
		}))
	}
	own := draw(f.stamp, 1)
	if sampler.Pick(f.party, own.Output) != target {
		tickets = append(tickets, own)
	}
	forged := grind(func(int) overlay.Ticket {
		for i := range 16 { // the coins of pick
			own.Output[i] = byte(f.Rand().Uint32())
		}
		return own
	})
	if len(f.tapped) > 0 {
		conn.Send(overlay.KindTicket, f.tapped[f.Rand().IntN(len(f.tapped))])
	}
	for _, t := range append(tickets, forged) {
		conn.Send(overlay.KindTicket, t.Encode())
	}
}

func (*forger) Received(fnet.Conn, fnet.Kind, []byte) {}
func (*forger) Closed(fnet.Conn, error)               {}
