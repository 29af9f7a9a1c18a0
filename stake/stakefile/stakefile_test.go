package stakefile

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func read(opts Options, texts ...string) (*Result, error) {
	var sources []Source
	for i, text := range texts {
		sources = append(sources, Source{fmt.Sprint("file", i+1), strings.NewReader(text)})
	}
	return Read(opts, sources...)
}

var madeUpID = regexp.MustCompile(`^#[\d.]+=`)

func parties(r *Result) string {
	var all []string
	for p := range r.Distribution.Len() {
		h := r.Distribution.Holder(p)
		entry := fmt.Sprintf("%s=%d", h.ID, h.Stake)
		if r.IDField == "" || h.ID != "#1" {
			entry = madeUpID.ReplaceAllString(entry, "")
		}
		all = append(all, entry)
	}
	return strings.Join(all, " ")
}

func gzipped(text string) string {
	var packed bytes.Buffer
	w, _ := gzip.NewWriterLevel(&packed, gzip.BestSpeed)
	_, _ = io.WriteString(w, text)
	_ = w.Close()
	return packed.String()
}

func TestEveryKnownFormIsRead(t *testing.T) {
	for _, c := range accepted {
		r, err := read(c.opts, c.text)
		if assert.NoError(t, err, c.name) {
			assert.Equal(t, c.want, parties(r), c.name)
			assert.Contains(t, strings.Join(r.Notes, "\n"), c.note, c.name)
		}
	}
}

func TestBadFilesAreRefusedWithTheirCause(t *testing.T) {
	for _, c := range refused {
		_, err := read(c.opts, c.text)
		if assert.ErrorIs(t, err, c.kind, "%q", c.text) {
			assert.ErrorContains(t, err, "file1: ")
			assert.ErrorContains(t, err, c.want, "%q", c.text)
		}
	}
}

func TestTotalIsExact(t *testing.T) {
	const text = "123456789012345678901234567890.25\n0.5\n1e-3\n"
	r, err := read(Options{}, text)
	require.NoError(t, err)
	require.Equal(t, "123456789012345678901234567890.751", r.Total)
	r, err = read(Options{Top: 1}, text)
	require.NoError(t, err)
	require.Equal(t, "123456789012345678901234567890.25", r.Total)
}

func TestPagesAreJoinedOnlyIfTheyMakeOneReply(t *testing.T) {
	page := func(tail string, ids ...string) string {
		return `{"v":[{"power":1,"id":"` + strings.Join(ids, `"},{"power":1,"id":"`) + `"}],` + tail + `}`
	}
	const total, more, last = `"total":4`, `"pagination":{"next_key":"x"}`, `"pagination":{"next_key":null}`
	for _, pages := range [][]string{
		{page(total, "c", "d"), page(total, "a", "b")},
		{page(more, "a", "b"), page(last, "c", "d")},
		{"id,stake\na,1\nb,1\n", gzipped("id,stake\nc,1\nd,1\n")},
	} {
		r, err := read(Options{}, pages...)
		require.NoError(t, err)
		require.Equal(t, "a=1 b=1 c=1 d=1", parties(r))
	}
	for want, pages := range map[string][]string{
		"holds 3 of 4":    {page(total, "a", "b"), page(total, "c")},
		"given twice":     {page(total, "a", "b"), page(total, "a", "b")},
		"on two pages":    {page(total, "a", "b"), page(total, "b", "c")},
		"points to more":  {page(more, "a"), page(more, "b")},
		"different units": {"id,lovelace\na,1\n", "id,share\nb,1\n"},
	} {
		_, err := read(Options{}, pages...)
		require.ErrorContains(t, err, want)
	}
}

func TestSizeIsCountedUnpacked(t *testing.T) {
	room := 1000
	_, err := readText(strings.NewReader(gzipped(strings.Repeat("1\n", 501))), &room, new(notes))
	require.ErrorIs(t, err, ErrTooLarge)
	_, err = readText(strings.NewReader(gzipped(strings.Repeat("1\n", 500))), &room, new(notes))
	require.NoError(t, err)
	require.Zero(t, room, "further pages share the limit")
}

func TestTooManyRowsAreRefused(t *testing.T) {
	_, err := read(Options{}, strings.Repeat("1\n", MaxParties+1))
	require.ErrorIs(t, err, ErrTooLarge)
}

func FuzzRead(f *testing.F) {
	for _, c := range accepted {
		f.Add(c.text, c.opts.StakeField, c.opts.IDField)
	}
	for _, c := range refused {
		f.Add(c.text, c.opts.StakeField, c.opts.IDField)
	}
	f.Add(gzipped("a,5\nb,3\n"), "", "")
	f.Fuzz(func(t *testing.T, text, stakeField, idField string) {
		opts := Options{StakeField: stakeField, IDField: idField}
		r, err := read(opts, text)
		if err != nil {
			known := []error{ErrFormat, ErrAmount, ErrAmbiguous, ErrPartial, ErrTooLarge}
			require.True(t, slices.ContainsFunc(known, func(kind error) bool { return errors.Is(err, kind) }), err)
			require.NotContains(t, err.Error(), "\x1b", "a message must not steer the terminal")
			return
		}
		require.NotContains(t, strings.Join(r.Notes, ""), "\x1b")
		again, err := read(opts, text)
		require.NoError(t, err)
		require.Equal(t, r, again)
	})
}

