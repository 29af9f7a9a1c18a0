package stakefile

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// paging is what a reply says about its other pages.
type paging struct {
	expected int    // rows on all pages, if it says
	pages    int    // how many there are, if it says
	more     bool   // it points to a next page
	last     bool   // it has a place for such a pointer, and none there
	earlier  bool   // it says that pages come before it
	height   string // the block that it describes
}

var (
	pagingObjects = strings.Fields("pagination paging pageinfo page meta metadata links")
	totalKeys     = strings.Fields("total totalcount totalitems totalresults totalrecords count")
	nextKeys      = strings.Fields("next nextkey nextcursor nextpage nextpagetoken nexttoken hasnextpage hasnext hasmore more")
	earlierKeys   = strings.Fields("haspreviouspage hasprevious hasprev offset")
)

// readPaging looks through the objects that enclose a page's list.
func readPaging(enclosing []gjson.Result, p *page) (found paging) {
	sum := 0.0
	for _, a := range p.amounts {
		sum += a.float()
	}
	denied := false // "hasNextPage": false outweighs a cursor
	var scan func(object gjson.Result, nested bool)
	scan = func(object gjson.Result, nested bool) {
		for key, value := range object.ForEach {
			switch name := squash(key.Str); {
			case value.IsObject():
				if !nested && (slices.Contains(pagingObjects, name) || hasKey(value, "total") && (hasKey(value, "limit") || hasKey(value, "offset"))) {
					scan(value, true)
				}
			case value.IsArray():
			case slices.Contains(totalKeys, name):
				// A bare "total" may also be the total stake.
				n, err := strconv.Atoi(value.String())
				if isStake := name == "total" && !nested && (n > MaxParties || math.Abs(float64(n)-sum) < 1 && !hasKey(object, "count")); err == nil && !isStake {
					found.expected = max(found.expected, n)
				}
			case slices.Contains(nextKeys, name):
				found.last = true
				found.more = found.more || value.String() != "" && value.String() != "0"
				denied = denied || value.Type == gjson.False
			case slices.Contains(earlierKeys, name):
				found.earlier = found.earlier || value.Bool() || value.Int() > 0
			case name == "totalpages" || name == "pagecount":
				found.pages = int(value.Int())
			case name == "blockheight":
				found.height = value.String()
			}
		}
	}
	for _, object := range enclosing {
		scan(object, false)
	}
	found.more = found.more && !denied
	found.last = found.last && !found.more
	return found
}

// checkPages refuses pages that do not make up one whole reply.
func checkPages(pages []*page, n *notes) error {
	var all paging
	listed := 0
	seen := map[string]*page{}
	for i, p := range pages {
		field := func(p *page) string { return squash(leaf(p.stakeField)) }
		if first := pages[0]; field(p) != field(first) && namesStake(leaf(p.stakeField)) && namesStake(leaf(first.stakeField)) {
			return refuse(ErrAmbiguous, "%s and %s may be in different units: join only pages of one reply", quote(first.stakeField), quote(p.stakeField))
		}
		if all.height != "" && p.paging.height != "" && p.paging.height != all.height {
			n.add("the pages describe different blocks, %s and %s", quote(all.height), quote(p.paging.height))
		}
		for _, earlier := range pages[:i] {
			if len(p.amounts) > 0 && slices.Equal(p.ids, earlier.ids) && slices.Equal(p.amounts, earlier.amounts) {
				return refuse(ErrPartial, "the same page is given twice: pass every page once")
			}
		}
		for _, id := range p.ids {
			if len(pages) == 1 || id == "" || p.paging == (paging{}) {
				continue
			}
			if other := seen[id]; other != nil && other != p {
				return refuse(ErrPartial, "%s is on two pages: fetch all pages at one height, and pass each once", quote(id))
			}
			seen[id] = p
		}
		listed += p.listed
		all.expected, all.pages, all.height = max(all.expected, p.paging.expected), max(all.pages, p.paging.pages), max(all.height, p.paging.height)
		all.more, all.last = all.more || p.paging.more, all.last || p.paging.last
	}
	advice := "this is one page of a reply; pass every page with --stake"
	if len(pages) > 1 {
		advice = "pages of the reply are missing; pass every page with --stake"
	}
	switch {
	case listed < all.expected:
		return refuse(ErrPartial, "holds %d of %d validators: %s", listed, all.expected, advice)
	case len(pages) < all.pages:
		return refuse(ErrPartial, "holds %d of %d pages: %s", len(pages), all.pages, advice)
	case !slices.ContainsFunc(pages, func(p *page) bool { return !p.paging.earlier }) && all.expected == 0:
		return refuse(ErrPartial, "holds %d validators and follows an earlier page: %s", listed, advice)
	case all.more && !all.last && all.expected <= pages[0].listed:
		return refuse(ErrPartial, "holds %d validators and points to more, without saying how many: %s", listed, advice)
	case all.more && all.expected <= pages[0].listed:
		n.count(len(pages), "pages joined, which give no total to show that none is missing")
	case len(pages) > 1:
		n.count(len(pages), "pages joined")
	}
	return nil
}
