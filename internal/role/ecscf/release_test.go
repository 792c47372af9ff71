package ecscf_test

import (
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow TS 24.229 5.11.2 step 10, through what the admin interface asks of the role.

// releaseOnlyCall checks the state that the operator sees first.
func (c *core) releaseOnlyCall(state string) {
	c.t.Helper()
	calls := c.Roles.ECSCF.Calls()
	if len(calls) != 1 || calls[0].State != state || calls[0].ICID != "abc" || calls[0].Service != sos {
		c.t.Fatalf("the calls are %+v", calls)
	}
	if !c.Roles.ECSCF.Release(calls[0].ID) || c.Roles.ECSCF.Release(calls[0].ID) {
		c.t.Error("the call could not be released exactly once")
	}
}

// RFC 3261 12.2.1.1: each end gets the BYE that the other would have sent.
func TestAReleaseSendsEachEndAByeInItsDialogEvenAfterACrash(t *testing.T) {
	run(t, "", byMaps, func(t *testing.T, c *core) {
		call := c.call(c.invite(), c.psap)
		c.Crash()
		siptest.Transact(call.Caller, call.Callee, sip.MethodInfo)
		c.releaseOnlyCall("confirmed")
		for _, ends := range [][2]siptest.End{{call.Caller, call.Callee}, {call.Callee, call.Caller}} {
			from, bye := ends[0], ends[1].Expect("BYE")
			seq, _ := sip.ParseSequence(bye.Header.Get(sip.CSeq))
			if bye.RequestURI != from.Target || seq.Number <= from.CSeq || sip.Tag(bye.Header.Get(sip.From)) != sip.Tag(from.Local) ||
				sip.Tag(bye.Header.Get(sip.To)) != sip.Tag(from.Remote) {
				t.Errorf("in the dialog %+v there came:\n%s", from.Dialog, bye.Raw)
			}
		}
	})
}

func TestAReleaseCancelsACallThatRings(t *testing.T) {
	run(t, "", byMaps, func(_ *testing.T, c *core) {
		c.send(c.invite())
		c.psap.Respond(c.psap.Expect("INVITE"), sip.StatusRinging)
		c.pcscf.Expect("180")
		c.releaseOnlyCall("early")
		c.psap.Expect("CANCEL")
		c.pcscf.Expect("487")
		c.backup.ExpectNothing(time.Minute)
	})
}

// RFC 4028 8.3: a proxy may forget a session that has expired, and must not send a BYE.
func TestACallThatIsForgottenGoesOn(t *testing.T) {
	run(t, withTimer, byMaps, func(t *testing.T, c *core) {
		call := c.call(c.invite("Supported: timer"), c.psap)
		c.psap.ExpectNothing(time.Hour)
		if calls := c.Roles.ECSCF.Calls(); len(calls) > 0 {
			t.Errorf("the calls are %+v", calls)
		}
		siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
	})
}
