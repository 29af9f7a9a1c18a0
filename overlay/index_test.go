package overlay_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/overlay"
)

// A relay with one inbound place has worked out a wrong index, in which party 1
// holds far more than it does.
func TestTicketOfAWithdrawnIndexKeepsNoValidOneOut(t *testing.T) {
	for name, c := range map[string]struct {
		trueStake uint64 // of party 1, against party 2's 10
		showsNew  bool   // whether it shows a ticket of the true index too
		want      overlay.Refusal
	}{
		"it gives way":                           {1, false, 0},
		"a new ticket has its own rank":          {1, true, 0},
		"a new ticket of high rank keeps a link": {100, true, overlay.ErrFull},
	} {
		t.Run(name, func(t *testing.T) {
			w := evenWorld(t, 3, 1)
			w.parties[0].Stake, w.parties[1].Stake, w.parties[2].Stake = 1<<40, c.trueStake, 10 // so all pick party 0
			wrong := slices.Clone(w.parties)
			wrong[1].Stake = 1000
			right := w.newIndex(w.parties, 2)
			w.index, w.params.MaxInbound = w.newIndex(wrong, 1), 1

			o := w.start(w.relay(0), withoutKeys)
			first := w.call(w.relay(1), w.relay(0), w.ticket(w.index, 1, 0, 1))
			require.NoError(t, o.SetIndex(0, right))
			if c.showsNew {
				first.conn.Send(overlay.KindTicket, w.ticket(right, 1, 0, 1).Encode())
			}
			w.RunToSlot(1)
			require.Len(t, o.Status().Links, 1, "the link stays while there is room")
			require.Equal(t, []overlay.Refusal{c.want}, w.call(w.relay(2), w.relay(0), w.ticket(right, 2, 0, 1)).answers)
		})
	}
}
