// Package ledger is a small account ledger for Praos: signed transactions that
// move stake, register or retire a party, and change its relays and keys. It is
// where the master index of each epoch comes from (section 5.4 of "The Generals'
// Scuttlebutt").
//
// Pass [Open] to [praos.NewNetwork]. A [Wallet] writes transactions, and a
// [Mempool] holds them until a block takes them.
package ledger

import "errors"

var (
	// ErrInvalid reports a transaction or a body that no ledger would take: it is
	// malformed, or a signature or a proof in it is wrong. Its sender is to blame.
	ErrInvalid = errors.New("invalid transaction")
	// ErrRefused reports a transaction that does not fit the ledger as it stands,
	// such as a replay or an overdraft. An honest peer may have sent it.
	ErrRefused = errors.New("transaction refused")
	// ErrNonceUsed comes with [ErrRefused] if the account is past the transaction's
	// nonce, as when a block has taken it. To wait and try again is then of no use.
	ErrNonceUsed = errors.New("the nonce is used")
	// ErrKnown reports a transaction that the mempool holds already.
	ErrKnown = errors.New("the transaction is already in the mempool")
	// ErrFull reports that the mempool, or an account's part of it, is full.
	ErrFull = errors.New("the mempool is full")
)
