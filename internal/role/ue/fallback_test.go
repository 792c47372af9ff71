package ue

import (
	"errors"
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/agent"
)

// TS 23.167 K.3, with the IMSI of the example in TS 23.003 13.2.
func TestGIBAFollowsA420OnlyWithAnIMSIAndElseTheCallIsAnonymous(t *testing.T) {
	const temporary = "sip:234150999999999@ims.mnc015.mcc234.3gppnetwork.org"
	withIMSI := bob()
	withIMSI.Temporary = temporary
	for name, c := range map[string]struct {
		settings Settings
		giba     bool
		from     string
	}{
		"IMSI":         {Settings{Account: withIMSI}, true, "tel:+12025550142"},
		"no IMSI":      {Settings{Account: bob()}, false, "sip:anonymous@anonymous.invalid"},
		"switched off": {Settings{Account: withIMSI, NoGIBA: true}, false, "sip:anonymous@anonymous.invalid"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, c.settings)
			wait := f.startCallBy(f.phone.RegisterAndCall, sos())
			reply(f.Expect("REGISTER"), sip.StatusBadExtension, "Unsupported: sec-agree")
			if c.giba { // 5.1.1.2.6
				register := f.Expect("REGISTER")
				wantEqual(t, "From", address(register, sip.From).URI, temporary)
				register.Want(t, sip.To, "<"+temporary+">")
				register.Want(t, sip.Authorization)
				register.Reply(accepted(register))
			}
			wantEqual(t, "the caller", address(f.answer(), sip.From).URI, c.from)
			f.must(wait())
			wantEqual(t, "it fell back", f.phone.Fallback() != nil, !c.giba)
		})
	}
}

func TestAFailedEmergencyRegistrationEndsTheCallIfAnonymousCallsAreSwitchedOff(t *testing.T) {
	f := newFixture(t, Settings{Account: bob(), NoAnonymousFallback: true})
	wait := f.startCallBy(f.phone.RegisterAndCall, sos())
	reply(f.Expect("REGISTER"), sip.StatusForbidden)
	if refusal, ok := errors.AsType[*agent.Refusal](wait()); !ok || refusal.Response.Status != sip.StatusForbidden {
		t.Errorf("got %v", refusal)
	}
	f.ExpectNothing(10 * time.Millisecond)
}
