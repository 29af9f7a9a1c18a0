package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func runAgree(t *testing.T, args string) (code int, stdout, stderr string) {
	var out, errs strings.Builder
	code = run(t.Context(), strings.Fields("agree "+args), nil, &out, &errs)
	return code, out.String(), errs.String()
}

func TestAgreeEndsInAVerdictAndItsExitCode(t *testing.T) {
	code, out, _ := runAgree(t, "")
	assert.Equal(t, exitOK, code)
	assert.Contains(t, out, "held in 20 of 20 runs")

	code, out, _ = runAgree(t, "--protocol echo --adversary collude")
	assert.Equal(t, exitFailed, code)
	assert.Contains(t, out, "Violated in 20 of 20 runs: agreement in 20")

	code, _, note := runAgree(t, "--protocol crusader-it --adversary isolate --parties 10")
	assert.Equal(t, exitOK, code)
	assert.Contains(t, note, "more than its 3 corruptions")
}

func TestAgreeRepeatsARunFromItsSeed(t *testing.T) {
	const args = "--protocol ba-half --adversary last-moment --parties 6 --faulty 3 --unsafe --json"
	_, out, _ := runAgree(t, args+" --runs 100")
	_, again, _ := runAgree(t, args+" --runs 100")
	_, other, _ := runAgree(t, args+" --runs 100 --seed 2")
	assert.Equal(t, out, again)
	assert.NotEqual(t, out, other)

	var report struct {
		Runs, Violations int
		Messages         float64 `json:"mean_messages"`
		Rounds           float64 `json:"mean_rounds"`
		Seed             string  `json:"violation_seed"`
	}
	require.NoError(t, json.Unmarshal([]byte(out), &report))
	assert.True(t, report.Runs == 100 && report.Violations > 0 && report.Messages > 0 && report.Rounds > 0, out)
	code, _, _ := runAgree(t, args+" --runs 1 --seed "+report.Seed)
	assert.Equal(t, exitFailed, code)
}

func TestAgreeNamesWhatIsWrongWithItsInput(t *testing.T) {
	for args, cause := range map[string]string{
		"--protocol paxos":                          `no protocol "paxos"; choose from echo,`,
		"--adversary nobody":                        `no adversary "nobody"`,
		"--protocol ba-half --parties 6 --faulty 3": "needs n > 2f; pass --unsafe",
		"--parties 0":                               "--parties must be above 0",
		"--parties -3":                              "-3 parties",
		"--faulty -1":                               "-1 faulty",
		"--faulty 16":                               "16 faulty of 16",
		"--runs -1":                                 "-1 runs",
		"--protocol crusader-consensus --parties 1000":  "1 to 300",
		"--protocol ba-half-committee --failure 0.9":    "failure probability of 0.9",
		"--protocol ba-half-committee --committee -1":   "a committee of -1",
		"--protocol ba-third-committee --iterations -1": "-1 iterations",
		"--committee 5":     "has no committee",
		"--victims 2":       "no number of victims",
		"--crypto quantum":  "want ideal or real",
		"--corruption some": "want static",
	} {
		code, out, message := runAgree(t, args)
		assert.Equal(t, exitBadInput, code, args)
		assert.Empty(t, out, args)
		assert.Contains(t, message, cause, args)
	}
}

func TestAgreeSaysWhenAChanceOfFailureIsIdle(t *testing.T) {
	code, _, notes := runAgree(t, "--runs 1 --failure 0.01")
	assert.Equal(t, exitOK, code)
	assert.Contains(t, notes, "--failure has no effect")
}
