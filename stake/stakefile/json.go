package stakefile

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// A title such as "[Mainnet]" is no JSON.
var jsonStart = regexp.MustCompile(`^\s*(\{|\[\s*([-\d"{\[\]]|null|$))`)

func looksLikeJSON(text string) bool { return jsonStart.MatchString(text) }

// readJSON reads one document, several pages one after the other, or one row a line.
func readJSON(text string, opts Options) ([]*page, error) {
	var values []gjson.Result
	for dec := json.NewDecoder(strings.NewReader(text)); ; {
		var raw json.RawMessage
		err := dec.Decode(&raw)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, syntaxError(text, int(dec.InputOffset()), err)
		}
		if len(values) == MaxParties {
			return nil, errTooManyRows
		}
		start := int(dec.InputOffset()) - len(raw)
		value := gjson.Parse(text[start : start+len(raw)])
		value.Index = start
		values = append(values, value)
	}

	if len(values) > 1 {
		s := search{text: text, opts: opts}
		if s.visit(values[0], "", nil, 0); len(s.lists) == 0 {
			s.maps = nil
			s.add(&s.lists, "", nil, func(yield func(key, row gjson.Result) bool) {
				for _, row := range values {
					if !yield(gjson.Result{}, row) {
						return
					}
				}
			})
			p, err := s.choose(values[0])
			return []*page{p}, err
		}
	}
	if len(values) > maxPages {
		return nil, refuse(ErrTooLarge, "holds more than %d JSON documents", maxPages)
	}
	pages := make([]*page, len(values))
	for i, value := range values {
		s := search{text: text, opts: opts}
		s.visit(value, "", nil, 0)
		var err error
		if pages[i], err = s.choose(value); err != nil {
			return nil, err
		}
	}
	return pages, nil
}

// syntaxError places the fault in the value that starts at offset.
func syntaxError(text string, offset int, err error) error {
	var syntax *json.SyntaxError
	if !errors.Is(err, io.ErrUnexpectedEOF) && errors.As(json.Unmarshal([]byte(text[offset:]), new(json.RawMessage)), &syntax) {
		before := text[:offset+max(int(syntax.Offset)-1, 0)]
		column := 1 + utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:]) // a reply is often one line
		return refuse(ErrFormat, "line %d, column %d: is not valid JSON: %v", lineAt(text, len(before)), column, syntax)
	}
	return refuse(ErrFormat, "line %d: the JSON ends early: the file was cut short", lineAt(text, len(strings.TrimSpace(text))))
}

// list is a table found in a document, with the objects around it.
type list struct {
	*table
	enclosing []gjson.Result
}

// search finds the tables of one document that could be meant.
type search struct {
	text  string
	opts  Options
	lists []list
	maps  []list // objects keyed by party, which count only if there is no list
	// numeric names the fields with numbers in lists that have no stake, for a message.
	numeric []string
	cells   int
	err     error
}

func (s *search) visit(v gjson.Result, path string, enclosing []gjson.Result, depth int) {
	if depth > maxDepth || s.err != nil || !v.IsArray() && !v.IsObject() {
		return
	}
	var size, scalars, numbers, known int
	var first gjson.Result
	for key, child := range v.ForEach {
		if size++; size == 1 {
			first = child
		}
		if cell, ok := scalar(child); ok {
			if scalars++; isAmount(cell) {
				numbers++
			}
		}
		if m := meaningOf(key.Str); isPlainStake(key.Str) || m == notStake || m.isPart() || slices.Contains(totalKeys, squash(key.Str)) {
			known++
		}
		if size > maxLists {
			break
		}
	}
	if path == "" && v.IsArray() && size == 2 && scalars == 1 && v.Get("1.0").IsArray() {
		s.add(&s.maps, path, enclosing, v.Get("1").ForEach) // a total, and then the list
		return
	}
	if endsWithPath(path, "app_state.genutil") {
		s.addGenesisTransactions(v, path, enclosing)
		return
	}
	name := leaf(path)
	meant := name == "" || namesStake(name) || slices.Contains(partyLists, squash(name)) || endsWithPath(path, s.opts.StakeField)
	switch {
	case size == 0, v.IsArray() && isCoin(first): // coins are no parties
	case v.IsArray() && first.IsObject():
		s.add(&s.lists, path, enclosing, v.ForEach)
	case v.IsArray() && meant:
		s.add(&s.maps, path, enclosing, v.ForEach)
	case v.IsObject() && 2*known < size && (scalars == 0 && size > 1 || meant && scalars == size && 2*numbers >= size):
		s.add(&s.maps, path, enclosing, v.ForEach)
	}
	if size > maxLists || v.IsArray() && size > 1 && path != "" && (size > maxEras || !listsValidators(first)) {
		return // these are rows, not wrappers around a list
	}
	if v.IsObject() {
		enclosing = append(slices.Clip(enclosing), v)
	} else if n := len(s.lists); size > 1 && n > 0 && s.lists[n-1].path == path {
		return
	}
	for key, child := range v.ForEach {
		s.visit(child, strings.TrimPrefix(path+"."+key.String(), "."), enclosing, depth+1)
	}
}

// listsValidators reports whether a row has a list of validators of its own, as an era has.
func listsValidators(row gjson.Result) bool {
	for key, value := range row.ForEach {
		if value.IsArray() && strings.HasPrefix(squash(key.Str), "validator") {
			return true
		}
	}
	return false
}

