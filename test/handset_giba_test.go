package test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// A British roamer's handset, and the temporary public identity of its IMSI (TS 23.003 13.4B).
const (
	withUSIM     = " --imsi " + britishIMSI + " --imei 352099001761481"
	temporarySIP = "<sip:" + britishIMSI + "@" + britishDomain + ">"
	noSecAgree   = "Unsupported: sec-agree"
)

// asksForGIBA refuses the next REGISTER as TS 23.167 K.3 has it, and returns the REGISTER.
func (s *scriptedPCSCF) asksForGIBA() *siptest.Packet {
	s.t.Helper()
	register := s.Expect("REGISTER")
	s.reply(register, sip.StatusBadExtension, noSecAgree)
	return register
}

// connectsAnonymously is connects, for a call that must not name the caller (5.1.6.8.2).
func (s *scriptedPCSCF) connectsAnonymously() *siptest.Packet {
	s.t.Helper()
	invite := s.connects()
	wantText(s.t, "From", fromOf(invite), `"Anonymous" <sip:anonymous@anonymous.invalid>`)
	if strings.Contains(invite.Raw, "alice") || strings.Contains(invite.Raw, britishIMSI) {
		s.t.Errorf("got:\n%s", invite.Raw)
	}
	return invite
}

// annexKReport is what --json says of GIBA and of the fallback.
type annexKReport struct {
	Fallback      string `json:"anonymous_fallback"`
	Registrations []struct{ GIBA bool }
}

func (s *scriptedPCSCF) report() (r annexKReport) {
	s.t.Helper()
	if err := json.Unmarshal([]byte(s.command.output.String()), &r); err != nil {
		s.t.Fatal(err)
	}
	return r
}

func TestOn420TheHandsetRegistersByGIBAAndCallsFromItsTelURI(t *testing.T) {
	t.Parallel()
	s := dial(t, "112 --register emergency"+withUSIM)
	first := s.asksForGIBA()
	wantText(t, "the Request-URI", first.RequestURI, "sip:"+britishDomain)
	first.Want(t, sip.To, temporarySIP)
	first.Want(t, sip.Authorization, `Digest username="`+britishIMSI+"@"+britishDomain+`"`, `realm="`+britishDomain+`"`,
		`nonce=""`, `uri="sip:`+britishDomain+`"`, `response=""`)

	second := s.registers("P-Associated-URI: " + temporarySIP + ", " + britishTel)
	second.Want(t, sip.Authorization)
	second.Want(t, sip.To, temporarySIP)
	second.Want(t, sip.Contact, "<sip:"+second.From.String()+";sos>"+sameIMEI)
	second.Want(t, sip.CallID, first.Header.Get(sip.CallID))
	second.Want(t, sip.CSeq, "2 REGISTER")

	invite := s.connects()
	wantText(t, "From", fromOf(invite), britishTel)
	invite.Want(t, ims.PPreferredIdentity, britishTel)
	s.ends(0, "registers again by GIBA")
}

func TestAfterA380GIBAHasTheIMSIsIdentityAndNoCredentials(t *testing.T) {
	t.Parallel()
	s := dial(t, "112"+asAlice+withUSIM)
	s.registers()
	s.refuses(sip.StatusAlternativeService, registerForEmergency(), byOwnPCSCF)
	s.reply(s.Expect("REGISTER"), sip.StatusProxyAuthRequired, `Proxy-Authenticate: Digest realm="visited", nonce="p1"`)
	s.asksForGIBA().Want(t, sip.To, aliceSIP)
	register := s.registers("P-Associated-URI:")
	wantText(t, "From", fromOf(register), temporarySIP)
	register.Want(t, sip.To, temporarySIP)
	register.Want(t, sip.Authorization)
	register.Want(t, "Proxy-Authorization")
	s.connects().Want(t, ims.PPreferredIdentity, temporarySIP) // there is no tel URI
	s.deregisters().Want(t, sip.To, aliceSIP)
	s.ends(0)
}

