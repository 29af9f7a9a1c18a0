package scenario

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"

	"github.com/stakemesh/stakemesh/agreement"
	"github.com/stakemesh/stakemesh/agreement/threshold"
	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/overlay"
	"github.com/stakemesh/stakemesh/stake"
)

func derive(label string, seed uint64, index int) [32]byte {
	return sha256.Sum256(fmt.Appendf(nil, "%s %d %d", label, seed, index))
}

// RealKeys returns every party's keys on Ed25519, ECVRF and BLS threshold
// signatures. They are for experiments only, as the seed gives them all away.
func RealKeys(ctx context.Context, params agreement.Params, seed uint64) ([]agreement.Keys, error) {
	n := params.Parties
	dealt, err := threshold.Deal(rand.NewChaCha8(derive("dealer", seed, 0)), n, agreement.CrusaderQuorum(params))
	if err != nil {
		return nil, err
	}
	signing, verifying := make([]ed25519.PrivateKey, n), make([]ed25519.PublicKey, n)
	mining, public := make([]fvrf.SecretKey, n), make([]fvrf.PublicKey, n)
	for i := range n {
		secret := derive("signer", seed, i)
		signing[i] = ed25519.NewKeyFromSeed(secret[:])
		verifying[i] = ed25519.PublicKey(signing[i][ed25519.SeedSize:])
		mining[i] = ecvrf.Suite{}.NewKey(derive("miner", seed, i))
		public[i] = mining[i].Public()
	}
	keys := make([]agreement.Keys, n)
	for i := range keys {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		keys[i].Threshold = dealt[i]
		if keys[i].Signer, err = agreement.NewEd25519Signer(signing[i], verifying); err != nil {
			return nil, err
		}
		if keys[i].Miner, err = agreement.NewVRFMiner(ecvrf.Suite{}, mining[i], public); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

// overlayPeers draws the tickets that are live in slot 0 of an overlay with the
// default parameters, on a generated stake distribution, and returns its links.
func overlayPeers(parties int, seed uint64) (func(agreement.Position) []agreement.Position, error) {
	params, distribution := overlay.DefaultParams(parties), stake.Generate(parties, seed)
	sampler, err := overlay.NewSampler(params, distribution)
	if err != nil {
		return nil, err
	}
	vrf := fvrf.NewIdeal(seed)
	peers := make([][]agreement.Position, distribution.Len())
	first, last := params.Stamps(0)
	for owner := range peers {
		key := vrf.NewKey(derive("overlay", seed, owner))
		ticket := overlay.Ticket{Owner: distribution.Holder(owner).ID, Seed: derive("epoch", seed, 0)}
		for ticket.Stamp = first; ticket.Stamp <= last; ticket.Stamp += params.Refresh {
			for ticket.Number = 1; int(ticket.Number) <= sampler.Tickets(owner); ticket.Number++ {
				if picked := sampler.Pick(owner, ticket.Drawn(key, params.Network).Output); picked != owner {
					peers[owner] = append(peers[owner], agreement.Position(picked))
					peers[picked] = append(peers[picked], agreement.Position(owner))
				}
			}
		}
	}
	return func(p agreement.Position) []agreement.Position { return peers[p] }, nil
}
