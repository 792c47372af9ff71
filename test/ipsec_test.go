package test

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/ims"
	"mayday/internal/ims/ipsec"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

const (
	briefLinger = 300 * time.Millisecond
	lingerKey   = ", linger: 300ms"
)

// wantAgreement checks a challenge against TS 33.203 7.1 and 7.2, and against what the kernel was given.
func (s *ipsecServer) wantAgreement(res *siptest.Packet, alg, ealg string, phone ipsec.Parameters) {
	s.t.Helper()
	sets := s.kernel.installed()
	i := slices.IndexFunc(sets, func(set ipsec.Set) bool { return set.Remote.Parameters == phone })
	if i < 0 {
		s.t.Fatalf("no set has %+v: %+v", phone, sets)
	}
	set, own, ports := sets[i], sets[i].Local, s.kernel.ports
	res.Want(s.t, ims.SecurityServer, fmt.Sprintf("ipsec-3gpp;q=0.1;prot=esp;mod=trans;spi-c=%d;spi-s=%d;port-c=%d;port-s=%d;alg=%s;ealg=%s",
		own.SPIC, own.SPIS, own.PortC, ports.Server.Port(), alg, ealg))
	spis := map[uint32]bool{own.SPIC: true, own.SPIS: true, phone.SPIC: true, phone.SPIS: true}
	if len(spis) != 4 || min(own.SPIC, own.SPIS) < 256 || !slices.Contains(ports.Clients, own.PortC) || own.Server() != ports.Server {
		s.t.Errorf("the P-CSCF's end is %+v", own)
	}
	if set.Suite.String() != alg+"/"+ealg || hex.EncodeToString(set.Keys.CK[:]) != akaCK || hex.EncodeToString(set.Keys.IK[:]) != akaIK {
		s.t.Errorf("the kernel has %s, or other keys", set.Suite)
	}
	if strings.Contains(res.Raw, akaCK) || strings.Contains(res.Raw, akaIK) {
		s.t.Errorf("the phone has been sent a key:\n%s", res.Raw)
	}
}

func TestTheRealSamsungRegistersWithIPsec(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", "")
	p := s.newPhone("1", false)
	p.useTCP()
	captured := func(frame string, from *siptest.Sockets) string {
		text := string(testenv.ReadShared(t, "data/handsets/open5gs/samsung-sm-t515-REGISTER-ipsec_reg-"+frame+".sip"))
		return strings.NewReplacer("192.168.101.5:5060", from.SentBy, "192.168.101.5:6300", from.SentBy,
			"port-c=6301;port-s=6300", fmt.Sprintf("port-c=%d;port-s=%d", p.own.PortC, p.own.PortS),
			"ipsec-3gpp;prot=esp;mod=trans;spi-c=100;spi-s=101;port-c=5100;port-s=6100;alg=hmac-md5-96;ealg=null", p.verify).Replace(text)
	}
	p.plain.Transport = sip.UDP
	p.plain.SendRaw(s.access, captured("279", p.plain))
	wantIntegrity(t, s.challengeNext(), "no")
	challenge := p.plain.Expect("401")
	s.wantAgreement(challenge, "hmac-md5-96", "null", ipsec.Parameters{SPIC: 25656, SPIS: 25657, PortC: p.own.PortC, PortS: p.own.PortS})
	p.takeChallenge(challenge)

	p.client.SendRaw(p.via, captured("460", p.client))
	req := s.nextRegister()
	wantIntegrity(t, req, "yes")
	req.Want(t, ims.SecurityClient)
	req.Want(t, ims.SecurityVerify)
	req.Want(t, sip.ProxyRequire)
	req.Want(t, sip.Require, "path")
	req.Reply(siptest.With(sip.NewResponse(req.Message, sip.StatusOK), "Contact: "+req.Header.Get(sip.Contact)))
	p.client.Expect("200 REGISTER")
}

