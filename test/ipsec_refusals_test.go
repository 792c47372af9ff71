package test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"mayday/internal/ims"
	"mayday/internal/ims/ipsec"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

func TestAnOfferThatCannotBeTakenIsRefusedAtOnce(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, ", algorithms: hmac-sha-1-96, ciphers: [aes-cbc, none]", "")
	registered, p := s.newPhone("1", true).enrol(), s.newPhone("2", false)
	changed := func(name, to string) string { return strings.Replace(p.offer(), ";", ";"+name+"="+to+";", 1) }
	for field, status := range map[string]string{
		changed("alg", "rot13"):                             "494",
		changed("alg", "hmac-md5-96"):                       "494",
		changed("port-s", "5060"):                           "494",
		changed("spi-c", "x"):                               "494",
		"Security-Client: tls":                              "494",
		"Security-Client:":                                  "494",
		changed("port-c", fmt.Sprint(registered.own.PortC)): "403",
		changed("spi-s", fmt.Sprint(registered.own.SPIC)):   "403",
		"Authorization: Digest":                             "403",
	} {
		p.plain.Send(s.access, p.firstRegister(field))
		if res := p.plain.Expect(status); status == "494" {
			res.Want(t, ims.SecurityServer,
				"ipsec-3gpp;q=0.2;prot=esp;mod=trans;alg=hmac-sha-1-96;ealg=aes-cbc", "ipsec-3gpp;q=0.1;prot=esp;mod=trans;alg=hmac-sha-1-96;ealg=null")
		}
	}
	p.plain.SentBy = "127.0.0.2:5060" // behind a NAT
	p.plain.Send(s.access, p.firstRegister())
	p.plain.Expect("420")
	s.home.ExpectNothing(quiet)
	registered.call("tel:112", s.ecscf)
}

func TestAnAnswerThatDepartsFromTheAgreementEndsIt(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		change func(*ipsecPhone) string
		status string
	}{
		"a changed Security-Verify": {func(p *ipsecPhone) string {
			return "Security-Verify: " + strings.Replace(p.verify, "aes-cbc", "null", 1)
		}, "494"},
		"no Security-Verify":        {func(*ipsecPhone) string { return "Security-Verify:" }, "494"},
		"a longer Security-Client":  {func(p *ipsecPhone) string { return p.offer() + ", ipsec-3gpp;alg=null;ealg=aes-gcm" }, "494"},
		"another private identity":  {func(*ipsecPhone) string { return `Authorization: Digest username="2", response="0123"` }, "403"},
		"a second private identity": {func(p *ipsecPhone) string { return p.credentials("0123") + `, username="2"` }, "403"},
		"another address in Via": {func(p *ipsecPhone) string {
			p.client.SentBy = "127.0.0.2:6300"
			return p.offer()
		}, "403"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := serveIPsec(t, &fakeKernel{}, ", linger: 2s", "")
			p := s.newPhone("1", false).getChallenged()
			p.send(p.answer(c.change(p)))
			p.Expect(c.status)
			p.client.SentBy = p.SentBy
			p.send(p.answer())
			p.Expect("403")
			s.awaitSets(0)
			s.home.ExpectNothing(0)
		})
	}
}

func TestASetVouchesOnlyForItsOwnPrivateIdentity(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", "")
	p := s.newPhone("1", false).getChallenged()
	p.send(p.answer(p.credentials("")))
	unanswered := s.nextRegister()
	wantIntegrity(t, unanswered, "no")
	s.home.Respond(unanswered, sip.StatusIntervalTooBrief)
	p.Expect("423")
	p.getAccepted(p.answer(), 3600)
	p.private = "2@" + ownDomain
	p.send(p.answer())
	p.Expect("403")
	p.call("tel:+431", s.scscf)
}

func TestAProtectedPortAdmitsOnlyWhatASetAllows(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", "")
	p := s.newPhone("1", true).getChallenged()
	p.send(p.invite("tel:112"))
	for _, port := range []uint16{p.pcscf.PortS, p.pcscf.PortC} {
		p.plain.Send(netip.AddrPortFrom(s.access.Addr(), port), p.invite("tel:112"))
	}
	s.ecscf.ExpectNothing(quiet)
	p.getAccepted(p.answer(), 3600)
	p.call("tel:112", s.ecscf)
}

