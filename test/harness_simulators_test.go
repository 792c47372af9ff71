package test

import (
	"context"
	"net/netip"
	"sync"
	"testing"

	"mayday/internal/sim/load"
	"mayday/internal/sim/psap"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
)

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
