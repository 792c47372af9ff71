package test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/siptest"
)

const networkID = "ims.mnc001.mcc232.3gppnetwork.org"

func TestARegisterGoesHomeWithWhatThePCSCFAdds(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	s := newSubscriber(peer(t), "1", ownDomain, false)
	res := v.grant(s, s.newRegister("Path: <sip:forged.invalid;lr>", "Route: <"+v.scscf.URI("")+";lr>", "P-Visited-Network-ID: forged",
		"P-Charging-Vector: icid-value=forged", "Resource-Priority: esnet.4"), "P-Charging-Function-Addresses: ccf=a", "P-Charging-Vector: icid-value=a")
	s.register.Want(t, ims.PVisitedNetworkID, networkID)
	s.register.Want(t, sip.Require, "path")
	s.register.Want(t, sip.Route)
	s.register.Want(t, sip.ResourcePriority)
	s.register.Want(t, sip.Path, s.path)
	if vector := s.register.Header.Get(ims.PChargingVector); !regexp.MustCompile(`^icid-value=\w{24};orig-ioi="Type 1 ` + networkID + `"$`).MatchString(vector) {
		t.Errorf("P-Charging-Vector is %s", vector)
	}
	if !regexp.MustCompile(`^<sip:\w+@` + v.core.String() + `;lr>$`).MatchString(s.path) {
		t.Errorf("Path is %s", s.path)
	}
	res.Want(t, ims.PChargingVector)
	res.Want(t, ims.PChargingFunctionAddresses)
}

func TestTheKeysOfAChallengeNeverReachThePhone(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	s := newSubscriber(peer(t), "1", ownDomain, false)
	s.Send(v.access, s.newRegister())
	register := v.home.Expect("REGISTER")
	register.Reply(siptest.With(v.home.Response(register, sip.StatusUnauthorized),
		`WWW-Authenticate: Digest ck="00",realm="a, ik=b", nonce="n", IK = "11", qop="auth,auth-int"`, `WWW-Authenticate: Digest realm="c",nonce="n"`))
	want := `WWW-Authenticate: Digest realm="a, ik=b", nonce="n", qop="auth,auth-int"` + "\r\n" + `WWW-Authenticate: Digest realm="c",nonce="n"`
	if res := s.Expect("401"); !strings.Contains(res.Raw, want) {
		t.Errorf("got:\n%s", res.Raw)
	}
	v.wantRegistered(s, false)
}

func TestIntegrityProtectedSaysHowTheRegisterCame(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	s := newSubscriber(peer(t), "1", ownDomain, false)
	thief := newSubscriber(peer(t), "1", ownDomain, false)
	thief.SentBy, thief.contact = s.SentBy, s.contact
	for i, c := range []struct {
		from         *subscriber
		params, want string
		status       sip.Status
	}{
		{s, `username="1", response=""`, "", 401},
		{s, `username="1", response="", algorithm=AKAv1-MD5`, "no", 401},
		{s, `username="1", response="r"`, "ip-assoc-pending", 200},
		{s, `username="1", response="r"`, "ip-assoc-yes", 401},
		{s, `username="2", response="r"`, "ip-assoc-pending", 401},
		{s, `username="1", username="2", response="r"`, "ip-assoc-pending", 401},
		{thief, `username="1", response="r"`, "ip-assoc-pending", 403},
	} {
		req := c.from.newRegister("Authorization: Digest " + c.params + `, Integrity-Protected="yes"`)
		if c.status == sip.StatusOK {
			v.grant(s, req)
			v.home.Expect("SUBSCRIBE")
		} else {
			c.from.Send(v.access, req)
			c.from.register = v.home.Expect("REGISTER")
			v.home.Respond(c.from.register, c.status)
			c.from.Expect(fmt.Sprint(int(c.status)))
		}
		if digest := auth.ParseValue(c.from.register.Header.Get(sip.Authorization)); digest.Get(ims.IntegrityProtected) != c.want {
			t.Errorf("step %d: Authorization is %s, want %q", i, digest, c.want)
		}
	}
	v.wantRegistered(s, true) // someone else's failure has ended nothing
}

func TestRegisterTriesEachEntryPointAndThenGets504(t *testing.T) {
	t.Parallel()
	silent, homes := peer(t), []*siptest.Sockets{peer(t), peer(t), peer(t)}
	server := serve(t, threeCountries+"pcscf: {listen: 127.0.0.1:0, ecscf: sip:127.0.0.99, home: "+uris(append([]*siptest.Sockets{silent, closedPeer(t)}, homes...)...)+"}")
	s := newSubscriber(peer(t), "1", ownDomain, false)
	s.Send(server.access, s.newRegister())
	for i, status := range []sip.Status{302, 480, 503} {
		homes[i].Respond(homes[i].Expect("REGISTER"), status)
	}
	s.Expect("504")
	silent.Expect("REGISTER")
}

