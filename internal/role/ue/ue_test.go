package ue

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
)

func TestURIsAreComparedAsInTheExamplesOfRFC3261(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{"sip:%61lice@atlanta.com;transport=TCP", "sip:alice@AtLanTa.CoM;Transport=tcp", true},
		{"sip:carol@chicago.com", "sip:carol@chicago.com;newparam=5", true},
		{"sip:carol@chicago.com;security=on", "sip:carol@chicago.com;newparam=5", true},
		{"sip:biloxi.com;transport=tcp;method=REGISTER?to=sip:bob%40biloxi.com", "sip:biloxi.com;method=REGISTER;transport=tcp?to=sip:bob%40biloxi.com", true},
		{"sip:bob@[2001:db8::9:1]", "sip:bob@[2001:db8::9:01]", true}, // RFC 5954
		{"SIP:ALICE@AtLanTa.CoM;Transport=udp", "sip:alice@AtLanTa.CoM;Transport=UDP", false},
		{"sip:bob@biloxi.com", "sip:bob@biloxi.com:5060", false},
		{"sip:bob@biloxi.com", "sip:bob@biloxi.com;transport=udp", false},
		{"sip:carol@chicago.com", "sip:carol@chicago.com?Subject=next%20meeting", false},
		{"sip:bob@phone21.boxesbybob.com", "sip:bob@192.0.2.4", false},
		{"sip:carol@chicago.com;security=on", "sip:carol@chicago.com;security=off", false},
		{"sip:bob@biloxi.com", "sips:bob@biloxi.com", false},
		{"", "", false},
	} {
		if sameURI(c.a, c.b) != c.same || sameURI(c.b, c.a) != c.same {
			t.Errorf("%s and %s: want %v", c.a, c.b, c.same)
		}
	}
}

// TS 22.101 10.1.1 and RFC 3966.
func TestWhatIsDialledIsAnEmergencyOnlyIfThePhoneCanKnow(t *testing.T) {
	sim, sos := Account{Identity: "sip:a@ims.example", Domain: "ims.example"}, Target{Service: "urn:service:sos"}
	for _, c := range []struct {
		text    string
		account Account
		want    Target // zero for an error
	}{
		{"112", sim, sos}, {"9-1-1", sim, sos}, {"08", Account{}, sos}, {"000", Account{}, sos},
		{"000", sim, Target{Dialled: "tel:000;phone-context=ims.example"}},
		{"1120", Account{}, Target{Dialled: "tel:1120"}},
		{"+1 (202) 555-0100", sim, Target{Dialled: "tel:+12025550100"}},
		{"*21#", Account{}, Target{Dialled: "tel:*21%23"}},
		{"tel:112", sim, Target{Dialled: "tel:112"}},
		{"urn:service:test.sos", sim, Target{Dialled: "urn:service:test.sos"}},
		{"urn:service:SOS.fire", sim, Target{Service: "urn:service:sos.fire"}},
		{"", sim, Target{}}, {"sips:a@b", sim, Target{}}, {"sip:a@b?Route=c", sim, Target{}}, {"sip:a@b\r\nRoute: c", sim, Target{}},
	} {
		if got, err := ParseTarget(c.text, c.account); got != c.want || (err != nil) != (c.want == Target{}) {
			t.Errorf("%q gave %+v, %v", c.text, got, err)
		}
	}
}

func TestAnIMEIGivesItsURNHoweverItIsWritten(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tac, serial := rapid.StringMatching(`\d{8}`).Draw(t, "TAC"), rapid.StringMatching(`\d{6}`).Draw(t, "serial")
		text := strings.Join([]string{tac, serial, rapid.StringMatching(`\d{0,2}`).Draw(t, "suffix")}, rapid.StringMatching(`[- ]?`).Draw(t, "separator"))
		if imei, err := ParseIMEI(text); err != nil || imei.instance() != "urn:gsma:imei:"+tac+"-"+serial+"-0" {
			t.Fatalf("%q gave %q, %v", text, imei, err)
		}
	})
	if id := IMEI("").instance(); !regexp.MustCompile(`^urn:uuid:\w{8}-\w{4}-4\w{3}-[89ab]\w{3}-\w{12}$`).MatchString(id) {
		t.Errorf("without an IMEI: %s", id)
	}
}

func TestAUserAndADomainGiveAnAccount(t *testing.T) {
	for given, want := range map[[2]string]Account{
		{"alice", "ims.example"}:               {Identity: "sip:alice@ims.example", Domain: "ims.example", PrivateID: "alice@ims.example"},
		{"sip:+1@ims.example", ""}:             {Identity: "sip:+1@ims.example", Domain: "ims.example", PrivateID: "+1@ims.example"},
		{"alice@brand.example", "ims.example"}: {Identity: "sip:alice@brand.example", Domain: "ims.example", PrivateID: "alice@brand.example"},
		{"alice", ""}:                          {}, {"a b", "ims.example"}: {}, {"alice:secret", "ims.example"}: {}, {"alice@b", "c;lr"}: {},
	} {
		if got, err := NewAccount(given[0], given[1], ""); got != want || (err != nil) != (want == Account{}) {
			t.Errorf("%q gave %+v, %v", given, got, err)
		}
	}
}

