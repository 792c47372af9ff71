//go:build long

package test

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"mayday/internal/sim/load"
	"mayday/internal/sim/policy"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/siptest"
)

// underLoad gives the program its full speed for this test: it runs without the race detector.
func underLoad(t *testing.T) { loadTests.Store(t.Name(), true) }

// The times, and a flood that no machine can serve, are for bench/compare.
func TestEmergencyCallsConnectDuringAFlood(t *testing.T) {
	underLoad(t)
	for _, by := range []string{"udp", "tcp"} {
		s := serveWithLoadAnswerer(t)
		flood := launch(t, t.TempDir(), fastBinary, "load", "flood", "--to", s.access.String(), "--transport", by,
			"--from", "127.0.9.1", "--sources", "20", "--rate", "10000", "--count", "10000000", "--json")
		calls := runLoad[load.CallsReport](t, 0, "--to %s --transport %s --count 50 --hold 0s --timeout 30s", s.access, by)
		flood.stop(syscall.SIGINT)
		var flooded load.FloodReport
		if err := json.Unmarshal([]byte(flood.output.String()), &flooded); err != nil || flooded.Accepted == 0 || calls.Connected != 50 {
			t.Errorf("by %s: %+v in a flood of %+v, %v", by, calls, flooded, err)
		}
		s.stop(syscall.SIGTERM)
	}
}

func TestAThousandCallsOutliveTheCrashOfBothRoles(t *testing.T) {
	underLoad(t)
	onEachStore(t, func(t *testing.T, state string, crash func(*server) *server) {
		const calls = 1000
		psap, atECSCF := fixedAddr(t), fixedAddr(t)
		var atPSAP sync.Map
		var acknowledged, delivered atomic.Int32
		startPSAP(t, psap, func(c *agent.Call) {
			atPSAP.Store(c.Invite.Header.Get(sip.CallID), c)
			acknowledged.Add(1)
		})
		ecscf := serve(t, state+fmt.Sprintf("ecscf: {listen: %q}\nrouting: {default: 'sip:%s'}\nadmin: {listen: 127.0.0.1:0}", atECSCF, psap))
		pcscf := serve(t, state+fmt.Sprintf("pcscf: {listen: %q, ecscf: 'sip:%s'}", fixedAddr(t), atECSCF))
		caller, atCaller := newCaller(t, pcscf.access), make([]*agent.Call, calls)
		load.Pace(t.Context(), 250, calls, func(n int) { atCaller[n] = caller.Dial(t.Context(), sos, "").Call })
		eventually(t, "all calls to be up", func() bool { return acknowledged.Load() == calls })
		time.Sleep(storeDelay)

		crash(pcscf)
		ecscf = crash(ecscf)
		eventually(t, "the E-CSCF to know its calls again", func() bool { return len(ecscf.calls()) == calls })
		load.Pace(t.Context(), 250, calls, func(n int) {
			callee, _ := atPSAP.Load(atCaller[n].Invite.Header.Get(sip.CallID))
			ends := [2]*agent.Call{atCaller[n], callee.(*agent.Call)}
			ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
			defer cancel()
			if err := ends[n%2].HangUp(ctx); err != nil {
				t.Errorf("BYE %d: %v", n, err)
			}
			select {
			case <-ends[1-n%2].Ended():
				delivered.Add(1)
			case <-ctx.Done():
			}
		})
		if left := len(ecscf.calls()); delivered.Load() != calls || left != 0 {
			t.Errorf("%d BYEs were delivered, and %d calls are left", delivered.Load(), left)
		}
	})
}

// TestNoSessionIsLeftAfter10000Calls ends a fifth of them in each way. The calls go in batches, side by side.
func TestNoSessionIsLeftAfter10000Calls(t *testing.T) {
	underLoad(t)
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		calls, batch := 10000, 50
		if hasRaceDetector() { // which slows the simulators in this process fivefold
			calls = 2000
		}
		c := start("", "")
		phone, psap := c.attach(policy.Subscriber{MSISDN: "431"}), c.ecscf
		// On TCP, so that a busy machine loses nothing.
		c.server = serve(t, fmt.Sprintf("failover: {last: 3s}\npcscf: {listen: 127.0.0.1:0, ecscf: '%s;transport=tcp', pcc: {%s: %q, deadline: 5s}}",
			psap.URI(""), c.key, c.core.Target()))
		phone.Transport, psap.Transport, phone.Timeout, psap.Timeout = sip.TCP, sip.TCP, time.Minute, time.Minute
		timedOut := 0
		expect := func(name string) *siptest.Packet { // the calls that time out do so in between
			for {
				if got := phone.NextNew(phone.Timeout); got == nil || got.Status != sip.StatusAlternativeService {
					if got == nil || got.Name() != name {
						t.Fatalf("wanted %s, and got %v", name, got)
					}
					return got
				}
				timedOut++
			}
		}
		for n := 0; n < calls; n += batch {
			sent := map[string]*sip.Message{}
			for range batch {
				invite := phone.Send(c.access, phone.Request(sip.MethodInvite, sos))
				sent[invite.Header.Get(sip.CallID)] = invite
			}
			var invites []*siptest.Packet
			for i := range batch {
				// Ringing stops the failover timer, which a batch on a busy machine would outlast.
				invites = append(invites, psap.Expect("INVITE"))
				if i%5 < 4 {
					psap.Respond(invites[i], sip.StatusRinging)
				}
			}
			for range batch * 4 / 5 {
				expect("180 INVITE")
			}
			for i, invite := range invites {
				original := sent[invite.Header.Get(sip.CallID)]
				switch i % 5 {
				case 0:
					psap.Respond(invite, sip.StatusOK)
					phone.Route(sip.CallerDialog(original, expect("200 INVITE").Message).NewRequest(sip.MethodBye))
					psap.Respond(psap.Expect("BYE"), sip.StatusOK)
					expect("200 BYE")
				case 1:
					callee := sip.CalleeDialog(invite.Message, psap.Respond(invite, sip.StatusOK))
					expect("200 INVITE")
					psap.Route(callee.NewRequest(sip.MethodBye))
					phone.Respond(expect("BYE"), sip.StatusOK)
					psap.Expect("200")
				case 2:
					phone.SendRaw(c.access, sip.NewCancel(original).String())
					expect("200 CANCEL")
					psap.Respond(psap.Expect("CANCEL"), sip.StatusOK)
					psap.Respond(invite, sip.StatusRequestTerminated)
					psap.Expect("ACK")
					expect("487 INVITE")
				case 3:
					psap.Respond(invite, sip.StatusBusyHere)
					psap.Expect("ACK")
					expect("486 INVITE")
				}
			}
		}
		for ; timedOut < calls/5; timedOut++ {
			phone.Expect("380")
		}
		c.awaitSessions(0)
		if opened := c.core.Opened(); opened != calls {
			t.Errorf("%d sessions were opened", opened)
		}
	})
}