func TestARegistrationEndsWhenItIsTakenBackRefusedOrRunsOut(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	for name, end := range map[string]func(*subscriber){
		"expires 0":     func(s *subscriber) { v.grant(s, s.newRegister("Expires: 0"), "Contact: <sip:other.invalid>;expires=9") },
		"every contact": func(s *subscriber) { v.grant(s, s.newRegister("Expires: 0", "Contact: *")) },
		"not listed":    func(s *subscriber) { v.grant(s, s.newRegister(), "Contact: <sip:other.invalid>;expires=9") },
		"refused": func(s *subscriber) {
			s.Send(v.access, s.newRegister())
			v.home.Respond(v.home.Expect("REGISTER"), sip.StatusForbidden)
			s.Expect("403")
		},
		"run out": func(s *subscriber) {
			v.grant(s, s.newRegister(), "Contact: <sip:other.invalid>;expires=900, "+s.contact+";expires=1", "Expires: 900")
			v.wantRegistered(s, true)
			time.Sleep(1100 * time.Millisecond)
		},
	} {
		t.Log(name)
		s := v.normal("1")
		v.wantRegistered(s, true)
		path := s.path
		end(s)
		v.wantRegistered(s, false)
		v.scscf.Route(v.scscf.Request(sip.MethodInvite, s.URI(""), "Route: "+path))
		v.scscf.Expect("480")
		v.place(s.Sockets, s.invite("tel:112", "P-Preferred-Identity: "+s.telID), v.ecscf).Want(t, ims.PAssertedIdentity)
	}
}

func TestARegistrationFollowsItsPhoneToANewNATPort(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	behindNAT := func() *subscriber {
		phone := peer(t)
		phone.SentBy, phone.ViaParams = "127.9.9.9:5060", ";keep"
		return newSubscriber(phone, "1", ownDomain, false)
	}
	before, after := v.enrol(behindNAT()), behindNAT()
	v.wantRegistered(after, false) // a neighbour behind the same NAT could have sent that
	res := v.grant(after, after.newRegister())
	if via, _ := sip.ParseVia(res.Header.First(sip.Via)); via.Params.Value("keep") != "25" {
		t.Errorf("the 200 has Via %s", via)
	}
	v.wantRegistered(after, true)
	v.wantRegistered(before, false)
	v.scscf.Route(v.scscf.Request(sip.MethodMessage, "sip:127.9.9.9", "Route: "+before.path))
	after.Expect("MESSAGE")
}

func TestAPhoneWithItsOwnAddressMayChangeTransport(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	for _, transports := range [][2]sip.Transport{{sip.UDP, sip.TCP}, {sip.TCP, sip.UDP}} {
		phone := peer(t)
		phone.Transport = transports[0]
		s := v.enrol(newSubscriber(phone, "1", ownDomain, false))
		phone.Transport = transports[1]
		call := siptest.Connect(phone.Peer, v.access, s.invite("tel:+431"), v.scscf.Peer)
		call.Invite.Want(t, ims.PAssertedIdentity, s.sipID)
		phone.Transport = transports[0]
		siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
	}
}

func TestAnEmergencyRegisterGetsEsnetAndNoSubscription(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	s := v.enrol(newSubscriber(peer(t), "1", ownDomain, true))
	s.register.Want(t, sip.ResourcePriority, "esnet.1")
	v.wantRegistered(s, false)

	// What counts is the 200, in either direction.
	added := newSubscriber(peer(t), "2", ownDomain, false)
	v.enrol(added, "Contact: <sip:"+added.SentBy+";SOS>")
	v.wantRegistered(added, false)
	v.home.ExpectNothing(quiet)
	dropped := newSubscriber(peer(t), "3", ownDomain, true)
	v.wantRegistered(v.enrol(dropped, "Contact: "+dropped.Contact()), true)
}

func TestAPhonesTwoRegistrationsNeverReplaceEachOther(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	const instance = `;+sip.instance="<urn:gsma:imei:35209900-176148-0>"`
	phone := peer(t)
	normal, forEmergency := newSubscriber(phone, "1", "ims.example.co.uk", false), newSubscriber(phone, "1", "ims.example.co.uk", true)
	normal.contact, forEmergency.contact = normal.contact+instance, forEmergency.contact+instance
	v.enrol(normal)
	v.wantRefused(phone, normal.invite(sos), "380")
	v.enrol(forEmergency, "Contact: "+forEmergency.contact+", "+normal.contact)
	v.grant(normal, normal.newRegister(), "Contact: "+forEmergency.contact+", "+normal.contact)
	if normal.path == forEmergency.path {
		t.Error("both have one Path")
	}
	v.wantRegistered(normal, true)
	v.place(phone, normal.invite(sos), v.ecscf).Want(t, ims.PAssertedIdentity, normal.sipID, normal.telID)

	v.grant(normal, normal.newRegister("Expires: 0"), "Contact: "+forEmergency.contact)
	v.wantRegistered(normal, false)
	v.place(phone, normal.invite(sos), v.ecscf).Want(t, ims.PAssertedIdentity, normal.sipID, normal.telID)
	v.home.ExpectNothing(0) // one subscription, for all that
}

