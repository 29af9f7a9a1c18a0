package cometbft

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/stakemesh/stakemesh/fvrf/ecvrf"
	"github.com/stakemesh/stakemesh/stake"
)

func validator(i int, power int64) *types.Validator {
	return types.NewValidator(ed25519.GenPrivKeyFromSecret(fmt.Append(nil, "validator", i)).PubKey(), power)
}

// entry lists a node for a validator, with a ticket key. Each is named by a number.
func entry(t testing.TB, v, node, ticket int, from int64) Entry {
	nodeKey := &p2p.NodeKey{PrivKey: ed25519.GenPrivKeyFromSecret(fmt.Append(nil, "node", node))}
	e, err := NewEntry(validator(v, 1).Address, "relay.example:26656", nodeKey, ecvrf.Suite{}.NewKey([32]byte{byte(ticket)}))
	require.NoError(t, err)
	e.FromHeight = from
	return e
}

func sample(t testing.TB, name string) []byte {
	data, err := os.ReadFile(filepath.Join("testdata", "v1", name))
	require.NoError(t, err)
	return data
}

func TestFilesOfVersion1Open(t *testing.T) {
	entries, err := File("testdata/v1/directory.jsonl").Entries(t.Context(), nil)
	require.NoError(t, err)
	require.Len(t, entries, 2)
	assert.Equal(t, "9e7846f727d1cab484a85eb4f91f027016f3b83d@sentry.example.com:26656", entries[0].relay().Address)
	assert.EqualValues(t, 5000, entries[1].FromHeight)

	path := filepath.Join(t.TempDir(), TicketKeyFile)
	require.NoError(t, os.WriteFile(path, sample(t, TicketKeyFile), 0o600))
	key, err := LoadTicketKey(path)
	require.NoError(t, err)
	assert.EqualValues(t, entries[0].TicketKey, key.Public())
}

func TestDirectoryIsReadAsEditorsSaveIt(t *testing.T) {
	text := sample(t, "directory.jsonl")
	want, err := ParseEntries(text)
	require.NoError(t, err)
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(text)
	require.NoError(t, err)
	for name, variant := range map[string][]byte{
		"UTF-16":   utf16,
		"BOM":      append([]byte("\ufeff"), text...),
		"CRLF":     bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n\r\n")),
		"indented": bytes.ReplaceAll(text, []byte(`,"`), []byte(",\n  \"")),
	} {
		got, err := ParseEntries(variant)
		assert.NoError(t, err, name)
		assert.Equal(t, want, got, name)
	}
}

func TestBadEntryIsRefusedWithItsLineAndCause(t *testing.T) {
	good, other := entry(t, 0, 0, 0, 0), entry(t, 1, 1, 1, 0)
	line := func(change func(*Entry)) string {
		e := good
		change(&e)
		text, err := json.Marshal(e)
		require.NoError(t, err)
		return string(text)
	}
	first := line(func(*Entry) {})
	for _, c := range [][2]string{
		{line(func(e *Entry) { e.Version = 2 }), "version 2"},
		{line(func(e *Entry) { e.Validator = e.Validator[1:] }), "38 hex digits"},
		{line(func(e *Entry) { e.FromHeight = -1 }), "negative"},
		{line(func(e *Entry) { e.Address = "0.0.0.0:26656" }), "cannot be dialled"},
		{line(func(e *Entry) { e.Address = "tcp://host:26656" }), "cannot be dialled"},
		{line(func(e *Entry) { e.Address = "id@host:26656" }), "cannot be dialled"},
		{line(func(e *Entry) { e.Address = "host:0" }), "cannot be dialled"},
		{line(func(e *Entry) { e.Address = "other:26656" }), "node_signature"},
		{line(func(e *Entry) { e.Validator = other.Validator }), "node_signature"},
		{line(func(e *Entry) { e.NodeKey = other.NodeKey }), "node_signature"},
		{line(func(e *Entry) { e.NodeKey = nil }), "node_key"},
		{line(func(e *Entry) { e.TicketProof = other.TicketProof }), "ticket_proof"},
		{line(func(e *Entry) { e.TicketProof = nil }), "ticket_proof"},
		{strings.Replace(first, "from_height", "form_height", 1), "form_height"},
		{first[:100], "not an entry"},
		{"[" + first + "]", "no list"},
	} {
		_, err := ParseEntries([]byte(first + "\n\n" + c[0]))
		assert.ErrorContains(t, err, "line 3: ")
		assert.ErrorContains(t, err, c[1])
	}
	_, err := ParseEntries([]byte("\n"))
	assert.ErrorContains(t, err, "no entry")
}

