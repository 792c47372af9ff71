package test

import (
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
)

func TestTheHandsetRegistersWithDigestUsesWhatItLearnsAndDeregisters(t *testing.T) {
	t.Parallel()
	s := dial(t, "112 --imei 35209900-176148-1 --cell 232010001001A2D0"+asAlice)
	first := s.Expect("REGISTER")
	contact := "<sip:" + first.From.String() + `>;+sip.instance="<urn:gsma:imei:35209900-176148-0>"`
	wantText(t, "the Request-URI", first.RequestURI, "sip:ims.example")
	wantText(t, "From", fromOf(first), aliceSIP)
	first.Want(t, sip.To, aliceSIP)
	first.Want(t, sip.Contact, contact)
	first.Want(t, sip.Supported, "path", "gruu")
	first.Want(t, sip.Expires, "600000")
	first.Want(t, sip.Authorization, `Digest username="alice@ims.example"`, `realm="ims.example"`, `nonce=""`, `uri="sip:ims.example"`, `response=""`)
	s.reply(first, sip.StatusUnauthorized, `WWW-Authenticate: Digest realm="home", nonce="aka", algorithm=AKAv1-MD5`,
		`WWW-Authenticate: Digest realm="home", nonce="n1", qop="auth-int, auth"`)

	second := s.Expect("REGISTER")
	wantDigest(t, second, sip.Authorization, "home", "n1", "00000001")
	second.Want(t, sip.CSeq, "2 REGISTER")
	s.bind(second, `Contact: <sip:192.0.2.1>;expires=5;pub-gruu="sip:alice@ims.example;gr=other", `+contact+`;expires=900;pub-gruu="`+aliceGRUU+`"`)

	invite := s.connects()
	invite.Want(t, sip.Route, "<"+s.URI("")+";lr>", aliceService)
	wantText(t, "Contact", invite.ContactURI(), aliceGRUU)

	last := s.deregisters()
	wantDigest(t, last, sip.Authorization, "home", "n1", "00000002")
	last.Want(t, sip.CallID, first.Header.Get(sip.CallID))
	last.Want(t, sip.CSeq, "3 REGISTER")
	last.Want(t, ims.PAccessNetworkInfo, "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=232010001001A2D0")
	s.ends(0, "for 900 s")
}

func TestTheHandsetAnswersAProxysChallengeAStaleNonceAndA423(t *testing.T) {
	t.Parallel()
	s := dial(t, "112 --expires 60s"+asAlice)
	s.reply(s.Expect("REGISTER"), sip.StatusProxyAuthRequired, `Proxy-Authenticate: Digest realm="visited", nonce="p1"`)
	s.reply(s.Expect("REGISTER"), sip.StatusUnauthorized, `WWW-Authenticate: Digest realm="home", nonce="n1"`)
	s.reply(s.Expect("REGISTER"), sip.StatusUnauthorized, `WWW-Authenticate: Digest realm="home", nonce="n2", stale=TRUE`)
	brief := s.Expect("REGISTER")
	brief.Want(t, sip.Expires, "60")
	s.reply(brief, sip.StatusIntervalTooBrief, "Min-Expires: 1800")
	register := s.registers()
	register.Want(t, sip.Expires, "1800")
	wantDigest(t, register, "Proxy-Authorization", "visited", "p1", "")
	wantDigest(t, register, sip.Authorization, "home", "n2", "")
	s.connects()
	s.deregisters()
	s.ends(0)
}

func TestTheHandsetTriesAWrongPasswordOnceAndDoesNotCall(t *testing.T) {
	t.Parallel()
	s := dial(t, "112"+asAlice)
	for _, nonce := range []string{"n1", "n2"} {
		s.reply(s.Expect("REGISTER"), sip.StatusUnauthorized, `WWW-Authenticate: Digest realm="home", nonce="`+nonce+`"`)
	}
	s.ends(6, "the normal registration failed: REGISTER was refused with 401")
}

