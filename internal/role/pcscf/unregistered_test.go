package pcscf_test

import (
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow TS 24.229 5.2.10.2.

func TestTheRequestURIBecomesAServiceURN(t *testing.T) {
	for uri, want := range map[string]string{
		"urn:service:sos.police":           "urn:service:sos.police",
		"URN:Service:SOS.Unlisted":         "URN:Service:SOS.Unlisted", // step 1: as received
		"tel:112":                          sos,
		"sip:911@home.example;user=phone":  sos,
		"tel:122;phone-context=+43":        "urn:service:sos.fire",
		"tel:999;phone-context=uk.example": sos, // a partner's list
	} {
		t.Run(uri, func(t *testing.T) {
			run(t, "", func(t *testing.T, v *visited) {
				call := v.call(v.invite("", uri, "Route: <"+v.scscf.URI("")+";lr>"), v.ecscf)
				if call.Invite.RequestURI != want {
					t.Errorf("the Request-URI is %s, want %s", call.Invite.RequestURI, want)
				}
				call.Invite.Want(t, sip.Route, "<sip:127.0.0.4;lr>") // step 2
				call.Invite.Want(t, sip.To, "<"+uri+">")
				v.wantReason(call.Invite.Message, "5.2.10.2")
			})
		})
	}
}

func TestOnlyTheRequestURIMakesAnEmergency(t *testing.T) {
	run(t, "", func(_ *testing.T, v *visited) {
		v.refused(v.invite("", "tel:+43112", "To: <"+sos+">", "Route: <sip:127.0.0.4;lr>", "Priority: emergency"), sip.StatusForbidden)
		v.ecscf.ExpectNothing(time.Second)
	})
}

// Steps 3 and 3B, and 5.2.1.
func TestNothingThatAnUnregisteredPhoneClaimsIsPassedOnAsTheNetworksWord(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		got := v.call(v.invite("", sos,
			"P-Preferred-Identity: "+alice, "P-Asserted-Identity: "+alice, "P-Charging-Vector: icid-value=forged;orig-ioi=forged",
			"P-Charging-Function-Addresses: ccf=forged", "Resource-Priority: esnet.4, dsn.flash", "Priority: psap-callback",
			britishCell+";network-provided", "Geolocation: <cid:a@b>;loc-src=home.example",
		), v.ecscf).Invite
		got.Want(t, ims.PPreferredIdentity, alice)
		got.Want(t, sip.ResourcePriority, "dsn.flash", "esnet.1")
		got.Want(t, sip.Geolocation, "<cid:a@b>") // RFC 8787 section 4
		for _, name := range []sip.Name{ims.PAssertedIdentity, ims.PChargingFunctionAddresses, ims.PAccessNetworkInfo, sip.Priority} {
			got.Want(t, name)
		}
		if icid := chargingParam(got, "icid-value"); icid == "" || strings.Contains(got.Raw, "forged") || chargingParam(got, "orig-ioi") != "" {
			t.Errorf("the charging vector is %s", got.Header.Get(ims.PChargingVector))
		}
	})
}

func TestThePriorityOfEmergencyRequestsFollowsPolicy(t *testing.T) {
	for value, want := range map[string][]string{"esnet.3": {"esnet.3"}, "none": nil} {
		run(t, "resource_priority: "+value, func(t *testing.T, v *visited) {
			call := v.call(v.invite("", sos), v.ecscf)
			bye, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
			call.Invite.Want(t, sip.ResourcePriority, want...)
			bye.Want(t, sip.ResourcePriority, want...)
		})
	}
}

// Step 4, in the response as RFC 6223 4.4 has it.
func TestKeepGetsAValueOnlyBehindANAT(t *testing.T) {
	for sentBy, want := range map[string]string{"127.0.7.7:5060": "40", "127.0.0.2:5060": ""} {
		run(t, "keep_interval: 40s", func(t *testing.T, v *visited) {
			v.phone.SentBy, v.phone.ViaParams = sentBy, ";rport;keep"
			via, _ := sip.ParseVia(v.call(v.invite("", sos), v.ecscf).Answer.Header.First(sip.Via))
			if got := via.Params.Value("keep"); got != want {
				t.Errorf("for a phone that is sent by %s, keep is %q, want %q", sentBy, got, want)
			}
		})
	}
}

func TestAStandaloneRequestIsAnEmergencyToo(t *testing.T) {
	for _, method := range []sip.Method{sip.MethodMessage, "UNKNOWN"} {
		run(t, "", func(t *testing.T, v *visited) {
			v.phone.Send(v.Access, v.phone.Request(method, "tel:112"))
			got := v.ecscf.Expect(string(method))
			v.ecscf.Respond(got, sip.StatusOK)
			v.phone.Expect("200")
			if got.RequestURI != sos {
				t.Errorf("the Request-URI of the %s is %s", method, got.RequestURI)
			}
		})
	}
}

// 5.2.10.1 note 1.
func TestAnUnregisteredPhoneIsIgnoredWhereOnlyRegisteredOnesAreServed(t *testing.T) {
	run(t, "unregistered: ignore", func(t *testing.T, v *visited) {
		sent := v.phone.Send(v.Access, v.invite("", sos))
		v.ecscf.ExpectNothing(time.Minute)
		if got := v.phone.Next(0); got != nil {
			t.Errorf("the phone got:\n%s", got.Raw)
		}
		if r := v.Record(sent.Header.Get(sip.CallID)); r.Outcome != "ignored" {
			t.Errorf("the outcome is %s", r.Outcome)
		}
	})
}