func TestACallWithNothingToReadIsRefused(t *testing.T) {
	_, err := Read(Options{})
	require.EqualError(t, err, "no stake file was given")
	_, err = Read(Options{}, Source{Name: "pools"})
	require.EqualError(t, err, "pools: has no reader")
}

// offered matches each value that a message offers for --stake-field.
var offered = regexp.MustCompile(`"[^"]+"|column (\d+)`)

// advice returns those values, from the part of a message that lists them.
func advice(err error) (values []string) {
	list := regexp.MustCompile(`(?:among|any of|one of) (.*)`).FindStringSubmatch(err.Error())
	if list == nil || !strings.Contains(err.Error(), "--stake-field") {
		return nil
	}
	for _, m := range offered.FindAllStringSubmatch(list[1], -1) {
		values = append(values, cmp.Or(m[1], strings.Trim(m[0], `"`)))
	}
	return values
}

func TestEveryFieldThatAMessageOffersCanBeRead(t *testing.T) {
	tried := 0
	for _, c := range refused {
		_, err := read(c.opts, c.text)
		if err == nil {
			continue
		}
		for _, value := range advice(err) {
			tried++
			_, err := read(Options{StakeField: value}, c.text)
			assert.NoError(t, err, "%q with %s", c.text, value)
		}
	}
	require.Greater(t, tried, 30)
}

func TestImplausibleResultsAreWarnedOf(t *testing.T) {
	for text, want := range map[string]string{
		"a,98\nb,1\nc,1\n": `one party, "a", holds 98%`,
		"a 900 Ash Node\nb 600 M Pool\nc 500\nd 400 x\n": `line 2: in "600 M"`,
		"a,5\na,3\n":                                "holds all the stake",
		"a,5\nb,5\nc,5\nd,5\n":                      "the same amount",
		"5\n3\n" + strings.Repeat("0\n", 20):        "20 of 22 rows",
		"id,stake,status\na,5,active\nb,4,dozing\n": `"dozing" were counted`,
	} {
		r, err := read(Options{}, text)
		require.NoError(t, err)
		require.Contains(t, strings.Join(r.Warnings, "\n"), want)
	}
	r, err := read(Options{Top: 1}, "a,5\nb,4\nc,0\n", "d,3\ne,0\n")
	require.NoError(t, err)
	require.Empty(t, r.Warnings, "the user asked for one party")
	require.Equal(t, []Omission{{"rows with zero stake", 2}, {"smaller parties with 58.3% of the stake", 2}}, r.LeftOut)
}

func TestRowThatMayBeNoActivePartyIsCountedWithAWarning(t *testing.T) {
	for text, want := range map[string]string{
		"id,stake,eligible\na,5,true\nb,4,false\n":                                     `"eligible"`,
		`[{"id":"a","stake":5,"jailedFrom":null},{"id":"b","stake":4,"jailedFrom":7}]`: `"jailedFrom"`,
		"id,stake,jailFlags\na,5,0x0\nb,4,0x1\n":                                       `"jailFlags"`,
		"id,stake,retired_epoch\na,5,\nb,4,402\n":                                      `"retired_epoch"`,
		"id,stake,jailed\na,5,\nb,4,x\n":                                               `is "x" were counted`,
		"id,stake,standing\na,5,active\nb,4,jailed\n":                                  `"standing"`,
		`[{"id":"a","stake":5,"status":"ACTIVE"},{"id":"b","stake":4}]`:                `is "" were counted`,
		"id,stake,active\na,5,true\nb,4,\nc,4,false\n":                                 `is "" were counted`,
		"id,stake,delegators\na,5,70\nb,4,90\n":                                        `pass --stake-field "stake+delegators"`,
		"id,stake\na,5\nAverage,4\n":                                                   "if it sums up the table",
		`[{"id":"a","stake":5,"active":true},{"id":"b","stake":4,"active":null}]`:      `is "" were counted`,
		"id,stake,status\na,5,\nb,4,delinquent\n":                                      "",
		"id,stake,status,mev\na,5,active,active\nb,4,active,disabled\n":                "",
		"id,stake,jailed\na,5,-\nb,4,false\n":                                          "",
		"id,stake\na,5\nOthers,4\n":                                                    "may stand for many parties",
		"id,stake,eligible\na,5,true\nb,4,true\n":                                      "",
		"id,stake,status,active\na,5,0x0,true\nb,4,0x0,true\nc,4,0x1,false\n":          "",
	} {
		r, err := read(Options{}, text)
		require.NoError(t, err)
		require.Equal(t, 2, r.Distribution.Len(), text)
		if want == "" {
			require.Empty(t, r.Warnings, text)
		} else {
			require.Contains(t, strings.Join(r.Warnings, "\n"), want, text)
		}
	}
}
