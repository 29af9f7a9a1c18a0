package pebblestore

// defaultForkDepth is how far below the tip a block that is not on the node's
// chain is kept. It is several times the deepest roll-back that deployed
// longest-chain protocols allow (k = 2,160). The comment of Config repeats it.
const defaultForkDepth = 8192

const (
	// Pebble's memory is its cache, of which up to memTables write buffers take
	// their part. None of it depends on the length of the chain. With more
	// than two buffers it would free and allocate them, and malloc's pools grow.
	cacheSize    = 16 << 20
	memTableSize = 4 << 20
	memTables    = 2
	maxOpenFiles = 256
	// bodyReaders is how many bodies are read at once: see readers.
	bodyReaders = 2

	// A value of separateFrom bytes or more lies in a file of its own kind, which
	// compactions refer to and do not copy. Bodies do, and most headers do not.
	separateFrom = 2 << 10
	// Such files are rewritten once reclaimFrom of all their bytes are deleted bodies.
	reclaimFrom = 0.1

	// maxSweep is how many old blocks one SetTip examines beyond those that it
	// adds, so that a backlog of dead forks does not hold it up.
	maxSweep = 1024
	// checkedOnOpen is how many blocks from the tip down Open reads back. Older
	// ones are checked when they are read, so opening takes constant time.
	checkedOnOpen = 64
)