// TS 23.003 13.2 to 13.4B, whose example the first IMSI is.
func TestAnIMSIGivesWhatTheUserAndTheDomainDoNot(t *testing.T) {
	const british, american = "ims.mnc015.mcc234.3gppnetwork.org", "ims.mnc410.mcc310.3gppnetwork.org"
	for _, c := range []struct {
		imsi                      IMSI
		user, domain              string
		identity, home, privateID string
	}{
		{"234150999999999", "", "", "sip:234150999999999@" + british, british, "234150999999999@" + british},
		{"310410123456789", "", "", "sip:310410123456789@" + american, american, "310410123456789@" + american},
		{"234150999999999", "", "ims.example", "sip:234150999999999@ims.example", "ims.example", "234150999999999@ims.example"},
		{"234150999999999", "alice", "", "sip:alice@" + british, british, "234150999999999@" + british},
		{"234150999999999", "alice@ims.example", "", "sip:alice@ims.example", "ims.example", "234150999999999@" + british},
	} {
		want := Account{Identity: c.identity, Domain: c.home, PrivateID: c.privateID, Temporary: "sip:" + c.privateID}
		if got, err := c.imsi.Account(c.user, c.domain, ""); got != want || err != nil {
			t.Errorf("%s, %q and %q gave %+v, %v", c.imsi, c.user, c.domain, got, err)
		}
	}
}

func TestAnIMSIIsAtMost15Digits(t *testing.T) {
	for _, text := range []string{"", "23415", "2341509999999990", "23415x999999999", "+23415099999999"} {
		if imsi, err := ParseIMSI(text); err == nil {
			t.Errorf("%q gave %q", text, imsi)
		}
	}
}

// 5.1.1.4.1.
func TestALongRegistrationIsRefreshed600SecondsBeforeItsEnd(t *testing.T) {
	for expires, want := range map[time.Duration]time.Duration{600: 300, 1200: 600, 1201: 601, 600000: 599400} {
		if got := (&Registration{Expires: expires * time.Second}).refreshAfter(); got != want*time.Second {
			t.Errorf("%d s gave %s", expires, got)
		}
	}
}

func TestNo380IsObeyedWhoseUserPartDiffersFromThePathURIs(t *testing.T) {
	const user = "k7q2m9x4"
	rapid.Check(t, func(t *rapid.T) {
		for range 3 {
			forged, i := []byte(user), rapid.IntRange(0, len(user)-1).Draw(t, "offset")
			forged[i] = rapid.SampledFrom([]byte("kKqQmMxX7294")).Draw(t, "byte")
			forged = forged[:len(forged)-rapid.IntRange(0, 1).Draw(t, "cut")]
			got := checkAlternativeService(alternativeFrom("<sip:"+string(forged)+"@p.example;lr>"), &Registration{Path: "sip:" + user + "@p.example;lr"})
			if (got == obey) != (string(forged) == user) {
				t.Fatalf("for %s the phone %s", forged, got)
			}
		}
	})
}

func alternativeFrom(asserted string) *sip.Message {
	res := &sip.Message{Status: sip.StatusAlternativeService}
	res.Header.Add(ims.PAssertedIdentity, asserted)
	res.SetBody(ims.BodyType, ims.AlternativeService{Type: ims.TypeEmergency}.Body())
	return res
}

// FuzzAlternative checks that a 380 is obeyed only from someone who knows the user part of the Path URI.
func FuzzAlternative(f *testing.F) {
	f.Add(`"a" <sip:%74oken@p.example>, <tel:1>`)
	f.Fuzz(func(t *testing.T, asserted string) {
		if checkAlternativeService(alternativeFrom(asserted), &Registration{Path: "sip:token@p.example;lr"}) == obey &&
			!strings.Contains(sip.Unescape(asserted), "token") {
			t.Fatalf("obeyed %q", asserted)
		}
	})
}

// FuzzCommandLine checks that nothing that a user types can add a field to a request.
func FuzzCommandLine(f *testing.F) {
	f.Add("+1 202", "sip:a@b", "c", "35209900-176148-1")
	f.Fuzz(func(t *testing.T, dialled, user, domain, digits string) {
		account, _ := NewAccount(user, domain, "")
		target, _ := ParseTarget(dialled, account)
		imei, _ := ParseIMEI(digits)
		if all := fmt.Sprint(account, target) + imei.instance(); strings.ContainsAny(all, "\r\n<>\"") {
			t.Fatalf("got %q", all)
		}
	})
}

// FuzzRegisterResponse checks that no response makes the phone write a request that cannot be read.
func FuzzRegisterResponse(f *testing.F) {
	f.Add("SIP/2.0 401 \r\nWWW-Authenticate: Digest realm=\"a\\\"\", nonce=b, qop=auth-int\r\n\r\n")
	f.Add("SIP/2.0 200 \r\nContact: <sip:h>;pub-gruu=\"sip:a@b;gr=c\";expires=1\r\nPath: <sip:p>\r\nP-Associated-URI: <tel:1>\r\n\r\n")
	f.Fuzz(func(t *testing.T, data string) {
		res, err := sip.Parse([]byte(data))
		if err != nil {
			return
		}
		account := Account{Identity: "sip:a@b", Password: "c"}
		req := sip.NewRequest(sip.MethodRegister, "sip:b", "<sip:a@b>", "<sip:a@b>")
		auth.NewClient(account.digestAccount()).Answer(req, res)
		r := readRegistration(Normal, "sip:h", req, res)
		req.Header.Add(sip.Contact, "<"+r.GRUU+">")
		req.Header.Add(ims.PPreferredIdentity, r.identity(account))
		if again, err := sip.Parse(req.Bytes()); err != nil || len(again.Header) != len(req.Header) {
			t.Fatalf("%v in:\n%s", err, req)
		}
	})
}
