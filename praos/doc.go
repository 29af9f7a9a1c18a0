// Package praos is Ouroboros Praos over Fsync: Figure 6 and section 5.4 of "The
// Generals' Scuttlebutt". It knows the network by [fsync.Sync] alone, so one
// [Node] runs on the ideal functionality and on the real protocol.
//
// [Init] makes a [Genesis], and [NewNetwork] turns that into the rules of one
// chain. A [State] is the chain after one block: it says who leads a slot, forges
// a block, and checks the next. [Open] gives a node that does all this in time
// with a clock.
//
// What bodies mean, and so how stake moves, is up to a [Ledger]. Package ledger
// has one; without any, stake is static and every body is valid.
package praos
