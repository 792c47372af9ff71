package psap

import (
	"context"
	"net/netip"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/siptest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func start(t *testing.T, answered func(*agent.Call)) *Simulator {
	t.Helper()
	psap, err := Start(netip.MustParseAddrPort("127.0.0.1:0"), answered)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(psap.Close)
	return psap
}

func TestTheSimulatedPSAPRingsAnswersAndReportsTheCall(t *testing.T) {
	calls := make(chan *agent.Call, 1)
	psap, caller := start(t, func(call *agent.Call) { calls <- call }), siptest.Listen(t, "127.0.0.1")
	invite := caller.Send(psap.Addr(), caller.Request(sip.MethodInvite, "urn:service:sos"))
	caller.Expect("180")
	answer := caller.Expect("200")
	if !strings.Contains(answer.Header.Get(sip.Contact), "simulated") || !strings.Contains(answer.Body, " RTP/AVP 0\r\n") {
		t.Errorf("got:\n%s", answer.Raw)
	}
	dialog := sip.CallerDialog(invite, answer.Message)
	caller.Route(dialog.NewAck(answer.Message))
	select {
	case call := <-calls:
		if call.Invite.RequestURI != "urn:service:sos" {
			t.Errorf("it reported a call to %s", call.Invite.RequestURI)
		}
	case <-time.After(caller.Timeout):
		t.Fatal("it reported no call")
	}
	caller.Route(dialog.NewRequest(sip.MethodBye))
	caller.Expect("200 BYE")
}

// RFC 7090 section 4.
func TestTheSimulatedPSAPMarksItsCallBack(t *testing.T) {
	psap, home := start(t, nil), siptest.Listen(t, "127.0.0.1")
	ctx, cancel := context.WithTimeout(t.Context(), home.Timeout)
	defer cancel()
	done := make(chan error, 1)
	go func() {
		_, err := psap.CallBack(ctx, home.Addr, "tel:+12025550100")
		done <- err
	}()
	invite := home.Expect("INVITE")
	invite.Want(t, sip.Priority, "psap-callback")
	home.Respond(invite, sip.StatusOK)
	home.Expect("ACK")
	if err := <-done; err != nil || invite.RequestURI != "tel:+12025550100" {
		t.Errorf("the call to %s gave %v", invite.RequestURI, err)
	}
}
