package settlement

const (
	// maxWork is how many states one question may update, a few seconds' worth.
	// The work grows with the square of the depth, which has no bound as the
	// attacker nears the threshold. Past it the answer is extrapolated.
	maxWork = 1_500_000_000

	// maxReach is the longest head start of the attacker that is tracked. A law
	// that needs more is so near the threshold that blocks settle only after
	// millions of others.
	maxReach = 20_000

	// maxDepth is the greatest depth that can be asked for or extrapolated to.
	maxDepth = 1<<31 - 1

	// minRisk is the smallest risk that can be asked for. It leaves room in a
	// float64 for the states that are far less likely than the answer.
	minRisk = 1e-280
)
