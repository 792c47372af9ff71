package pcscf_test

import (
	"slices"
	"testing"

	"mayday/internal/ims"
	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow TS 24.229 5.2.10.3 and 5.2.10.4.

func TestWhatBecomesOfARegisteredPhonesCall(t *testing.T) {
	const emergency, ordinary = 1, 2
	for name, c := range map[string]struct {
		keys, user string
		sos        bool
		uri, cell  string
		want       sip.Status // or one of the two above
	}{
		"emergency registration, local number":   {"", alice, true, "tel:122", nodetest.NorthCell, emergency},
		"emergency registration, number of home": {"", roamer, true, "tel:999", nodetest.NorthCell, emergency},
		"emergency registration, foreign number": {"", alice, true, "tel:999", nodetest.NorthCell, 403},
		"emergency registration, other number":   {"", alice, true, "tel:+4312345", nodetest.NorthCell, 403},
		"at home":                                {"", alice, false, "tel:112", nodetest.NorthCell, emergency},
		"at home, foreign number":                {"", alice, false, "tel:999", nodetest.NorthCell, ordinary},
		"place unknown, so all lists":            {"", alice, false, "tel:999", "P-Access-Network-Info: IEEE-802.11", emergency},
		"abroad":                                 {"", alice, false, "tel:112", britishCell, 380},
		"abroad, number of that country":         {"", alice, false, "tel:999", britishCell, 380},
		"inbound roamer":                         {"", roamer, false, "tel:112", nodetest.NorthCell, 380},
		"inbound roamer whom policy serves":      {"inbound_roamers: serve", roamer, false, "tel:112", nodetest.NorthCell, emergency},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, c.keys, func(t *testing.T, v *visited) {
				register, clause := v.register, "5.2.10.4"
				if c.sos {
					register, clause = v.registerForEmergency, "5.2.10.3"
				}
				path, invite := register(c.user), v.invite(c.user, c.uri, c.cell)
				switch c.want {
				case emergency:
					v.call(invite, v.ecscf).Invite.Want(t, sip.ResourcePriority, "esnet.1")
				case ordinary:
					v.call(invite, v.scscf).Invite.Want(t, sip.ResourcePriority)
				case sip.StatusAlternativeService:
					res := v.refused(invite, c.want)
					bodyOf(t, res)
					res.Want(t, ims.PAssertedIdentity, path)
				default:
					v.refused(invite, c.want)
				}
				v.wantReason(invite, clause)
			})
		})
	}
}

// Step 3a.
func TestAnEmergencyCallAssertsBothASIPAndATelIdentity(t *testing.T) {
	for preferred, want := range map[string][]string{
		aliceWork:                    {aliceWork, aliceTel},
		aliceTel:                     {alice, aliceTel},
		"<sip:mallory@home.example>": {alice, aliceTel},
	} {
		run(t, "", func(t *testing.T, v *visited) {
			v.registerForEmergency(alice)
			got := v.call(v.invite(alice, sos, "P-Preferred-Identity: "+preferred), v.ecscf).Invite
			got.Want(t, ims.PPreferredIdentity)
			if asserted := slices.Sorted(slices.Values(got.Header.List(ims.PAssertedIdentity))); !slices.Equal(asserted, want) {
				t.Errorf("for %s, %q are asserted, want %q", preferred, asserted, want)
			}
		})
	}
}

func TestWithBothRegistrationsOnOneFlowEachCallUsesItsOwn(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		v.register(roamer)
		v.registerForEmergency(roamer)
		v.call(v.invite(roamer, "tel:112", nodetest.NorthCell), v.ecscf).Invite.Want(t, ims.PAssertedIdentity, roamer)
		v.call(v.invite(roamer, "tel:+4312345", nodetest.NorthCell), v.scscf).Invite.Want(t, ims.PAssertedIdentity, roamer)
	})
}

// TS 23.167 7.4: a phone whose emergency registration has failed calls without one, and another 380 would leave it no way.
func TestARoamerWhoseEmergencyRegistrationHasFailedIsServedAsUnregistered(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		v.register(roamer)
		v.refused(v.invite("", "tel:112"), sip.StatusAlternativeService)
		v.phone.Send(v.Access, v.newRegister(roamer, ";sos"))
		v.home.Respond(v.home.Expect("REGISTER"), sip.StatusForbidden)
		v.phone.Expect("403")
		v.call(v.invite("", "tel:112"), v.ecscf).Invite.Want(t, ims.PAssertedIdentity)
	})
}

// Step 2.
func TestATargetRefreshToThePhonesGRUUIsAddressedToThePhone(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		v.registerForEmergency(alice)
		call := v.call(v.invite(alice, sos, "Contact: <sip:alice@home.example;gr=urn:uuid:1>"), v.ecscf)
		if got, _ := siptest.Transact(call.Callee, call.Caller, sip.MethodUpdate); got.RequestURI != v.phone.URI("") {
			t.Errorf("the Request-URI is %s", got.RequestURI)
		}
	})
}
