package pcscf_test

import (
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/pcc"
	"mayday/internal/sip"
)

// These tests follow TS 23.167 K.3: a roamer whose home network cannot be reached by IMS.

const (
	withoutInterconnect = withPCC + "\nno_interconnect: {homes: '234-15'}"
	withGIBA            = withPCC + "\nno_interconnect: {homes: '234-15', giba: 127.0.0.0/24}"
)

func TestAnEmergencyRegisterIsRefusedHereWithTheWayToGoOn(t *testing.T) {
	for name, c := range map[string]struct {
		keys   string
		status sip.Status
		action string
	}{
		"GIBA is possible":         {withGIBA, 420, "anonymous-emergencycall"},
		"only an anonymous call":   {withoutInterconnect, 403, "anonymous-emergencycall"},
		"GIBA for other addresses": {withPCC + "\nno_interconnect: {homes: all, giba: 127.0.9.0/24}", 403, "anonymous-emergencycall"},
		"no way":                   {withoutInterconnect + "\nunregistered: refuse", 403, ""},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, c.keys, func(t *testing.T, v *visited) {
				res := v.refused(v.newRegister(imsiIdentity, ";sos", "Require: sec-agree", `Authorization: Digest username="`+imsi+`"`), c.status)
				v.home.ExpectNothing(time.Second)
				if c.action == "" && res.Body != "" || c.action != "" && bodyOf(t, res).Action != c.action {
					t.Errorf("the body is %q, want the action %q", res.Body, c.action)
				}
			})
		})
	}
}

func TestTheOperatorsOwnUsersStillRegisterAtHome(t *testing.T) {
	run(t, "no_interconnect: {homes: all}", func(t *testing.T, v *visited) {
		v.registerForEmergency(alice)
		v.call(v.invite(alice, sos), v.ecscf).Invite.Want(t, ims.PAssertedIdentity, alice, aliceTel)
	})
}

func TestGIBARegistersThePhoneThatHasTheIMSIOfItsAddress(t *testing.T) {
	run(t, withGIBA, func(t *testing.T, v *visited) {
		v.PCRF.Answer(subscriber(), nil, 50*time.Millisecond)
		v.phone.Send(v.Access, v.newRegister(imsiIdentity, ";sos"))
		v.phone.Expect("200 REGISTER").Want(t, ims.PAssociatedURI, msisdn, imsiIdentity)
		v.wantTerminated(true)

		v.PCRF.Answer(pcc.Report{}, nil, 0)
		call := v.call(v.invite(imsiIdentity, sos), v.ecscf)
		call.Invite.Want(t, ims.PAssertedIdentity, msisdn, imsiIdentity)
		v.wantReason(call.Invite.Message, "5.2.10.3")
	})
}

func TestGIBARefusesAPhoneThatThePacketCoreDoesNotVouchFor(t *testing.T) {
	for name, c := range map[string]struct {
		report pcc.Report
		err    error
	}{
		"another IMSI":   {pcc.Report{IMSI: "234150111111111"}, nil},
		"no IMSI":        {pcc.Report{MSISDN: "447700900123"}, nil},
		"no PCRF to ask": {pcc.Report{}, pcc.ErrDown},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, withGIBA, func(_ *testing.T, v *visited) {
				v.PCRF.Answer(c.report, c.err, 0)
				v.refused(v.newRegister(imsiIdentity, ";sos"), sip.StatusForbidden)
			})
		})
	}
}

// Step 14.
func TestTheIdentitiesFetchedForARefusedRegisterServeTheAnonymousCall(t *testing.T) {
	run(t, withoutInterconnect, func(t *testing.T, v *visited) {
		v.PCRF.Answer(subscriber(), nil, 0)
		v.refused(v.newRegister(imsiIdentity, ";sos"), sip.StatusForbidden)
		v.wantTerminated(true)
		v.PCRF.Answer(pcc.Report{}, pcc.ErrDown, 0)
		v.call(v.invite("", sos), v.ecscf).Invite.Want(t, ims.PAssertedIdentity, msisdn, imsiIdentity)
	})
}
