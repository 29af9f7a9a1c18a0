package examples_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const snippetImports = `package main

import (
	"context"
	"crypto"
	"log"

	"github.com/stakemesh/stakemesh/fvrf"
	"github.com/stakemesh/stakemesh/node"
)

`

func TestReadmeSnippetIsShortAndRuns(t *testing.T) {
	readme, err := os.ReadFile("../README.md")
	require.NoError(t, err)
	match := regexp.MustCompile("(?s)## Embed it\r?\n.*?```go\r?\n(.*?)```").FindSubmatch(readme)
	require.NotNil(t, match, "the README has no Go code under '## Embed it'")
	snippet := string(match[1])
	require.LessOrEqual(t, strings.Count(snippet, "\n"), 30)

	// An overlay adds the snippet to the program without writing into the checkout.
	dir := t.TempDir()
	source, overlay := filepath.Join(dir, "snippet.go"), filepath.Join(dir, "overlay.json")
	place, err := filepath.Abs("testdata/readme/snippet.go")
	require.NoError(t, err)
	replace, err := json.Marshal(map[string]map[string]string{"Replace": {place: source}})
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(source, []byte(snippetImports+snippet), 0o600))
	require.NoError(t, os.WriteFile(overlay, replace, 0o600))

	out, err := exec.CommandContext(t.Context(), "go", "run", "-overlay", overlay, "./testdata/readme").CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Contains(t, string(out), "every party adopted another's block")
}

func TestEmbedderLinksNeitherPebbleNorPrometheusNorPraos(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "./guestbook").CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Contains(t, string(out), "stakemesh/node\n")
	require.NotRegexp(t, "pebble|prometheus|stakemesh/praos", string(out))
}
