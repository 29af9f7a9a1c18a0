package stakefile

const (
	// maxSize bounds the unpacked size of all sources together, in bytes. They
	// are held in memory, and a small gzip file can unpack to any size.
	maxSize = 256 << 20

	// MaxParties bounds the rows of all sources together. It is far above the
	// largest validator set, and keeps a reading within about a gigabyte.
	MaxParties = 2_000_000

	// maxCells bounds rows times columns, since a cell costs 16 bytes however
	// short it is.
	maxCells = 16 * MaxParties

	// maxColumns bounds the columns of a table, and the fields of a JSON list
	// that may hold stake or ids. Each may have to be compared with the others.
	maxColumns = 1024

	// maxDigits bounds an amount's digits and its exponent. A 256-bit integer
	// has 78, and an exponent is expanded exactly.
	maxDigits = 100

	// maxDepth bounds how deep in a JSON document a list is looked for, and
	// maxLists how many are weighed. Each level is one more pass over the text.
	maxDepth = 8
	maxLists = 64
	// maxEras is the most rows of a list that are each searched for a list of validators.
	maxEras = 8

	// maxTupleSize bounds the bytes of a list that is taken for one party's row. A longer one lists something else.
	maxTupleSize = 256

	// maxPages bounds the JSON documents in one file. Each is compared with the
	// others, to catch a page that is given twice.
	maxPages = 10_000

	// A table that was printed for people has lines of at most maxLooseLine bytes, and
	// at most maxSummaryLines lines above it and below.
	maxLooseLine    = 4096
	maxSummaryLines = 200

	// maxListed is how many columns or lists a message names.
	maxListed = 12
	// maxSummed is the most parts of the stake whose sum a message offers.
	maxSummed = 4

	// sampleRows is how many lines decide a table's separator, and maxTitleRows
	// how many may stand above its header.
	sampleRows   = 200
	maxTitleRows = 20
)

// A part of the stake may exceed the whole by roundingError of it, and by more in one
// row of strayShare: tools do not read all their columns at the same block.
const (
	roundingError = 1e-3
	strayShare    = 10
)

// A result is implausible, and gets a warning, if one party holds nearlyAll of the
// stake, if manyEqual parties or more all hold the same, or if over mostOmitted rows
// are left out for each party. No large chain's validators are like that.
const (
	nearlyAll   = 2.0 / 3
	manyEqual   = 4
	mostOmitted = 9
)

var (
	errTooManyRows  = refuse(ErrTooLarge, "has more than %d rows, which is the most that can be read: cut the file itself down to its largest parties", MaxParties)
	errTooManyCells = refuse(ErrTooLarge, "has more than %d columns or %d cells: keep only ids and stake", maxColumns, maxCells)
)
