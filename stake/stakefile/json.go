package stakefile

import (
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
	cells int
	err   error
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
		if isPlainStake(key.Str) || isNotStake(key.Str) || slices.Contains(totalKeys, squash(key.Str)) {
			known++
		}
		if size > maxLists {
			break
		}
	}
	name := path[strings.LastIndex(path, ".")+1:]
	meant := name == "" || isStakeLike(name) || slices.Contains(partyLists, squash(name)) || endsWithPath(path, s.opts.StakeField)
	switch {
	case size == 0:
	case v.IsArray() && first.IsObject():
		s.add(&s.lists, path, enclosing, v.ForEach)
	case v.IsArray() && meant:
		s.add(&s.maps, path, enclosing, v.ForEach)
	case v.IsObject() && 2*known < size && (scalars == 0 && size > 1 || meant && scalars == size && 2*numbers >= size):
		s.add(&s.maps, path, enclosing, v.ForEach)
	}
	if size > maxLists || v.IsArray() && size > 1 && path != "" {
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

// partyLists are names under which bare amounts are taken for stake.
var partyLists = strings.Fields("result data validators pools parties nodes accounts holders distribution")

// add keeps the rows as a table, if that could hold the stake.
func (s *search) add(to *[]list, path string, enclosing []gjson.Result, rows func(yield func(key, row gjson.Result) bool)) {
	t, err := s.flatten(path, rows)
	if err != nil {
		s.err = err
		return
	}
	if len(t.columns) == 0 || (s.opts.StakeField == "" || t.find(s.opts.StakeField) == nil) && len(t.stakeColumns(nil)) == 0 {
		return
	}
	s.cells += t.rows * len(t.columns)
	if *to = append(*to, list{t, enclosing}); len(*to) > maxLists {
		s.err = refuse(ErrAmbiguous, "has more than %d lists that could hold the stake: keep only the one that does", maxLists)
	}
}

// choose returns the one reading of the document.
func (s *search) choose(doc gjson.Result) (*page, error) {
	if s.err != nil {
		return nil, s.err
	}
	lists, opts := s.lists, s.opts
	if len(lists) == 0 || opts.StakeField != "" {
		lists = append(lists, s.maps...)
	}
	if len(lists) == 0 {
		if fault := doc.Get("error"); fault.Type != gjson.Null || doc.Get("code").Exists() && doc.Get("message").Exists() {
			return nil, refuse(ErrFormat, "is an error reply, not a list of validators: %s", quote(strings.Join(strings.Fields(fault.Raw+doc.Get("message").Raw), " ")))
		}
		return nil, refuse(ErrFormat, "has no list of objects with a stake-like field: name the field with --stake-field")
	}
	if field := opts.StakeField; field != "" {
		all := lists
		if lists = keep(all, func(l list) bool { return l.find(field) != nil }); len(lists) == 0 {
			lists, opts.StakeField = keep(all, func(l list) bool { return endsWithPath(l.path, field) }), ""
		}
		if len(lists) == 0 {
			return nil, refuse(ErrFormat, "has no field or list %s for --stake-field; it has %s", quote(field), describeLists(all))
		}
	}
	lists, err := knownShape(lists, s.opts.StakeField != "")
	if err != nil {
		return nil, err
	}
	var chosen *page
	for _, l := range lists {
		own := opts
		if own.StakeField == "" {
			own.StakeField = knownField(l.table)
		}
		p, err := l.page(own)
		if len(lists) > 1 && (err != nil || chosen != nil && !sameShares(chosen.amounts, p.amounts)) {
			return nil, refuse(ErrAmbiguous, "any of %s could be the stake, and they give different shares: choose with --stake-field", describeLists(lists))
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

func describeLists(lists []list) string {
	var names []string
	for _, l := range lists {
		for _, c := range l.stakeColumns(nil) {
			names = append(names, fmt.Sprintf("%s (%d rows)", quote(strings.Trim(l.path+"."+c.name, ".")), l.rows))
		}
	}
	return strings.Join(names[:min(len(names), 12)], ", ")
}
