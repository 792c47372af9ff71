package ecscf_test

import (
	"testing"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow RFC 4028 section 8.

const withTimer = "session_expires: 600s"

// 8.1.
func TestTheIntervalThatARequestGoesOnWith(t *testing.T) {
	for name, tc := range map[string]struct {
		keys           string
		fields         []string
		expires, minSE []string
	}{
		"none by default":    {"", []string{"Supported: timer"}, nil, nil},
		"inserted":           {withTimer, nil, []string{"600"}, nil},
		"reduced":            {withTimer, []string{"Supported: timer", "Session-Expires: 1800;refresher=uas"}, []string{"600;refresher=uas"}, nil},
		"never increased":    {withTimer, []string{"Supported: timer", "Session-Expires: 300"}, []string{"300"}, nil},
		"never below Min-SE": {withTimer, []string{"Supported: timer", "Session-Expires: 1800", "Min-SE: 900"}, []string{"900"}, []string{"900"}},
		"raised to the least for a caller that knows no 422": {withTimer, []string{"Session-Expires: 30"}, []string{"90"}, []string{"90"}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, tc.keys, byMaps, func(t *testing.T, c *core) {
				got := c.call(c.invite(tc.fields...), c.psap).Invite
				got.Want(t, sip.SessionExpires, tc.expires...)
				got.Want(t, sip.MinSE, tc.minSE...)
			})
		})
	}
}

// 8.2.
func TestASenderThatSupportsTimersRefreshesIfTheOtherEndKnowsNone(t *testing.T) {
	run(t, withTimer, byMaps, func(t *testing.T, c *core) {
		call := c.call(c.invite("Supported: timer"), c.psap)
		_, toCaller := siptest.Transact(call.Caller, call.Callee, sip.MethodUpdate, "Supported: timer")
		_, toPSAP := siptest.Transact(call.Callee, call.Caller, sip.MethodInvite, "Supported: timer")
		for _, res := range []*siptest.Packet{call.Answer, toCaller, toPSAP} {
			res.Want(t, sip.SessionExpires, "600;refresher=uac")
			res.Want(t, sip.Require, "timer")
		}
		_, res := siptest.Transact(call.Caller, call.Callee, sip.MethodUpdate)
		res.Want(t, sip.SessionExpires)
	})
}

// 8.2.
func TestThePSAPsOwnTermsAreLeftAsTheyAre(t *testing.T) {
	run(t, withTimer, byMaps, func(t *testing.T, c *core) {
		c.send(c.invite("Supported: timer"))
		got := c.psap.Expect("INVITE")
		got.Reply(siptest.With(c.psap.Response(got, sip.StatusOK), "Session-Expires: 120;refresher=uas"))
		c.pcscf.Expect("200").Want(t, sip.SessionExpires, "120;refresher=uas")
	})
}

// 7.3.
func TestA422GoesOnlyToACallerThatCanActOnIt(t *testing.T) {
	run(t, withTimer, byMaps, func(t *testing.T, c *core) {
		c.send(c.invite("Supported: timer"))
		refuse(c.psap, sip.StatusSessionIntervalTooSmall, "Min-SE: 900")
		c.pcscf.Expect("422").Want(t, sip.MinSE, "900")

		invite := c.send(c.invite())
		refuse(c.psap, sip.StatusSessionIntervalTooSmall, "Min-SE: 900")
		siptest.Answer(c.pcscf, invite, c.backup, c.backup.Expect("INVITE"))
	})
}