func TestTheHandsetAnswersAChallengeToItsInviteUnlessItIsAnonymous(t *testing.T) {
	t.Parallel()
	for status, fields := range map[sip.Status][2]sip.Name{
		sip.StatusUnauthorized:      {sip.WWWAuthenticate, sip.Authorization},
		sip.StatusProxyAuthRequired: {sip.ProxyAuthenticate, "Proxy-Authorization"},
	} {
		challenge := string(fields[0]) + `: Digest realm="home", nonce="i1", qop="auth"`
		s := dial(t, "112"+asAlice)
		s.registers()
		first := s.refuses(status, "", challenge)
		invite := s.Expect("INVITE")
		wantDigest(t, invite, fields[1], "home", "i1", "00000001")
		invite.Want(t, sip.CallID, first.Header.Get(sip.CallID))
		s.Respond(invite, sip.StatusOK)
		ack := s.Expect("ACK")
		ack.Want(t, sip.CSeq, "2 ACK")
		ack.Want(t, fields[1], invite.Header.List(fields[1])...) // RFC 3261 13.2.2.4
		s.reply(s.Expect("BYE"), status, challenge)
		bye := s.Expect("BYE")
		wantDigest(t, bye, fields[1], "home", "i1", "00000001")
		s.Respond(bye, sip.StatusOK)
		s.deregisters()
		s.ends(0)

		s = dial(t, "112 --register none"+asAlice)
		if anonymous := s.refuses(status, "", challenge); strings.Contains(anonymous.Raw, "alice") {
			t.Errorf("got:\n%s", anonymous.Raw)
		}
		s.ends(3)
	}
}

// 5.1.6.2, 5.1.6.8.3 and 5.1.6.6.
func TestTheHandsetRegistersForEmergencyWithSosAndNeverDeregisters(t *testing.T) {
	t.Parallel()
	s := dial(t, "112 --register emergency"+asAlice)
	register := s.registers()
	wantText(t, "the Contact URI", register.ContactURI(), "sip:"+register.From.String()+";sos")
	invite := s.connects()
	wantText(t, "From", fromOf(invite), aliceSIP)
	invite.Want(t, ims.PPreferredIdentity, aliceSIP)
	invite.Want(t, sip.Route, "<"+s.URI("")+";lr>")
	s.ends(0)
}

// 5.1.1.4 and 5.1.6.4.
func TestTheHandsetRefreshesAnEmergencyRegistrationHalfWayAndOnlyDuringACall(t *testing.T) {
	t.Parallel()
	s := dial(t, "112 --register emergency --hold 1m --await-callback 1200ms"+asAlice)
	first := s.Expect("REGISTER")
	brief := "Contact: <" + first.ContactURI() + ">;expires=1"
	s.bind(first, brief)
	invite := s.Expect("INVITE")
	psap := sip.CalleeDialog(invite.Message, s.Respond(invite, sip.StatusOK))
	s.Expect("ACK")
	refresh := s.registers(brief)
	wantWithin(t, first.At, refresh, 500*time.Millisecond, 990*time.Millisecond)
	s.Route(psap.NewRequest(sip.MethodBye))
	s.Expect("200 BYE")
	s.ends(8, "no call back came")
}

func TestTheHandsetIsSentRoundBy380AndRegistersTwiceAtKamailio(t *testing.T) {
	t.Parallel()
	_, home := kamailio(t, "testdata/registrar.cfg")
	ecscf := peer(t)
	pcscf := servePCSCF(t, ", home: 'sip:"+home.String()+"'", ecscf)
	s := &scriptedPCSCF{ecscf, t, launch(t, t.TempDir(), binary, "call", "999", "--pcscf", pcscf.access.String(),
		"--user", "6601@ims.example.co.uk", "--password", "secret", "--hold", "0s")}
	s.connects().Want(t, ims.PAssertedIdentity, "<sip:6601@ims.example.co.uk>", "<tel:+436601>")
	s.ends(0, "obeys the 380")
	if out := s.command.output.String(); strings.Contains(out, "has failed") {
		t.Errorf("got:\n%s", out)
	}
}