// partyLists are names under which bare amounts are taken for stake.
var partyLists = strings.Fields("result data validators pools parties nodes accounts holders distribution")

// add keeps the rows as a table, if that could hold the stake.
func (s *search) add(to *[]list, path string, enclosing []gjson.Result, rows func(yield func(key, row gjson.Result) bool)) {
	t, err := s.flatten(path, rows)
	if err != nil {
		s.err = err
		return
	}
	if !s.couldHoldStake(t) {
		if to == &s.lists || t.rows > 1 {
			for _, c := range t.where((*column).holdsAmounts) {
				s.numeric = append(s.numeric, t.fullName(c))
			}
			for _, name := range t.dropped {
				s.numeric = append(s.numeric, strings.TrimPrefix(path+"."+name, "."))
			}
			s.numeric = s.numeric[:min(len(s.numeric), maxColumns)]
		}
		return
	}
	s.cells += t.rows * len(t.columns)
	if *to = append(*to, list{t, enclosing}); len(*to) > maxLists {
		s.err = refuse(ErrAmbiguous, "has more than %d lists that could hold the stake: keep only the one that does", maxLists)
	}
}

func (s *search) couldHoldStake(t *table) bool {
	if field := s.opts.StakeField; len(t.columns) == 0 || field != "" && t.has(field) {
		return len(t.columns) > 0
	}
	asked := endsWithPath(t.path, s.opts.StakeField)
	return (asked || !termWords.has(leaf(t.path))) && len(t.stakeColumns(nil))+len(t.parts()) > 0
}

// fullName returns the value of --stake-field that names a column and its list.
func (t *table) fullName(c *column) string {
	if c.name == "" {
		return cmp.Or(t.path, t.option(c))
	}
	return strings.TrimPrefix(t.path+"."+c.name, ".")
}

// choose returns the one reading of the document.
func (s *search) choose(doc gjson.Result) (*page, error) {
	if s.err != nil {
		return nil, s.err
	}
	lists, opts := s.lists, s.opts
	if len(lists) == 0 || opts.StakeField != "" && !slices.ContainsFunc(lists, func(l list) bool { return l.has(opts.StakeField) }) {
		lists = append(lists, s.maps...)
	}
	if len(lists) == 0 {
		if fault := doc.Get("error"); fault.Type != gjson.Null || doc.Get("code").Exists() && doc.Get("message").Exists() {
			return nil, refuse(ErrFormat, "is an error reply, not a list of validators: %s", quote(strings.Join(strings.Fields(fault.Raw+doc.Get("message").Raw), " ")))
		}
		return nil, noField(s.numeric)
	}
	if field := opts.StakeField; field != "" {
		all := lists
		if lists = keep(all, func(l list) bool { return l.has(field) }); len(lists) == 0 {
			lists, opts.StakeField = keep(all, func(l list) bool { return endsWithPath(l.path, field) }), ""
		}
		if len(lists) == 0 {
			return nil, refuse(ErrFormat, "has no field or list %s for --stake-field; it has %s", quote(field), describeLists(all, s.numeric...))
		}
		// A whole path names one list, even if the path of another ends in it.
		if exact := keep(lists, func(l list) bool { return l.path == field || strings.HasPrefix(field, l.path+".") }); len(exact) == 1 {
			lists = exact
		}
	}
	lists, err := knownShape(lists, s.opts.StakeField != "")
	if err != nil {
		return nil, err
	}
	var chosen *page
	for _, l := range lists {
		p, err := l.page(opts)
		if name := leaf(l.path); err == nil && s.opts.StakeField == "" && meaningOf(name).isPart() {
			err = refuse(ErrAmbiguous, "%s is only a part of the stake: if it is meant, choose with --stake-field among %s", quote(name), describeLists(lists))
		}
		if len(lists) > 1 && (err != nil || chosen != nil && !chosen.agrees(p)) {
			return nil, refuse(ErrAmbiguous, "any of %s could be the stake, and they give different shares: choose with --stake-field", describeAsked(lists, opts.StakeField))
		}
		if err != nil {
			return nil, err
		}
		if chosen == nil {
			chosen, p.paging = p, readPaging(l.enclosing, p)
		}
	}
	return chosen, nil
}

func keep(lists []list, test func(list) bool) []list {
	return slices.DeleteFunc(slices.Clone(lists), func(l list) bool { return !test(l) })
}

// describeLists names the fields of lists that could be the stake, and then others.
func describeLists(lists []list, others ...string) string {
	var names []string
	for _, l := range lists {
		for _, c := range slices.Concat(l.stakeColumns(nil), l.parts()) {
			names = append(names, fmt.Sprintf("%s (%d rows)", quotePath(l.fullName(c)), l.rows))
		}
	}
	return listOf(append(names, quoteAll(others)...))
}

// describeAsked names in full a field that several lists have.
func describeAsked(lists []list, field string) string {
	if field == "" {
		return describeLists(lists)
	}
	var names []string
	for _, l := range lists {
		terms := l.terms(field)
		terms[0] = l.fullName(l.find(terms[0]))
		names = append(names, fmt.Sprintf("%s (%d rows)", quotePath(strings.Join(terms, "+")), l.rows))
	}
	return listOf(names)
}
