package pcscf_test

import (
	"slices"
	"testing"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests cover what the admin interface asks of the role.

func TestTheOperatorFindsRegistrationsByIdentityOrAddress(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		v.register(alice)
		v.phone = v.Peer("127.0.0.22:5060")
		v.registerForEmergency(roamer)
		for text, want := range map[string]int{"": 2, "+43664": 1, "127.0.0.22": 1, "carol": 0} {
			if found, count := v.Roles.PCSCF.FindRegistrations(text, 1); count != want || len(found) != min(want, 1) {
				t.Errorf("%q finds %d, and lists %+v", text, count, found)
			}
		}
		found, _ := v.Roles.PCSCF.FindRegistrations("bob", 1)
		if r := found[0]; !r.Emergency || r.Home != "uk.example" || r.Address != "127.0.0.22:5060" || !slices.Equal(r.Identities, []string{roamer}) {
			t.Errorf("the registration is %+v", r)
		}
	})
}

func TestTheOperatorSeesOnlyEmergencyCallsThatAreUp(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		v.register(alice)
		v.call(v.invite(alice, "tel:+4312345"), v.scscf)
		call := v.call(v.invite(alice, sos), v.ecscf)
		if calls := v.Roles.PCSCF.EmergencyCalls(); len(calls) != 1 || calls[chargingParam(call.Invite, "icid-value")] != call.Caller.CallID {
			t.Errorf("the calls are %v", calls)
		}
		siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		if calls := v.Roles.PCSCF.EmergencyCalls(); len(calls) != 0 {
			t.Errorf("after the BYE the calls are %v", calls)
		}
	})
}
