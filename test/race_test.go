package test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"mayday/internal/base/testenv"
)

// failOnDataRace returns a value for GORACE. The test fails if a process that has it reports a race before the test ends.
// The detector writes a report at once, while its exit status is lost when the process is killed.
func failOnDataRace(t testing.TB) string {
	dir := t.TempDir()
	t.Cleanup(func() {
		reports, err := os.ReadDir(dir)
		if err != nil {
			t.Error(err)
		}
		for _, report := range reports {
			text, _ := os.ReadFile(filepath.Join(dir, report.Name()))
			t.Errorf("a process that the test started has a data race:\n%s", text)
		}
	})
	return `atexit_sleep_ms=0 log_path="` + filepath.Join(dir, "race") + `"`
}

// The check fails a test, so this one runs itself again, with testdata/racy in place of the program, and reads the result.
func TestADataRaceFailsTheTestEvenIfItsProcessIsKilled(t *testing.T) {
	if isRerun() {
		// The comma is here because it would end an unquoted path in GORACE.
		t.Run("server, killed", func(t *testing.T) {
			if status := serve(t, "").stop(syscall.SIGKILL); status != -1 {
				t.Errorf("it was not killed, but ended with %d", status)
			}
		})
		t.Run("script", func(t *testing.T) {
			params := scriptParams(t)
			params.Dir = "testdata/racy"
			testscript.Run(t, params)
		})
		return
	}
	t.Parallel()
	testenv.Tool(t, "gcc", "gcc") // which the race detector needs
	racy, clean := filepath.Join(t.TempDir(), "racy", "mayday"), filepath.Join(t.TempDir(), "mayday")
	if err := errors.Join(build(racy, "./testdata/racy", true), os.Link(racy, clean)); err != nil {
		t.Fatal(err)
	}

	out, err := rerun(t, racy, racy).CombinedOutput()
	for _, want := range []string{"--- FAIL: " + t.Name() + "/server,_killed ", "--- FAIL: " + t.Name() + "/script/killed "} {
		if err == nil || !strings.Contains(string(out), want) {
			t.Errorf("with a race, the output lacks %q: %v\n%s", want, err, out)
		}
	}
	if strings.Count(string(out), "WARNING: DATA RACE") != 2 || !strings.Contains(string(out), "racy/main.go") {
		t.Errorf("the detector's two reports are not shown:\n%s", out)
	}

	out, err = rerun(t, clean, clean).CombinedOutput()
	if err != nil || strings.Count(string(out), "--- PASS") != 4 {
		t.Errorf("without a race: %v\n%s", err, out)
	}
}