func TestEachShapeOfSecurityClientGetsItsSecurityServer(t *testing.T) {
	t.Parallel()
	const md5, sha1 = "ipsec-3gpp;alg=hmac-md5-96", "ipsec-3gpp;alg=hmac-sha-1-96"
	s := serveIPsec(t, &fakeKernel{}, "", "")
	for i, c := range []struct {
		offers    []string // # stands for the SPIs and ports
		spi       uint32
		transport sip.Transport
		alg, ealg string
	}{
		{[]string{md5 + "#"}, 1000, sip.UDP, "hmac-md5-96", "null"},
		{[]string{sha1 + ";ealg=aes-cbc#"}, 1<<32 - 2, sip.TCP, "hmac-sha-1-96", "aes-cbc"},
		{[]string{"ipsec-3gpp; alg=hmac-md5-96; ealg=des-ede3-cbc; prot=esp; mod=trans#"}, 1 << 31, sip.TCP, "hmac-md5-96", "des-ede3-cbc"},
		{[]string{md5 + "#," + sha1 + "#," + md5 + ";ealg=aes-cbc#, " + sha1 + ";ealg=aes-cbc#"}, 2000, sip.TCP, "hmac-sha-1-96", "aes-cbc"},
		{[]string{sha1 + "#", "ipsec-3gpp;alg=null;ealg=aes-gcm#"}, 3000, sip.UDP, "null", "aes-gcm"},
		{[]string{"sdes-srtp;mediasec", sha1 + ";ealg=aes-cbc;mod=UDP-enc-tun#", "ipsec-3gpp;alg=aes-gmac#"}, 4000, sip.UDP, "aes-gmac", "null"},
	} {
		p := s.newPhone(fmt.Sprint(i), false)
		p.plain.Transport, p.own.SPIC, p.own.SPIS = c.transport, c.spi, c.spi+1
		var fields []string
		_, numbers, _ := strings.Cut(p.offer(), "aes-cbc")
		for _, offer := range c.offers {
			fields = append(fields, "Security-Client: "+strings.ReplaceAll(offer, "#", numbers))
		}
		p.plain.Send(s.access, p.firstRegister(fields...))
		s.challengeNext()
		s.wantAgreement(p.plain.Expect("401"), c.alg, c.ealg, p.own)
	}
}

func TestAPhoneThatOffersNoIPsecRegistersWithout(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", "")
	p := s.newPhone("1", false)
	p.plain.Send(s.access, p.newRegister(p.credentials("")))
	s.challengeNext()
	p.plain.Expect("401").Want(t, ims.SecurityServer)
	s.awaitSets(0)
}

func TestTheChallengeWaitsForTheKernelAndCallsDoNot(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", "")
	p, caller := s.newPhone("1", false), peer(t)
	s.kernel.busy.Lock()
	resume := sync.OnceFunc(s.kernel.busy.Unlock)
	defer resume()
	register := p.plain.Send(s.access, p.firstRegister())
	s.challengeNext()
	p.plain.ExpectNothing(quiet)
	siptest.Connect(caller.Peer, s.access, caller.Request(sip.MethodInvite, "tel:112", "Call-ID: "+register.Header.Get(sip.CallID)), s.ecscf.Peer)
	resume()
	p.plain.Expect("401")
}

func TestAProtectedCallUsesThePortsOfTS33203(t *testing.T) {
	t.Parallel()
	for _, transport := range []sip.Transport{sip.UDP, sip.TCP} {
		s := serveIPsec(t, &fakeKernel{}, "", "")
		p, server := s.newPhone("1", true), s.kernel.ports.Server.String()
		if transport == sip.TCP {
			p.useTCP()
		}
		if ok := p.getChallenged().getAccepted(p.answer(), 3600); transport == sip.UDP && ok.From.Port() != p.pcscf.PortC {
			t.Errorf("the 200 came from %s", ok.From)
		}
		wantIntegrity(t, p.register, "yes")
		invite, own, psap := p.call("urn:service:sos", s.ecscf)
		invite.Want(t, ims.PAssertedIdentity, p.sipID, p.telID)
		if !strings.Contains(own.Routes[0], "@"+server+";") {
			t.Errorf("the phone's route is %s", own.Routes[0])
		}
		psap.Target = "sip:1@" + ownDomain + ";gr=urn:uuid:1"
		update := p.hearFrom(psap, sip.MethodUpdate)
		if update.RequestURI != "sip:"+p.Addr.String()+transport.URIParam() {
			t.Errorf("the GRUU became %s", update.RequestURI)
		}
		bye := p.hearFrom(psap, sip.MethodBye)
		if via := bye.Header.First(sip.Via); bye.From.Port() != p.pcscf.PortC || !strings.HasPrefix(via, fmt.Sprintf("SIP/2.0/%s %s;", transport, server)) {
			t.Errorf("the BYE came from %s with %s", bye.From, via)
		}
	}
}

func TestAPhoneThatTakesNoConnectionIsReachedOnItsOwn(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", "")
	p := s.newPhone("1", true)
	p.useTCP()
	p.RefuseTCP()
	_, _, psap := p.enrol().call("tel:112", s.ecscf)
	psap.Route(psap.NewRequest(sip.MethodBye))
	p.accept(p.client.Expect("BYE"))
	psap.Expect("200 BYE")
}