func TestARealHandsetsRegisterIsServedUnlessItRequiresIPsec(t *testing.T) {
	t.Parallel()
	v, phone := serveVisited(t, ""), peer(t)
	replay := func(name string) { // with the test's own Via, so that nothing is sent to the capture's addresses
		req, _ := sip.Parse(testenv.ReadShared(t, "data/handsets/open5gs/"+name))
		req.Header.Remove(sip.Via)
		phone.Send(v.access, siptest.With(req, "Contact: "+phone.Contact()))
	}
	replay("qualcomm-REGISTER-nonipsec_reg-493.sip")
	if auth := v.home.Expect("REGISTER").Header.Get(sip.Authorization); !strings.HasSuffix(auth, `response="9dad9da7bd3272620d55ecb91d2ac017", integrity-protected="no"`) {
		t.Errorf("Authorization is %s", auth)
	}
	replay("samsung-sm-t515-REGISTER-ipsec_reg-279.sip")
	phone.Expect("420").Want(t, sip.Unsupported, "sec-agree")
}

func TestOnlyTheFlowOfARegistrationVouchesForIt(t *testing.T) {
	t.Parallel()
	const credentials = `Authorization: Digest username="1", response=""`
	v := serveVisited(t, "")
	s := newSubscriber(peer(t), "1", ownDomain, false)
	v.grant(s, s.newRegister(credentials))
	v.home.Expect("SUBSCRIBE")
	s.Transport = sip.TCP
	s.Send(v.access, s.newRegister(credentials))
	v.home.Expect("REGISTER").Want(t, sip.Authorization, `Digest username="1"`, `response=""`)

	// Naming a neighbour's port in Via does not make the neighbour's calls one's own.
	claimant, neighbour := peer(t), peer(t)
	claimant.Transport, claimant.SentBy, neighbour.SentBy = sip.TCP, neighbour.SentBy, "127.9.9.9:5060"
	v.enrol(newSubscriber(claimant, "2", ownDomain, false))
	v.place(neighbour, neighbour.Request(sip.MethodInvite, sos), v.ecscf).Want(t, ims.PAssertedIdentity)

	strict := serveVisited(t, ", bind_to: flow")
	s = strict.normal("1")
	strict.wantRegistered(s, true)
	s.Transport = sip.TCP
	strict.wantRegistered(s, false)
}

func TestARegisterEndsOnlyTheContactsThatItTakesBack(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	const old = "<sip:127.9.9.9>" + sameIMEI + ";expires=0"
	s := newSubscriber(peer(t), "1", ownDomain, false)
	s.contact += sameIMEI
	v.grant(s, s.newRegister("Contact: "+old+", "+s.contact))
	v.home.Expect("SUBSCRIBE")
	v.grant(s, s.newRegister("Contact: "+old))
	v.wantRegistered(s, true)

	forEmergency := v.enrol(newSubscriber(s.Sockets, "1", ownDomain, true))
	v.grant(s, s.newRegister(), "Contact: "+forEmergency.contact) // a registrar that lists one of the two
	v.wantRegistered(s, true)

	elsewhere := newSubscriber(peer(t), "1", ownDomain, false)
	v.grant(elsewhere, elsewhere.newRegister("Contact: *", "Expires: 0"))
	v.wantRegistered(s, false)
}

func TestADeviceDoesNotInheritTheIdentityOfTheOneThatHadItsAddress(t *testing.T) {
	t.Parallel()
	v, phone := serveVisited(t, ""), peer(t)
	gone, next := newSubscriber(phone, "1", ownDomain, true), newSubscriber(phone, "2", ownDomain, false)
	gone.contact, next.contact = gone.contact+sameIMEI, next.contact+otherIMEI
	v.enrol(gone)
	v.enrol(next)
	v.place(phone, gone.invite(sos, "P-Preferred-Identity: "+gone.telID), v.ecscf).Want(t, ims.PAssertedIdentity, next.sipID, next.telID)

	second := v.enrol(newSubscriber(phone, "3", ownDomain, false)) // another account, on a device that does not name itself
	for _, s := range []*subscriber{next, second} {
		v.place(phone, s.invite(sos), v.ecscf).Want(t, ims.PAssertedIdentity, s.sipID, s.telID)
	}
}
