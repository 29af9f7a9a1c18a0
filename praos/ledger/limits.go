package ledger

const (
	// MaxTransactionSize bounds a transaction, in bytes. The largest registration,
	// with 16 relays and the longest KES signature, takes about 11 KiB.
	MaxTransactionSize = 16 << 10
	// maxAccounts bounds the accounts, as the ledger is held in memory. None is ever
	// removed, since its nonce guards against replay: the fee is what makes them dear.
	maxAccounts = 1 << 20

	// The default bounds of a mempool hold several full blocks, and leave most of
	// the room to others when one account floods it.
	defaultPoolBytes        = 16 << 20
	defaultPoolTransactions = 1 << 15
	defaultPerAccount       = 1 << 10
	// Gossip does not keep order, so up to maxEarly transactions wait for their
	// account's earlier ones, each at most maxNonceGap ahead. The oldest goes first.
	maxEarly    = 1 << 10
	maxNonceGap = 64
)

// formatVersion is the version of transactions, the genesis and a saved ledger.
const formatVersion = 1