func TestANormalAndAnEmergencyRegistrationAreToldApartByTheirSets(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", "")
	normal := s.newPhone("1", false).enrol()
	sos := normal.withNewClientPort() // at the same server port, too
	sos.subscriber = newSubscriber(normal.Sockets, "1", ownDomain, true)
	sos.enrol()
	s.awaitSets(2)
	normal.call("tel:+431", s.scscf)
	sos.send(sos.invite("tel:+431"))
	sos.Expect("403")

	s.scscf.Send(s.core, s.scscf.Request(sip.MethodMessage, sos.URI(""), "Route: "+sos.path))
	if callback := sos.Expect("MESSAGE"); callback.From.Port() != sos.pcscf.PortC || sos.pcscf.PortC == normal.pcscf.PortC {
		t.Errorf("it came from %s, and the sets have %+v and %+v", callback.From, normal.pcscf, sos.pcscf)
	}
	sos.send(sos.withNewClientPort().firstRegister("Contact: " + normal.contact))
	wantIntegrity(t, s.nextRegister(), "no")
}

func TestAnUnprotectedRequestIsNeverTiedToAProtectedRegistration(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, "", "")
	p := s.newPhone("1", false).enrol()
	_, own, _ := p.call("tel:112", s.ecscf)
	p.Send(s.access, own.NewRequest(sip.MethodBye))
	p.Expect("403 BYE")
	p.Send(s.access, p.Request(sip.MethodMessage, "tel:+431", "From: "+p.sipID+";tag=1"))
	p.Expect("403 MESSAGE")
	siptest.Connect(p.Peer, s.access, p.invite("tel:112"), s.ecscf.Peer).Invite.Want(t, ims.PAssertedIdentity)
	p.Send(s.access, p.withNewClientPort().answer())
	wantIntegrity(t, s.nextRegister(), "no")
}

func TestTheOldSetIsKeptUntilTheNewOneIsUsed(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, lingerKey, "")
	old := s.newPhone("1", false).enrol()
	_, own, psap := old.call("tel:112", s.ecscf)
	next := old.withNewClientPort()
	old.send(next.firstRegister())
	wantIntegrity(t, s.challengeNext(), "yes")
	challenge := old.Expect("401")
	next.takeChallenge(challenge)
	if ok := next.getAccepted(next.answer(), 3600); challenge.From.Port() != old.pcscf.PortC || ok.From.Port() != next.pcscf.PortC ||
		next.pcscf.PortC == old.pcscf.PortC || next.pcscf.PortS != old.pcscf.PortS {
		t.Errorf("the 401 came from %s and the 200 from %s, with %+v and %+v", challenge.From, ok.From, old.pcscf, next.pcscf)
	}
	time.Sleep(2 * briefLinger)
	if req := old.hearFrom(psap, "INFO"); req.From.Port() != old.pcscf.PortC {
		t.Errorf("before the new set was used, a request came from %s", req.From)
	}
	next.send(own.NewRequest("INFO"))
	psap.Respond(psap.Expect("INFO"), sip.StatusOK)
	next.Expect("200 INFO")
	s.awaitSets(1)
	if req := next.hearFrom(psap, sip.MethodBye); req.From.Port() != next.pcscf.PortC {
		t.Errorf("afterwards, a request came from %s", req.From)
	}
}

func TestNothingIsLeftInTheKernel(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*ipsecPhone){
		"of an unanswered challenge": func(*ipsecPhone) {},
		"after expiry":               func(p *ipsecPhone) { p.getAccepted(p.answer(), 1) },
		"after deregistration": func(p *ipsecPhone) {
			p.getAccepted(p.answer(), 3600)
			p.getAccepted(p.answer("Expires: 0"), 0)
		},
		"after shutdown": func(p *ipsecPhone) {
			p.getAccepted(p.answer(), 3600)
			p.at.stop()
			if p.at.kernel.ports != nil {
				p.at.t.Error("the ports are still claimed")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := serveIPsec(t, &fakeKernel{}, lingerKey+", temporary_lifetime: 2s", "")
			end(s.newPhone("1", false).getChallenged())
			s.awaitSets(0)
		})
	}
}

func TestAnEmergencyCallKeepsItsSetWhenItsRegistrationExpires(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{}, lingerKey, "")
	p := s.newPhone("1", true)
	p.getChallenged().getAccepted(p.answer(), 1)
	_, _, psap := p.call("tel:112", s.ecscf)
	time.Sleep(time.Second + 3*briefLinger)
	p.hearFrom(psap, sip.MethodBye)
	s.awaitSets(0)
}

func TestWithoutESPTheLogSaysSoAndEmergencyCallsWork(t *testing.T) {
	t.Parallel()
	s := serveIPsec(t, &fakeKernel{lacks: ipsec.ErrNoESP}, "", "")
	if log := s.log.String(); !strings.Contains(log, "IPsec is off") || !strings.Contains(log, "esp4") {
		t.Errorf("the log has:\n%s", log)
	}
	phone := newSubscriber(peer(t), "1", ownDomain, false)
	phone.Send(s.access, phone.newRegister("Require: sec-agree"))
	phone.Expect("420").Want(t, sip.Unsupported, "sec-agree")
	siptest.Connect(phone.Peer, s.access, phone.Request(sip.MethodInvite, "tel:112"), s.ecscf.Peer)
}
