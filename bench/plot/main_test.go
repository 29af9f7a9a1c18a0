package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCurvesAreDrawnAndABadLineIsNamed(t *testing.T) {
	const curves = "side,stake_percent,ms\nstakemesh,1,10\nstakemesh,100,300\n"
	path := filepath.Join(t.TempDir(), "curve.csv")
	require.NoError(t, os.WriteFile(path, []byte(curves), 0o600))
	var svg strings.Builder
	require.NoError(t, run([]string{"<88 KiB>", path}, &svg))
	require.Contains(t, svg.String(), "&lt;88 KiB&gt;")
	require.Contains(t, svg.String(), "stroke:#0072B2")

	require.NoError(t, os.WriteFile(path, []byte(curves+"floor,1,soon\n"), 0o600))
	require.ErrorContains(t, run([]string{"title", path}, io.Discard), "line 4")
}
