package ue

import (
	"errors"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/psap/location"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/body"
	"mayday/internal/sip/siptest"
)

// 5.1.6.8.2, 5.1.6.8.3 and 5.1.6.8.4.
func TestAnEmergencyInviteHasTheIdentityAndRouteOfTheBestRegistration(t *testing.T) {
	for name, c := range map[string]struct {
		registrations []Kind
		from          string
		preferred     []string
		beyondPCSCF   []string
	}{
		"none":      {nil, "sip:anonymous@anonymous.invalid", nil, nil},
		"normal":    {[]Kind{Normal}, "sip:bob@home.example", []string{bobSIP}, []string{serviceRoute}},
		"emergency": {[]Kind{Emergency}, "sip:bob@home.example", []string{bobSIP}, nil},
		"both":      {[]Kind{Emergency, Normal}, "sip:bob@home.example", []string{bobSIP}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, Settings{Account: bob(), IMEI: "90420156025763"})
			for _, kind := range c.registrations {
				f.register(kind)
			}
			invite := f.call(Target{Service: "urn:service:sos.fire"})
			wantEqual(t, "Request-URI", invite.RequestURI, "urn:service:sos.fire")
			invite.Want(t, sip.To, "<urn:service:sos.fire>")
			wantEqual(t, "From", address(invite, sip.From).URI, c.from)
			invite.Want(t, ims.PPreferredIdentity, c.preferred...)
			invite.Want(t, sip.Route, append([]string{"<" + f.URI("") + ";lr>"}, c.beyondPCSCF...)...)
			wantEqual(t, "the instance", address(invite, sip.Contact).Params.Value("+sip.instance"), "<urn:gsma:imei:90420156-025763-0>")
			invite.Want(t, sip.Geolocation) // step 7
		})
	}
}

// 5.1.2A.1.1: an identity that P-Associated-URI lacks is barred.
func TestACallIsMadeFromThePreferredIdentityAndNeverFromABarredOne(t *testing.T) {
	for _, c := range []struct{ preferred, associated, want string }{
		{"", bobTel + ", " + bobSIP, bobSIP},
		{"", bobTel + ", <sip:robert@home.example>", bobTel},
		{"tel:+12025550142", bobSIP + ", " + bobTel, bobTel},
	} {
		account := bob()
		account.Preferred = c.preferred
		f := newFixture(t, Settings{Account: account})
		f.register(Normal, "P-Associated-URI: "+c.associated)
		f.call(sos()).Want(t, ims.PPreferredIdentity, c.want)
	}
}

// 5.1.6.8.4 step 5, and RFC 6442 4.1 and 4.2.
func TestAPositionGoesInAPIDFLOThatGeolocationNames(t *testing.T) {
	position := location.Point{Lat: -33.8568, Lon: 151.2153}
	invite := newFixture(t, Settings{Position: &position}).call(sos())
	parts, err := body.Parts(invite.Message)
	if err != nil || len(parts) != 2 || parts[0].Type != "application/sdp" || parts[1].Type != "application/pidf+xml" {
		t.Fatalf("got %q, %v", parts, err)
	}
	invite.Want(t, sip.Geolocation, "<cid:"+parts[1].ID+">")
	invite.Want(t, sip.GeolocationRouting, "yes")
	locations, _ := location.ParsePIDF(parts[1].Body)
	if _, got, err := location.Position(locations); err != nil || got != position {
		t.Errorf("the PIDF-LO gives %v, %v", got, err)
	}
}

func TestALocationURIGoesBeforeAPositionAndOnlyToAnEmergency(t *testing.T) {
	f := newFixture(t, Settings{Account: bob(), LocationURI: "https://lis.example/1", Position: &location.Point{Lat: 1, Lon: 2}})
	f.register(Normal)
	emergencyCall, ordinary := f.call(sos()), f.call(Target{Dialled: "tel:+12025550199"})
	emergencyCall.Want(t, sip.Geolocation, "<https://lis.example/1>")
	emergencyCall.Want(t, sip.ContentType, "application/sdp")
	ordinary.Want(t, sip.Geolocation)
	ordinary.Want(t, sip.ContentType, "application/sdp")
}

// RFC 3261 22.3.
func TestAProxysChallengesToInviteAndByeAreAnswered(t *testing.T) {
	f := newFixture(t, Settings{Account: bob()})
	f.register(Normal)
	wait := f.startCall(sos())
	for _, method := range []string{"INVITE", "BYE"} {
		first := f.Expect(method)
		reply(first, sip.StatusProxyAuthRequired, `Proxy-Authenticate: Digest realm="home.example", nonce="`+method+`"`)
		if method == "INVITE" {
			f.Expect("ACK")
		}
		second := f.Expect(method)
		wantRetry(t, first, second)
		wantCredentials(t, second, sip.ProxyAuthorization, method, "builder")
		f.Respond(second, sip.StatusOK)
		if method == "INVITE" {
			f.Expect("ACK")
		}
	}
	f.must(wait())
}

// refuseWith380 gives the next INVITE a 380 whose body asks for an emergency registration (7.6.3).
func (f *fixture) refuseWith380(fields ...string) {
	f.t.Helper()
	invite := f.Expect("INVITE")
	res := siptest.With(sip.NewResponse(invite.Message, sip.StatusAlternativeService), fields...)
	res.SetBody("application/3gpp-ims+xml", `<ims-3gpp version="1"><alternative-service><type>emergency</type>`+
		`<reason>Use 112</reason><action>emergency-registration</action></alternative-service></ims-3gpp>`)
	invite.Reply(res)
	f.Expect("ACK")
}

// 5.1.3.1 and 5.1.6.8.4.
func TestA380FromThePCSCFLeadsToAnEmergencyRegistrationAndOnlyToAnEmergencyService(t *testing.T) {
	for contact, want := range map[string]string{"<urn:service:sos.police>": "urn:service:sos.police", "<sip:premium@other.example>": "urn:service:sos"} {
		f := newFixture(t, Settings{Account: bob()})
		f.register(Normal)
		wait := f.startCall(Target{Dialled: "tel:133"})
		f.refuseWith380("P-Asserted-Identity: "+pathEntry, "Contact: "+contact)
		register := f.Expect("REGISTER")
		wantEqual(t, "sos in Contact", isForEmergency(register), true)
		register.Reply(accepted(register))
		wantEqual(t, "Request-URI", f.answer().RequestURI, want)
		f.must(wait())
	}
}

// 5.1.3.1 and TS 23.167 7.2.
func TestA380ThatCannotBeTrustedOrWouldLoopEndsTheCall(t *testing.T) {
	for _, c := range []struct {
		registrations []Kind
		asserted      string
		spoofed       bool
	}{
		{[]Kind{Normal}, "<sip:pcscf.example;lr>", true},
		{nil, pathEntry, false},
		{[]Kind{Emergency}, pathEntry, false},
	} {
		f := newFixture(t, Settings{Account: bob()})
		for _, kind := range c.registrations {
			f.register(kind)
		}
		wait := f.startCall(sos())
		f.refuseWith380("P-Asserted-Identity: " + c.asserted)
		err := wait()
		if _, refused := errors.AsType[*agent.Refusal](err); !refused || errors.Is(err, ErrSpoofed) != c.spoofed {
			t.Errorf("%+v gave %v", c, err)
		}
		f.ExpectNothing(10 * time.Millisecond)
	}
}
