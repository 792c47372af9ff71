package ue

import (
	"errors"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/siptest"
)

// 5.1.1.2.1, 5.1.1.2.3 and 5.1.6.2.
func TestAFirstRegisterNamesTheUserTheDeviceAndItsKind(t *testing.T) {
	for _, kind := range []Kind{Normal, Emergency} {
		f := newFixture(t, Settings{Account: bob(), IMEI: "90420156025763", AccessInfo: "IEEE-802.11;i-wlan-node-id=00005e005301"})
		register := f.register(kind)
		wantEqual(t, "Request-URI", register.RequestURI, "sip:home.example")
		wantEqual(t, "From", address(register, sip.From).URI, "sip:bob@home.example")
		register.Want(t, sip.To, bobSIP)
		register.Want(t, sip.Expires, "600000")
		register.Want(t, sip.Supported, "path", "gruu")
		register.Want(t, ims.PAccessNetworkInfo, "IEEE-802.11;i-wlan-node-id=00005e005301")
		wantEqual(t, "sos in Contact", isForEmergency(register), kind == Emergency)
		wantEqual(t, "the instance", address(register, sip.Contact).Params.Value("+sip.instance"), "<urn:gsma:imei:90420156-025763-0>") // RFC 7254
		credentials := auth.ParseValue(register.Header.Get(sip.Authorization))
		for name, want := range map[string]string{"username": "bob@home.example", "realm": "home.example", "uri": "sip:home.example", "nonce": "", "response": ""} {
			if credentials.Count(name) != 1 || credentials.Get(name) != want {
				t.Errorf("want %s=%q in %s", name, want, credentials)
			}
		}
	}
}

// RFC 3261 10.2.4 and RFC 5627 4.2.
func TestThePhoneReadsItsOwnBindingAmongThoseOfOtherDevices(t *testing.T) {
	f := newFixture(t, Settings{Account: bob()})
	wait := f.startRegister(Normal)
	register := f.Expect("REGISTER")
	register.Reply(accepted(register, "Expires: 5", "Path: <sip:ibcf.example;lr>, "+pathEntry,
		`Contact: <sip:tablet.example>;expires=10;pub-gruu="sip:bob@home.example;gr=tablet"`,
		"Contact: <"+register.ContactURI()+`>;expires=900;pub-gruu="sip:bob@home.example;gr=phone"`))
	f.must(wait())
	got := f.phone.Registration(Normal)
	wantEqual(t, "expiry", got.Expires, 900*time.Second)
	wantEqual(t, "GRUU", got.GRUU, "sip:bob@home.example;gr=phone")
	wantEqual(t, "Path", "<"+got.Path+">", pathEntry)
	wantEqual(t, "the emergency registration", f.phone.Registration(Emergency), nil)
	f.call(Target{Dialled: "tel:+12025550199"}).Want(t, sip.Contact, "<sip:bob@home.example;gr=phone>")
}

// RFC 3261 22.2 and 10.2.8.
func TestAChallengeAndA423EachBringTheNextRegister(t *testing.T) {
	f := newFixture(t, Settings{Account: bob(), Expires: time.Minute})
	wait := f.startRegister(Normal)
	first := f.Expect("REGISTER")
	reply(first, sip.StatusUnauthorized, `WWW-Authenticate: Digest realm="home.example", nonce="n1"`)
	second := f.Expect("REGISTER")
	wantRetry(t, first, second)
	wantCredentials(t, second, sip.Authorization, "n1", "builder")
	reply(second, sip.StatusIntervalTooBrief, "Min-Expires: 1800")
	third := f.Expect("REGISTER")
	wantRetry(t, second, third)
	third.Want(t, sip.Expires, "1800")
	third.Reply(accepted(third))
	f.must(wait())
}

func TestARegistrationThatIsRefusedOrGrantedNoTimeFails(t *testing.T) {
	for want, respond := range map[string]func(*siptest.Packet){
		"403":     func(register *siptest.Packet) { reply(register, sip.StatusForbidden) },
		"no time": func(register *siptest.Packet) { reply(register, sip.StatusOK, "Expires: 0") },
	} {
		f := newFixture(t, Settings{Account: bob()})
		wait := f.startRegister(Emergency)
		respond(f.Expect("REGISTER"))
		failure, ok := errors.AsType[*RegistrationError](wait())
		if !ok || failure.Kind != Emergency || !strings.Contains(failure.Error(), want) || f.phone.Registration(Emergency) != nil {
			t.Errorf("got %v, want a failure with %q", failure, want)
		}
	}
}

func TestAPhoneWithoutAnAccountDoesNotRegister(t *testing.T) {
	if err := newFixture(t, Settings{}).startRegister(Emergency)(); !errors.Is(err, errNoAccount) {
		t.Errorf("got %v", err)
	}
}

// 5.1.1.6 and 5.1.6.6.
func TestDeregistrationEndsOnlyTheNormalRegistration(t *testing.T) {
	f := newFixture(t, Settings{Account: bob()})
	normal, forEmergency := f.register(Normal), f.register(Emergency)
	if normal.From == forEmergency.From || normal.Header.Get(sip.CallID) == forEmergency.Header.Get(sip.CallID) {
		t.Error("the two registrations share a port or a Call-ID")
	}
	wait := f.start(f.phone.Deregister)
	last := f.Expect("REGISTER")
	wantRetry(t, normal, last)
	last.Want(t, sip.Expires, "0")
	reply(last, sip.StatusOK)
	f.must(wait())
	f.must(f.start(f.phone.Deregister)()) // there is nothing left to end
	f.ExpectNothing(10 * time.Millisecond)
	if f.phone.Registration(Normal) != nil || f.phone.Registration(Emergency) == nil {
		t.Error("the wrong registration is left")
	}
}

// 5.1.1.4.1 and 5.1.6.4.
func TestWithoutACallOnlyTheNormalRegistrationIsRefreshed(t *testing.T) {
	f := newFixture(t, Settings{Account: bob()})
	f.register(Emergency, "Contact:", "Expires: 1")
	first := f.register(Normal, "Contact:", "Expires: 1")
	refresh := f.Expect("REGISTER")
	wantRetry(t, first, refresh)
	if after := refresh.At.Sub(first.At); after < 500*time.Millisecond {
		t.Errorf("it was refreshed after %s, before half its time", after)
	}
	refresh.Reply(accepted(refresh))
	for deadline := time.Now().Add(f.Timeout); f.phone.Registration(Emergency) != nil; f.ExpectNothing(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the emergency registration has not expired")
		}
	}
	if f.phone.Registration(Normal) == nil {
		t.Error("the normal registration has expired")
	}
}
