// Package settlement answers "how long until a block is safe?" for a
// longest-chain protocol whose network may eclipse honest parties. It is
// Appendix B of "The Generals' Scuttlebutt".
//
// A run is summed up by its characteristic [String], one [Symbol] a slot. The
// block trees that the run can produce are the string's forks ([Fork]). While
// the margin of a slot is negative, all chains that an honest party could adopt
// agree on that slot. [String.Margin] bounds the margin of every fork at once,
// and a [Model] gives the probability that it is not negative.
package settlement
