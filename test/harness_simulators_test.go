package test

import (
	"context"
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"mayday/internal/base/testenv"
	"mayday/internal/sim/load"
	"mayday/internal/sim/psap"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
)

var fixedAddrs atomic.Int32

// fixedAddr returns an address that stays free while its server is down, and so does the port two above it.
func fixedAddr(t *testing.T) netip.AddrPort {
	return netip.MustParseAddrPort(fmt.Sprintf("127.0.7.%d:%s", 1+fixedAddrs.Add(1)%250, testenv.FreePort(t)))
}

func newCaller(t *testing.T, to netip.AddrPort) *load.Caller {
	t.Helper()
	caller, err := load.NewCaller(load.Route{From: netip.MustParseAddr(loopback), To: to, Transport: sip.UDP})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(caller.Close)
	return caller
}

// startPSAP runs a simulated PSAP that answers every call. It returns how to stop it before the test ends.
func startPSAP(t *testing.T, addr netip.AddrPort, answered func(*agent.Call)) (stop func()) {
	t.Helper()
	psap, err := psap.Start(addr, answered)
	if err != nil {
		t.Fatal(err)
	}
	stop = sync.OnceFunc(psap.Close)
	t.Cleanup(stop)
	return stop
}

// callAndHangUp reports whether an emergency call was answered before ctx ended.
func callAndHangUp(ctx context.Context, caller *load.Caller) bool {
	attempt := caller.Dial(ctx, sos, "")
	if attempt.Err == nil {
		_ = attempt.Call.HangUp(ctx)
	}
	return attempt.Err == nil
}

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
	switch t.Logf("%s", out); {
	case strings.Contains(string(out), "--- SKIP"):
		t.SkipNow()
	case err != nil || !strings.Contains(string(out), "--- PASS"):
		t.Errorf("inside the namespaces: %v", err)
	}
	return false
}

func mustRun(t *testing.T, program string, args ...string) string {
	t.Helper()
	out, err := exec.Command(program, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", program, args, err, out)
	}
	return string(out)
}
