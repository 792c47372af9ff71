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
		t.Run("without GORACE", func(t *testing.T) {
			p := launch(t, "", "env", "-i", binary)
			p.await("ready")
			p.stop(syscall.SIGKILL)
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
	subtests := []string{"server,_killed", "without_GORACE", "script/killed"}
	for _, name := range subtests {
		if err == nil || !strings.Contains(string(out), "--- FAIL: "+t.Name()+"/"+name+" ") {
			t.Errorf("with a race, %s has not failed: %v\n%s", name, err, out)
		}
	}
	if strings.Count(string(out), "WARNING: DATA RACE") != len(subtests) || !strings.Contains(string(out), "racy/main.go") {
		t.Errorf("each should show the detector's report:\n%s", out)
	}

	out, err = rerun(t, clean, clean).CombinedOutput()
	for _, name := range subtests {
		if err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()+"/"+name+" ") {
			t.Errorf("without a race, %s has not passed: %v\n%s", name, err, out)
		}
	}
}
