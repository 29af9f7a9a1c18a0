package fvrf

import "github.com/stakemesh/stakemesh/stake"

// Party is the earlier name of [stake.PartyID].
type Party = stake.PartyID
