package test

import (
	"os/exec"
	"strings"
	"testing"

	"mayday/internal/base/testenv"
)

// isolated runs a test again with a network and mounts of its own, and reports whether this is that run.
// The network has nothing but loopback.
func isolated(t *testing.T) bool {
	t.Helper()
	if isRerun() {
		mustRun(t, testenv.Tool(t, "ip", "iproute2"), "link", "set", "lo", "up")
		return true
	}
	t.Parallel()
	unshare := []string{"--map-root-user", "--net", "--mount"}
	if exec.Command("unshare", append(unshare, "true")...).Run() != nil {
		testenv.Missing(t, "the right to make namespaces")
	}
	out, err := rerun(t, binary, fastBinary, append([]string{"unshare"}, unshare...)...).CombinedOutput()
	t.Logf("%s", out)
	switch {
	case strings.Contains(string(out), "--- SKIP"):
		t.SkipNow()
	case err != nil || !strings.Contains(string(out), "--- PASS"):
		t.Errorf("inside the namespaces: %v", err)
	}
	return false
}
