package stakefile

import (
	"slices"

	"github.com/tidwall/gjson"
)

// knownShape narrows the lists of a reply that has several, where the chain's
// own rules say which holds the stake.
func knownShape(lists []list, asked bool) ([]list, error) {
	named := func(name string) []list {
		return keep(lists, func(l list) bool { return endsWithPath(l.path, name) })
	}

	// Solana's getVoteAccounts splits one set of validators in two.
	if current, late := named("current"), named("delinquent"); len(lists) == 2 && len(current) == 1 && len(late) == 1 {
		current[0].append(late[0].table)
		current[0].notes.count(late[0].rows, "delinquent validators, which still hold stake and are kept")
		return current, nil
	}

	// NEAR also lists the next epoch's validators, and proposals.
	if current := named("current_validators"); len(lists) > 1 && len(current) == 1 {
		current[0].notes.add("current_validators was used; --stake-field chooses another list")
		return current, nil
	}

	// On Aptos, those who are about to leave still vote, and those about to join do not.
	if active := named("active_validators"); len(active) == 1 && len(lists) > 1 && len(lists) == 1+len(named("pending_active"))+len(named("pending_inactive")) {
		for _, leaving := range named("pending_inactive") {
			active[0].append(leaving.table)
			active[0].notes.count(leaving.rows, "validators that leave after this epoch, which are kept")
		}
		for _, joining := range named("pending_active") {
			active[0].notes.omit(joining.rows, "validators that are not yet active")
		}
		return active, nil
	}

	// Any reply may list the validators that take part, and the others apart from them.
	if in := keep(lists, func(l list) bool { return slices.Contains(activeLists, squash(leaf(l.path))) }); len(in) == 1 {
		out := keep(lists, func(l list) bool { return isStatus(leaf(l.path)) && !isIn(leaf(l.path)) && !l.sharesIDs(in[0].table) })
		if len(lists) == 1+len(out) {
			for _, l := range out {
				in[0].notes.omit(l.rows, "validators in the list "+quote(leaf(l.path)))
			}
			return in, nil
		}
	}

	// A Cosmos genesis has many lists of amounts. The consensus's own list of
	// validators comes first, and the staking module's stands in for it. A chain that
	// has yet to start has neither, and creates its validators by transactions.
	if slices.ContainsFunc(lists[0].enclosing, isGenesis) && (!asked || len(lists) > 1) {
		if validators := named("validators"); len(validators) > 0 {
			return []list{slices.MinFunc(validators, func(a, b list) int { return len(a.path) - len(b.path) })}, nil
		}
		if created := named("gen_txs"); len(created) > 0 {
			return created, nil
		}
		if !asked {
			return nil, refuse(ErrFormat, "is a genesis file that lists no validators: export them from the running chain, or choose among %s with --stake-field", describeLists(lists))
		}
	}
	return lists, nil
}

// activeLists name a list of all the validators that take part.
var activeLists = []string{"active", "bonded", "elected", "consensus", "validating"}

func (t *table) sharesIDs(other *table) bool {
	ours, theirs := t.idColumn(nil), other.idColumn(nil)
	if ours == nil || theirs == nil {
		return false
	}
	listed := map[string]bool{}
	for _, id := range ours.cells {
		listed[id] = id != ""
	}
	return slices.ContainsFunc(theirs.cells, func(id string) bool { return listed[id] })
}

func isGenesis(object gjson.Result) bool {
	return hasKey(object, "genesistime") || hasKey(object, "appstate")
}

// addGenesisTransactions adds the list of validators that a Cosmos genesis creates, if any.
// The module is the object that lists its transactions.
func (s *search) addGenesisTransactions(module gjson.Result, path string, enclosing []gjson.Result) {
	transactions := module.Get("gen_txs")
	if !transactions.Exists() {
		transactions = module.Get("gentxs")
	}
	if !transactions.IsArray() {
		return
	}
	s.add(&s.lists, path+".gen_txs", enclosing, func(yield func(key, row gjson.Result) bool) {
		for _, tx := range transactions.ForEach {
			message := tx.Get("body.messages.0")
			if !message.Exists() {
				message = tx.Get("value.msg.0.value")
			}
			if !yield(gjson.Result{}, message) {
				return
			}
		}
	})
}

func hasKey(object gjson.Result, squashed string) bool {
	for key := range object.ForEach {
		if squash(key.Str) == squashed {
			return true
		}
	}
	return false
}

// knownField returns the column that holds stake in rows of a known kind, or nil.
func knownField(t *table) *column {
	// A slashed Cosmos validator has fewer tokens than delegator shares.
	if tokens := t.find("tokens"); tokens != nil && t.find("delegator_shares") != nil {
		return tokens
	}
	// Ethereum weighs a validator by its effective balance, which lags behind its balance.
	if effective := t.find("effective_balance"); effective != nil && len(t.parts()) == 0 &&
		!slices.ContainsFunc(t.stakeColumns(nil), func(c *column) bool { return c != effective && squash(leaf(c.name)) != "balance" }) {
		return effective
	}
	return nil
}

// append adds the rows of another JSON list.
func (t *table) append(other *table) {
	for _, c := range t.columns {
		if twin := other.find(c.name); twin != nil {
			c.cells = append(c.cells, twin.cells...)
			c.hasUnknown = c.hasUnknown || twin.hasUnknown
		} else {
			c.hasUnknown = true
		}
		c.cells = pad(c.cells, t.rows+other.rows)
	}
	place, rows := t.place, t.rows
	t.rows += other.rows
	t.place = func(row int) string {
		if row < rows {
			return place(row)
		}
		return other.place(row - rows)
	}
}
