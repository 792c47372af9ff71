package pcscf_test

import (
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow TS 24.229 5.2.6.3.

func TestAnOrdinaryCallFollowsTheServiceRouteWithARegisteredIdentity(t *testing.T) {
	for preferred, want := range map[string]string{aliceTel: aliceTel, "<sip:mallory@home.example>": alice} {
		run(t, "", func(t *testing.T, v *visited) {
			v.register(alice)
			got := v.call(v.invite(alice, "tel:+4312345", "P-Preferred-Identity: "+preferred, "Route: <"+v.ecscf.URI("")+";lr>"), v.scscf).Invite
			got.Want(t, sip.Route, "<"+v.scscf.URI("orig")+";lr>")
			got.Want(t, ims.PAssertedIdentity, want)
			got.Want(t, ims.PPreferredIdentity)
			if chargingParam(got, "icid-value") == "" || !strings.Contains(chargingParam(got, "orig-ioi"), "visited.example") {
				t.Errorf("the charging vector is %s", got.Header.Get(ims.PChargingVector))
			}
		})
	}
}

// 4.4 and RFC 3325 section 7.
func TestAResponseLosesWhatThePhoneMayNotLearn(t *testing.T) {
	const callee = "<sip:carol@home.example>"
	for privacy, want := range map[string][]string{"none": {callee}, "header;id": nil} {
		run(t, "", func(t *testing.T, v *visited) {
			v.register(alice)
			v.phone.Send(v.Access, v.invite(alice, "tel:+4312345"))
			got := v.scscf.Expect("INVITE")
			got.Reply(siptest.With(v.scscf.Response(got, sip.StatusRinging),
				"P-Asserted-Identity: "+callee, "Privacy: "+privacy, "P-Charging-Vector: icid-value=1", britishCell))
			res := v.phone.Expect("180")
			res.Want(t, ims.PAssertedIdentity, want...)
			res.Want(t, ims.PChargingVector)
			res.Want(t, ims.PAccessNetworkInfo)
		})
	}
}

// 5.2.6.3.5 and 5.2.6.3.9, without orig-ioi in an emergency (5.2.10.2).
func TestLaterRequestsCarryTheDialogsChargingIdentifier(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		v.register(alice)
		for uri, callee := range map[string]*siptest.Peer{sos: v.ecscf, "tel:+4312345": v.scscf} {
			call := v.call(v.invite(alice, uri), callee)
			call.Ack.Want(t, ims.PChargingVector) // RFC 7315 5.7
			for _, method := range []sip.Method{sip.MethodInvite, sip.MethodInfo, sip.MethodBye} {
				got, _ := siptest.Transact(call.Caller, call.Callee, method, "P-Asserted-Identity: <sip:mallory@home.example>")
				got.Want(t, ims.PAssertedIdentity)
				if chargingParam(got, "icid-value") != chargingParam(call.Invite, "icid-value") || (chargingParam(got, "orig-ioi") == "") != (uri == sos) {
					t.Errorf("the %s of a call to %s has the vector %s", method, uri, got.Header.Get(ims.PChargingVector))
				}
			}
		}
	})
}

func TestOnlyThePhoneOfADialogSendsRequestsInIt(t *testing.T) {
	run(t, "", func(_ *testing.T, v *visited) {
		v.register(alice)
		call, stranger := v.call(v.invite(alice, "tel:+4312345"), v.scscf), v.Peer("127.0.0.22:5060")
		stranger.Route(call.Caller.NewRequest(sip.MethodBye))
		stranger.Expect("403")
		v.scscf.ExpectNothing(0)
		siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
	})
}

func TestACallGoesOnWhenItsRegistrationHasExpired(t *testing.T) {
	run(t, "", func(_ *testing.T, v *visited) {
		v.registerForEmergency(alice)
		call := v.call(v.invite(alice, sos), v.ecscf)
		v.phone.ExpectNothing(2 * time.Hour)
		siptest.Transact(call.Caller, call.Callee, sip.MethodInvite)
		siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
	})
}
