package praos_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/clock"
	"github.com/stakemesh/stakemesh/praos"
	"github.com/stakemesh/stakemesh/praos/ledger"
	"github.com/stakemesh/stakemesh/stake"
)

// expiringRig has parties that lead every slot, and whose keys end at slot 320.
func expiringRig(t *testing.T) *rig {
	params := epochParams()
	params.ActiveSlots, params.KESPeriod = stake.Fraction(1, 1), 5
	return newRig(t, setup{params: params, open: ledger.Open, real: true})
}

func (r *rig) withGrace(from, until clock.Slot) *praos.Network {
	net, err := r.net.WithGrace(praos.Grace{From: from, Until: until})
	require.NoError(r, err)
	return net
}

func TestExpiredKeySignsOnlyWithinAGraceAndForThoseWhoOptIn(t *testing.T) {
	r := expiringRig(t)
	opted, thief := r.withGrace(500, 680), r.withGrace(1, 1000)
	require.Equal(t, r.net.ID(), opted.ID())
	for slot, valid := range map[clock.Slot]bool{320: false, 499: false, 500: true, 679: true, 680: false} {
		b, err := thief.Origin().Forge(r.keys[0], slot, nil)
		require.NoError(t, err)
		if _, err = opted.Origin().Apply(b); valid {
			assert.NoError(t, err, "slot %d", slot)
		} else {
			assert.ErrorIs(t, err, praos.ErrBadSignature, "slot %d", slot)
		}
		_, err = r.net.Origin().Apply(b)
		assert.ErrorIs(t, err, praos.ErrBadSignature, "slot %d, without the grace", slot)
	}
}

func TestGraceLetsNoLivingKeySignWithAnotherPeriod(t *testing.T) {
	r := expiringRig(t)
	net := r.withGrace(1, 1000)
	b := praos.Craft(net.Origin(), r.keys[0], 10, nil, func(h *praos.RawHeader) {
		h.Signature, _ = r.keys[0].Signing[0].Key.Sign(63, praos.Signed(net, h))
	})
	_, err := net.Origin().Apply(b)
	assert.ErrorIs(t, err, praos.ErrBadSignature)
}

func TestLastPeriodOfAKeyIsErasedOnceTheGraceIsOver(t *testing.T) {
	r := expiringRig(t)
	r.genesis.Parties[1].SigningStart, r.keys[1].Signing[0].Start = 100, 100
	r.net = r.freshNetwork()
	r.net = r.withGrace(500, 680)
	require.NoError(t, r.blocks.SetRoot(r.net.GenesisBlock()))
	r.clock.RunToSlot(650)
	own := r.keys[0]
	p := r.start(praos.Config{Keys: own})
	r.clock.RunToSlot(700)
	assert.EqualValues(t, 679, p.Tip().Header().Slot)
	assert.EqualValues(t, 63, own.Signing[0].Key.Period())

	r.keys = r.keys[1:2]
	p.offer(r.next(p.Tip(), 699, nil).Header())
	assert.EqualValues(t, 64, own.Signing[0].Key.Period())
}

func TestHealthNamesWhatResumesAHaltedChain(t *testing.T) {
	r := expiringRig(t)
	r.clock.RunToSlot(319)
	follower, producer := r.start(praos.Config{}), r.start(praos.Config{Keys: r.keys[0]})
	assert.NoError(t, follower.warning(praos.ErrHalted))
	r.clock.RunToSlot(320)
	assert.ErrorIs(t, follower.warning(praos.ErrHalted), praos.ErrNeedsGrace)
	assert.ErrorContains(t, producer.warning(praos.ErrKeyExpired), "resumed with a grace")

	r.keys[2].Signing[0].Key.Evolve(64)
	net := r.withGrace(320, 500)
	graced, erased := r.start(praos.Config{Network: net, Keys: r.keys[1]}), r.start(praos.Config{Network: net, Keys: r.keys[2]})
	assert.NoError(t, graced.warning(praos.ErrHalted))
	assert.ErrorContains(t, graced.warning(praos.ErrKeyExpiring), "the grace that ends at slot 500")
	assert.ErrorContains(t, erased.warning(praos.ErrKeyExpired), "no grace can help")
}

func TestChainWhoseRenewalsCameLateNeedsNoGrace(t *testing.T) {
	r := expiringRig(t)
	var renewals [][]byte
	for i := range 3 {
		fresh := r.freshKeys(90 + i).Signing[0]
		fresh.Start = 60
		tx, err := r.wallet(i).Register(0, ledger.Registration{Signing: fresh})
		require.NoError(t, err)
		renewals = append(renewals, tx)
	}
	s := r.next(r.net.Origin(), 310, ledger.Body(renewals...))
	r.runPast(s)
	p := r.start(praos.Config{})
	p.offer(s.Header())
	r.clock.RunToSlot(350)
	assert.ErrorContains(t, p.warning(praos.ErrHalted), "resumes in slot 420")
	assert.NoError(t, p.warning(praos.ErrNeedsGrace))
}

func TestUnusableGraceIsRefused(t *testing.T) {
	r := expiringRig(t)
	for cause, g := range map[string]praos.Grace{
		"at least 180 slots": {From: 500, Until: 679},
		"the earlier first":  {From: 900, Until: 500},
		"from 1 to":          {Until: 500},
	} {
		_, err := r.net.WithGrace(g)
		assert.ErrorContains(t, err, cause)
	}
	_, err := newRig(t, setup{params: testParams()}).net.WithGrace(praos.Grace{From: 1, Until: 2})
	assert.ErrorContains(t, err, "never expire")
}

func TestExpiredKeyIsToBeRenewedWhileAnyKeyLives(t *testing.T) {
	r := expiringRig(t)
	r.genesis.Parties[1].SigningStart, r.keys[1].Signing[0].Start = 100, 100
	r.net = r.freshNetwork()
	require.NoError(t, r.blocks.SetRoot(r.net.GenesisBlock()))
	r.clock.RunToSlot(520)
	p := r.start(praos.Config{Keys: r.keys[0]})
	assert.ErrorContains(t, p.warning(praos.ErrHalted), "renew the keys now")
	assert.NotContains(t, p.warning(praos.ErrKeyExpired).Error(), "resumed with a grace")
}