func TestAChallengeThatTheKernelRefusesDoesNotReachThePhone(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, ", max_temporary: 2", "")
	p := s.newPhone("1", false)
	for cause, status := range map[error]string{ipsec.ErrInUse: "403", errors.New("out of memory"): "500", nil: "401"} {
		_ = s.kernel.with(func() { s.kernel.refuses = cause })
		p = p.withNewClientPort()
		p.plain.Send(s.access, p.firstRegister())
		s.challengeNext()
		if res := p.plain.Expect(status); res.Header.Has(sip.WWWAuthenticate) != (cause == nil) {
			t.Errorf("the phone got:\n%s", res.Raw)
		}
	}
}

func TestAFloodOfUnfinishedRegistrationsIsBoundedAndLeavesRoomForEmergencies(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, ", max_temporary: 12", "")
	repeater := s.newPhone("0", false)
	for range 20 {
		repeater.getChallenged()
	}
	s.awaitSets(1)

	// One address gets eight, and the next what is left.
	for ip, room := range []int{8, 3, 0} {
		from := siptest.Listen(t, fmt.Sprint("127.0.0.", 2+ip))
		for i := range 10 {
			p := s.newPhone(fmt.Sprint(ip, "0", i), false)
			p.plain = from
			if i < room {
				p.getChallenged()
				continue
			}
			from.Send(s.access, p.firstRegister())
			if !from.Expect("503").Header.Has("Retry-After") {
				t.Error("the 503 has no Retry-After")
			}
		}
	}
	s.awaitSets(12)
	s.newPhone("1", true).enrol().call("tel:112", s.ecscf)
}

func TestWhereOnlyIPsecIsAcceptedAnOfferAloneDoesNotRegister(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", ", accept: ipsec")
	p := s.newPhone("1", false)
	p.plain.Send(s.access, p.newRegister("Security-Client: digest"))
	p.plain.Expect("494")
	for field, status := range map[string]string{"Supported: sec-agree": "494", "Supported: path": "421"} {
		p.plain.Send(s.access, p.newRegister(field))
		res := p.plain.Expect(status)
		res.Want(t, sip.Require, ims.SecAgree)
		if !res.Header.Has(ims.SecurityServer) {
			t.Errorf("the %s has no Security-Server", status)
		}
	}
	p.plain.Send(s.access, p.firstRegister())
	req := s.nextRegister()
	req.Reply(siptest.With(sip.NewResponse(req.Message, sip.StatusOK), "Contact: "+p.contact))
	p.plain.Expect("403")
	p.plain.Send(s.access, p.Request(sip.MethodMessage, "tel:+431"))
	p.plain.Expect("403")
	p.enrol().call("tel:+431", s.scscf)
}

func TestAnUnprotectedCancelDoesNotMatchAProtectedInvite(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", "")
	p := s.newPhone("1", true).enrol()
	invite := p.client.Send(p.via, p.invite("tel:112"))
	s.ecscf.Respond(s.ecscf.Expect("INVITE"), sip.StatusRinging)
	p.Expect("180")
	cancel := sip.NewCancel(invite).String()
	p.SendRaw(s.access, cancel)
	p.Expect("481 CANCEL")
	s.ecscf.ExpectNothing(quiet)
	p.client.SendRaw(p.via, cancel)
	p.Expect("200 CANCEL")
	s.ecscf.Expect("CANCEL")
}

func TestAnUnprotectedResponseDoesNotAnswerAProtectedRequest(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", "")
	p := s.newPhone("1", true).enrol()
	_, _, psap := p.call("tel:112", s.ecscf)
	psap.Route(psap.NewRequest(sip.MethodInfo))
	info := p.Expect("INFO")
	p.SendRaw(s.access, p.Response(info, sip.StatusCallDoesNotExist).String())
	psap.ExpectNothing(quiet)
	p.accept(info)
	psap.Expect("200 INFO")
}

func TestAPhoneThatOffersIPsecHearsOfTheHomeNetworksTimeout(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", "")
	p := s.newPhone("1", true)
	p.plain.Send(s.access, p.firstRegister())
	s.home.Respond(s.nextRegister(), sip.StatusRequestTimeout)
	p.plain.Expect("408")
}
