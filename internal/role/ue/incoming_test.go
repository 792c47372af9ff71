package ue

import (
	"strings"
	"testing"
	"time"

	"mayday/internal/sip"
)

// RFC 3261 8.2.1, 8.2.2.3, 11.2 and 12.2.2.
func TestThePhoneAnswersRequestsThatAreNoPlainCall(t *testing.T) {
	f := newFixture(t, Settings{Account: bob()})
	register := f.register(Normal)
	for _, c := range []struct {
		method        sip.Method
		field, status string
		name          sip.Name
		value         string
	}{
		{sip.MethodOptions, "Accept: application/sdp", "200", sip.Allow, "INVITE"},
		{sip.MethodSubscribe, "Event: presence", "405", sip.Allow, "INVITE"},
		{sip.MethodBye, "To: " + bobSIP + ";tag=unknown", "481", sip.CSeq, "BYE"},
		{sip.MethodInvite, "Require: precondition", "420", sip.Unsupported, "precondition"},
	} {
		f.Route(f.Request(c.method, register.ContactURI(), c.field))
		if res := f.Expect(c.status); !strings.Contains(res.Header.Get(c.name), c.value) {
			t.Errorf("want %s in the %s of:\n%s", c.value, c.name, res.Raw)
		}
	}
}

// 5.1.4.1.
func TestACallToTheEmergencyContactIsAnsweredAndHandedOver(t *testing.T) {
	f := newFixture(t, Settings{Account: bob()})
	invite := f.Route(f.Request(sip.MethodInvite, f.register(Emergency).ContactURI(), "Priority: psap-callback"))
	f.Expect("180")
	answer := f.Expect("200")
	dialog := sip.CallerDialog(invite, answer.Message)
	f.Route(dialog.NewAck(answer.Message))
	select {
	case call := <-f.phone.Incoming():
		wantEqual(t, "Call-ID", call.Invite.Header.Get(sip.CallID), dialog.CallID)
	case <-time.After(f.Timeout):
		t.Fatal("no call was handed over")
	}
	f.Route(dialog.NewRequest(sip.MethodBye))
	f.Expect("200 BYE")
}
