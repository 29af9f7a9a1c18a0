package agreement

import "errors"

// Why a run cannot start.
var (
	ErrInvalid    = errors.New("invalid setup")
	ErrResilience = errors.New("outside the protocol's resilience")
	ErrValue      = errors.New("a value that the protocol cannot carry")
)

// Why a message is refused, as [Env.Refused] is told.
var (
	ErrMalformed      = errors.New("malformed message")
	ErrWrongInstance  = errors.New("a message of another instance")
	ErrWrongRound     = errors.New("a message of another round")
	ErrUnexpected     = errors.New("a message that this party may not send now")
	ErrBadProof       = errors.New("a signature or proof of eligibility does not verify")
	ErrRepeatedSigner = errors.New("a party is counted twice")
	ErrBadCertificate = errors.New("malformed certificate")
)

// Why a run on a [Mesh] ends without a decision.
var (
	ErrUndecided   = errors.New("no decision by the protocol's last round")
	ErrMissedRound = errors.New("this party missed a round, so it counts as faulty")
	ErrClosed      = errors.New("the mesh is closed")
)

// ErrPoolFull reports that a [Replica] holds as many waiting transactions as
// it can. Submit again after its next turn as leader.
var ErrPoolFull = errors.New("too many transactions are waiting")
