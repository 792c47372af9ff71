package pcscf_test

import (
	"fmt"
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow the choice of another E-CSCF in TS 24.229 5.2.10.2.

func TestAnotherECSCFIsTriedAfterARedirectionOr480(t *testing.T) {
	for _, status := range []sip.Status{302, 380, 480} {
		t.Run(fmt.Sprint(int(status)), func(t *testing.T) {
			run(t, "", func(t *testing.T, v *visited) {
				invite := v.phone.Send(v.Access, v.invite("", sos))
				first := v.ecscf.Expect("INVITE")
				first.Reply(siptest.With(v.ecscf.Response(first, status), "Contact: <"+v.scscf.URI("")+">"))
				v.ecscf.Expect("ACK")
				call := siptest.Answer(v.phone, invite, v.other, v.other.Expect("INVITE"))
				call.Invite.Want(t, sip.Route, "<sip:127.0.0.14;lr>")
				v.scscf.ExpectNothing(0)
				if r := v.Record(call.Caller.CallID); !r.FailedOver || r.Outcome != "answered" {
					t.Errorf("the record is %+v", r)
				}
			})
		})
	}
}

func TestAnotherECSCFIsTriedBeforeAHandsetGivesUpOnASilentOne(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		invite := v.phone.Send(v.Access, v.invite("", sos))
		first, second := v.ecscf.Expect("INVITE"), v.other.Expect("INVITE")
		if waited := second.At.Sub(first.At); waited < time.Second || waited > 5*time.Second {
			t.Errorf("the second was tried after %s", waited)
		}
		siptest.Answer(v.phone, invite, v.other, second)
	})
}

func TestAnyOtherRefusalGoesToThePhone(t *testing.T) {
	run(t, "", func(_ *testing.T, v *visited) {
		v.phone.Send(v.Access, v.invite("", sos))
		v.ecscf.Respond(v.ecscf.Expect("INVITE"), 488)
		v.phone.Expect("488")
		v.other.ExpectNothing(time.Minute)
	})
}

// 5.2.10.5: this network cannot handle the call.
func TestWithNoECSCFLeftThePhoneGets380(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		v.phone.Send(v.Access, v.invite("", "tel:122"))
		v.ecscf.Respond(v.ecscf.Expect("INVITE"), sip.StatusTemporarilyUnavailable)
		v.other.Respond(v.other.Expect("INVITE"), sip.StatusTemporarilyUnavailable)
		res := v.phone.Expect("380")
		bodyOf(t, res)
		res.Want(t, sip.Contact, "<urn:service:sos.fire>")
	})
}
