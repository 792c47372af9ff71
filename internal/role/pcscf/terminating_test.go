package pcscf_test

import (
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow TS 24.229 5.2.6.4.

// toPhone returns an INVITE from the S-CSCF along a registration's Path.
func (v *visited) toPhone(path string, fields ...string) *sip.Message {
	return v.scscf.Request(sip.MethodInvite, v.phone.URI(""), append(fields, "Route: "+path)...)
}

func TestARequestReachesThePhoneWithoutChargingAndIsAnsweredWithIt(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		invite := v.toPhone(v.register(alice), "P-Charging-Vector: icid-value=abc;orig-ioi=home.example", "P-Charging-Function-Addresses: ccf=x")
		call := siptest.Connect(v.scscf, v.Core, invite, v.phone)
		for _, name := range []sip.Name{sip.Route, ims.PChargingVector, ims.PChargingFunctionAddresses} {
			call.Invite.Want(t, name)
		}
		if res := call.Answer; chargingParam(res, "icid-value") != "abc" || chargingParam(res, "orig-ioi") != "home.example" ||
			!strings.Contains(chargingParam(res, "term-ioi"), "visited.example") {
			t.Errorf("the charging vector is %s", res.Header.Get(ims.PChargingVector))
		}
		info, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodInfo, "P-Charging-Vector: icid-value=abc")
		info.Want(t, ims.PChargingVector)
		siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
	})
}

// 5.2.6.4.4.
func TestTheAnswerAssertsTheIdentityThatWasCalledIfItIsThePhones(t *testing.T) {
	for called, want := range map[string]string{aliceWork: aliceWork, "<sip:mallory@home.example>": alice} {
		run(t, "", func(t *testing.T, v *visited) {
			v.scscf.Send(v.Core, v.toPhone(v.register(alice), "P-Called-Party-ID: "+called))
			got := v.phone.Expect("INVITE")
			got.Reply(siptest.With(v.phone.Response(got, sip.StatusOK), "P-Asserted-Identity: <sip:mayor@home.example>"))
			v.scscf.Expect("200").Want(t, ims.PAssertedIdentity, want)
		})
	}
}

func TestARequestReachesAPhoneBehindANATWhereItsRegisterCameFrom(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		v.phone.SentBy = "127.0.7.7:6000"
		invite := v.toPhone(v.registerForEmergency(alice))
		invite.RequestURI = "sip:127.0.7.7:6000"
		if got := siptest.Connect(v.scscf, v.Core, invite, v.phone).Invite; got.RequestURI != invite.RequestURI {
			t.Errorf("the Request-URI is %s", got.RequestURI)
		}
	})
}

func TestARequestThatCannotReachAPhoneIsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		route func(v *visited, path string) string
		want  string
	}{
		"no Path of ours": {func(v *visited, _ string) string { return "<sip:" + v.Core.String() + ";lr>" }, "403"},
		"expired": {func(_ *visited, path string) string {
			time.Sleep(2 * time.Hour)
			return path
		}, "480"},
		"unreachable": {func(v *visited, path string) string {
			v.Network.Refuse(v.phone.Addr, sip.UDP, sip.TCP)
			return path
		}, "480"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, "", func(_ *testing.T, v *visited) {
				v.scscf.Send(v.Core, v.toPhone(c.route(v, v.register(alice))))
				v.scscf.Expect(c.want)
				v.phone.ExpectNothing(0)
			})
		})
	}
}