func TestTheHandsetTriesGIBAOnceAndThenCallsAnonymously(t *testing.T) {
	t.Parallel()
	for _, status := range []sip.Status{sip.StatusForbidden, sip.StatusBadExtension, sip.StatusUnauthorized} {
		s := dial(t, "112 --register emergency --password wonder"+withUSIM)
		s.asksForGIBA()
		s.reply(s.Expect("REGISTER"), status, noSecAgree, `WWW-Authenticate: Digest realm="home", nonce="n1"`)
		s.connectsAnonymously()
		s.ends(0, fmt.Sprintf("refused with %d", status))
	}
}

func TestTheHandsetFallsBackToAnAnonymousCallAndSaysWhy(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		args                   string
		status                 sip.Status
		unsupported, body, why string
	}{
		"403":                  {withUSIM, 403, "sec-agree", "", "because the emergency registration failed: REGISTER was refused with 403"},
		"403 with an offer":    {withUSIM, 403, "", imsBody("emergency", "anonymous-emergencycall"), "the network takes anonymous emergency calls"},
		"420 without an IMSI":  {asAlice, 420, "sec-agree", "", "it has no IMSI"},
		"420 with --no-giba":   {withUSIM + " --no-giba", 420, "sec-agree", "", "GIBA: that is switched off"},
		"420 for another need": {withUSIM, 420, "path", "", "refused with 420"},
		"504":                  {asAlice, 504, "", "", "refused with 504"},
	} {
		t.Run(name, func(t *testing.T) {
			s := dial(t, "112 --register emergency"+c.args)
			register := s.Expect("REGISTER")
			res := s.Response(register, c.status)
			if c.body != "" {
				res.SetBody(ims.BodyType, c.body)
			}
			register.Reply(siptest.With(res, "Unsupported: "+c.unsupported))
			wantText(t, "the Request-URI", s.connectsAnonymously().RequestURI, sos)
			s.ends(0, c.why, "OK: the call was answered; the phone called anonymously")
		})
	}
}

func TestTheHandsetCallsAnonymouslyWhenItsEmergencyRegisterIsNotAnswered(t *testing.T) {
	t.Parallel()
	s := dial(t, "112 --register emergency --transport tcp --timeout 1s --json"+withUSIM)
	s.Expect("REGISTER")
	s.connectsAnonymously()
	s.ends(0)
	wantText(t, "anonymous_fallback", s.report().Fallback, "the emergency registration failed: no final response in time")
}

func TestARefusedAnonymousCallIsNotRepeated(t *testing.T) {
	t.Parallel()
	s := dial(t, "112 --register emergency"+withUSIM)
	s.Respond(s.Expect("REGISTER"), sip.StatusForbidden)
	s.refuses(sip.StatusAlternativeService, registerForEmergency(), byOwnPCSCF)
	s.ends(3, "refused with 380")
}

func TestTheHandsetDoesNotFallBackWhenToldNotToOrInterrupted(t *testing.T) {
	t.Parallel()
	s := dial(t, "112 --register emergency --no-anonymous"+withUSIM)
	s.Respond(s.Expect("REGISTER"), sip.StatusForbidden)
	s.ends(6, "does not fall back")

	s = dial(t, "112 --register emergency --transport tcp"+withUSIM)
	s.Expect("REGISTER")
	s.command.stop(syscall.SIGINT)
	s.ends(130)
}

func TestA420ToANormalRegistrationBringsNeitherGIBANorACall(t *testing.T) {
	t.Parallel()
	s := dial(t, "112"+withUSIM)
	s.asksForGIBA()
	s.ends(6, "the normal registration failed")
}

func TestARoamerWithoutInterconnectGetsACallbackNumberThroughMaydayServe(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start("", ", no_interconnect: {homes: all, giba: 127.0.0.0/8}")
		c.core.Attach(netip.MustParseAddr(loopback), britishRoamer)
		for flags, want := range map[string]string{
			"--no-anonymous": "{ [{true}]}",
			"--no-giba":      "{the emergency registration failed: REGISTER was refused with 420 Bad Extension []}",
		} {
			args := "call 112 --register emergency --hold 0s --json --pcscf " + c.access.String() + withUSIM + " " + flags
			s := &scriptedPCSCF{c.ecscf, t, launch(t, t.TempDir(), binary, strings.Fields(args)...)}
			s.connects().Want(t, ims.PAssertedIdentity, britishTel, temporarySIP)
			s.ends(0)
			wantText(t, "the report with "+flags, fmt.Sprint(s.report()), want)
		}
	})
}