func TestEntryWithoutAKeyIsRefused(t *testing.T) {
	_, err := NewEntry(validator(0, 1).Address, "127.0.0.1:1", nil, nil)
	require.ErrorContains(t, err, "needs a node key and a ticket key")
}

func FuzzParseEntries(f *testing.F) {
	f.Add(sample(f, "directory.jsonl"))
	f.Fuzz(func(t *testing.T, data []byte) {
		entries, _ := ParseEntries(data)
		for _, e := range entries {
			require.NoError(t, e.Check())
		}
	})
}

func TestTicketKeyIsNeverOverwrittenNorUsedWhenDamagedOrExposed(t *testing.T) {
	folder := t.TempDir()
	path := filepath.Join(folder, TicketKeyFile)
	for _, name := range []string{TicketKeyFile, "ticket_key_2.json", "other.json"} {
		_, err := CreateTicketKey(filepath.Join(folder, name))
		require.NoError(t, err)
	}
	_, err := CreateTicketKey(path)
	assert.ErrorIs(t, err, os.ErrExist)
	keys, err := loadTicketKeys(folder)
	require.NoError(t, err)
	assert.Len(t, keys, 2)

	text := sample(t, TicketKeyFile)
	secret := text[len(text)-10 : len(text)-3]
	require.NoError(t, os.WriteFile(path, bytes.Replace(text, secret, []byte("0000000"), 1), 0o600))
	_, err = loadTicketKeys(folder)
	assert.ErrorContains(t, err, "damaged")

	if runtime.GOOS != "windows" {
		require.NoError(t, os.Chmod(path, 0o644))
		_, err = LoadTicketKey(path)
		assert.ErrorContains(t, err, "chmod 600")
	}
}

func TestEntriesOfOneHeightReplaceEarlierOnes(t *testing.T) {
	entries := []Entry{entry(t, 0, 0, 0, 10), entry(t, 0, 1, 1, 20), entry(t, 0, 2, 1, 20), entry(t, 0, 2, 1, 20)}
	for height, want := range map[int64][]Entry{9: nil, 10: entries[:1], 19: entries[:1], 20: entries[1:3]} {
		index, problems := snapshot{height, []*types.Validator{validator(0, 5)}}.index(entries, stake.Seed{})
		if want == nil {
			assert.Equal(t, []error{errNobodyListed}, problems)
			continue
		}
		assert.Empty(t, problems)
		assert.Len(t, index.Party(0).Relays, len(want))
		for _, e := range want {
			assert.Contains(t, index.Party(0).Relays, e.relay())
		}
	}
}

func TestConflictingEntriesAreLeftOutWhateverTheirOrder(t *testing.T) {
	s := snapshot{1, []*types.Validator{validator(0, 9), validator(1, 8), validator(2, 7), validator(3, 6), validator(4, 5)}}
	entries := []Entry{
		entry(t, 0, 0, 0, 0),
		entry(t, 1, 0, 1, 0),                       // validator 0's node
		entry(t, 2, 2, 0, 0),                       // validator 0's ticket key
		entry(t, 3, 3, 3, 0), entry(t, 3, 4, 4, 0), // two ticket keys
		entry(t, 9, 9, 9, 0), // no validator
	}
	for node := range stake.MaxRelays + 1 {
		entries = append(entries, entry(t, 4, 100+node, 5, 0))
	}
	index, problems := s.index(entries, stake.Seed{})
	assert.Len(t, problems, 4)
	assert.EqualValues(t, 9+6+5, index.Distribution().Total())
	slices.Reverse(entries)
	again, _ := s.index(entries, stake.Seed{})
	assert.Equal(t, index.Digest(), again.Digest())
}
