package fsynctest

import (
	"errors"
	"fmt"
	"slices"

	"github.com/stakemesh/stakemesh/chain"
)

// CheckOrder checks on some chains that prefer is what [chain.Order] asks for: a
// strict weak order, in which a chain beats its own prefixes. The paper asks only
// for a strict partial order, under which a better chain can get stuck behind a
// party whose own is comparable to neither.
//
// Give it a few dozen chains in your own format, with forks, ties and the chains'
// prefixes among them. It looks at every triple.
func CheckOrder(prefer chain.Order, chains []chain.Chain) error {
	if prefer == nil {
		return errors.New("there is no order to check")
	}
	if len(chains) < 3 || slices.ContainsFunc(chains, chain.Chain.IsZero) {
		return errors.New("an order is checked on at least 3 chains, none of them the zero Chain")
	}
	better := make([][]bool, len(chains))
	for i, a := range chains {
		for _, b := range chains {
			better[i] = append(better[i], prefer(a, b))
		}
	}
	for i, a := range chains {
		for j, b := range chains {
			switch {
			case prefer(a, b) != better[i][j]:
				return fmt.Errorf("the order gave two answers for %v and %v", a, b)
			case better[i][j] && a.ID() == b.ID():
				return fmt.Errorf("%v is preferred to itself", a)
			case better[i][j] && better[j][i]:
				return fmt.Errorf("%v and %v are each preferred to the other", a, b)
			case !better[i][j] && a.Tip().Parent == b.ID() && a.Height() > b.Height():
				return fmt.Errorf("%v is not preferred to its prefix %v", a, b)
			}
		}
	}
	return checkTriples(better, chains)
}

// checkTriples checks that preference is transitive, and that ties are.
func checkTriples(better [][]bool, chains []chain.Chain) error {
	tie := func(i, j int) bool { return !better[i][j] && !better[j][i] }
	var tieErr error // the lesser flaw, so it is reported last
	for i, a := range chains {
		for j, b := range chains {
			for k, c := range chains {
				switch {
				case better[i][j] && better[j][k] && !better[i][k]:
					return fmt.Errorf("the order is not transitive: %v beats %v, which beats %v, but the first does not beat the last", a, b, c)
				case tieErr == nil && tie(i, j) && tie(j, k) && better[i][k]:
					tieErr = fmt.Errorf("the order's ties are not transitive: %v ties with %v, which ties with %v, but the first beats the last", a, b, c)
				}
			}
		}
	}
	return tieErr
}
