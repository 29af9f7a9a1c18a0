package main

import (
	"go/build"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestEveryEntryReachesEveryBook(t *testing.T) {
	var out strings.Builder
	require.NoError(t, run(t.Context(), &out))
	for _, name := range []string{"north", "east", "south", "west"} {
		require.Equal(t, 1, strings.Count(out.String(), "Greetings from the "+name), out.String())
	}
}

func TestExampleUsesOnlyThePublicAPIAndNoPraos(t *testing.T) {
	for _, dir := range []string{".", "book"} {
		pkg, err := build.ImportDir(dir, 0)
		require.NoError(t, err)
		require.Contains(t, pkg.Imports, "github.com/stakemesh/stakemesh/node")
		for _, path := range pkg.Imports {
			require.NotRegexp(t, "/internal/|/praos", path)
		}
	}
}
