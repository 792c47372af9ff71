package test

import (
	"encoding/xml"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

func TestEmergenciesAreDetectedByTheRequestURIAlone(t *testing.T) {
	t.Parallel()
	phone, ecscf, elsewhere := peer(t), peer(t), peer(t)
	s := servePCSCF(t, "", ecscf)
	for uri, want := range map[string]string{
		"tel:112":                              sos,
		"tel:911;phone-context=ims.example.at": sos,
		"sip:112;phone-context=ims.example.at@ims.example.at;user=phone":      sos,
		"sip:122;phone-context=ims.example.at@ims.example.at;user=dialstring": sos + ".fire",
		"sip:133@ims.example.at":  sos + ".police",
		"tel:1-4-1":               sos + ".physician", // added by the operator
		"tel:144":                 sos + ".ambulance", // the local list wins over the partner's
		"tel:999":                 sos,                // the partner's country's
		"tel:000":                 sos + ".marine",    // the partner's own
		"URN:Service:SOS.Traffic": "URN:Service:SOS.Traffic",
		"urn:service:sos.country-specific.kr.111": "urn:service:sos.country-specific.kr.111",

		"tel:128": "", "tel:0": "", "tel:1120": "", "tel:+112": "", "tel:110": "", "urn:service:counseling": "", "sip:sos@ims.example.at": "",
	} {
		phone.Send(s.access, phone.Request(sip.MethodInvite, uri, "To: <tel:112>", "Route: <"+elsewhere.URI("")+";lr>, <sip:orig@scscf.invalid;lr>"))
		if want == "" {
			phone.Expect("403")
			continue
		}
		invite := ecscf.Expect("INVITE")
		invite.Want(t, sip.Route, "<"+ecscf.URI("")+";lr>")
		if invite.RequestURI != want {
			t.Errorf("%s became %s, want %s", uri, invite.RequestURI, want)
		}
		ecscf.Respond(invite, sip.StatusOK)
		phone.Expect("200")
	}
	phone.Send(s.access, phone.Request(sip.MethodRegister, "sip:112@ims.example.at"))
	phone.Expect("403")
	ecscf.ExpectNothing(quiet)
	elsewhere.ExpectNothing(0)
}

// forged is what a phone may not assert, beside what it may.
var forged = []string{
	"p-asserted-identity: <tel:+431234>", "P-Charging-Vector: icid-value=forged;orig-ioi=a", "P-Charging-Function-Addresses: ccf=a",
	"Resource-Priority: ESNET.4, wps.0", "P-Preferred-Identity: sip:imei@a.example", "Geolocation: <sip:a@a.example>;loc-src=a.example",
	cityCell + ", 3GPP-NR;network-provided;utran-cell-id-3gpp=2320100000100066C000", "P-Access-Network-Info: 3GPP-NR ; Network-Provided",
	"P-Access-Network-Info: 3GPP-NR;a=<;network-provided;b=>", "Resource-Priority: <, esnet.4, >", "Attestation-Info: A",
}

func wantNothingForged(t *testing.T, got *siptest.Packet) {
	t.Helper()
	got.Want(t, ims.PAssertedIdentity)
	got.Want(t, "Attestation-Info")
	got.Want(t, ims.PChargingFunctionAddresses)
	got.Want(t, ims.PAccessNetworkInfo, strings.TrimPrefix(cityCell, "P-Access-Network-Info: "))
	got.Want(t, ims.PPreferredIdentity, "sip:imei@a.example")
	got.Want(t, sip.Geolocation, "<sip:a@a.example>")
}

func TestThePCSCFMarksAnEmergencyCallAndTrustsNothingFromThePhone(t *testing.T) {
	t.Parallel()
	phone, ecscf := peer(t), peer(t)
	s := servePCSCF(t, "", ecscf)
	invite := phone.Request(sip.MethodInvite, "tel:112", forged...)
	siptest.With(invite, "Require: sec-agree, precondition", "Proxy-Require: sec-agree", "Security-Verify: ipsec-3gpp")
	call := siptest.Connect(phone.Peer, s.access, invite, ecscf.Peer)
	wantNothingForged(t, call.Invite)
	call.Invite.Want(t, sip.ResourcePriority, "wps.0", "esnet.1")
	call.Invite.Want(t, sip.MaxForwards, "69")
	call.Invite.Want(t, sip.Require, "precondition")
	call.Invite.Want(t, sip.ProxyRequire)
	call.Invite.Want(t, ims.SecurityVerify)
	call.Ack.Want(t, sip.ResourcePriority, "esnet.1")
	vector := call.Invite.Header.Get(ims.PChargingVector)
	if !regexp.MustCompile(`^icid-value=[0-9a-f]{24}$`).MatchString(vector) {
		t.Errorf("P-Charging-Vector is %q, want an icid and no orig-ioi", vector)
	}
	if toCore, toPhone := call.Callee.Routes[0], call.Caller.Routes[0]; !strings.Contains(toCore, s.core.String()) || !strings.Contains(toPhone, s.access.String()) {
		t.Errorf("the core's route is %s and the phone's %s", toCore, toPhone)
	}
	if call.Invite.From != s.core || call.Answer.From != s.access {
		t.Errorf("the INVITE came from %s and the 200 from %s", call.Invite.From, call.Answer.From)
	}

	update, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodUpdate, forged...)
	wantNothingForged(t, update)
	update.Want(t, sip.ResourcePriority, "wps.0", "esnet.1")
	update.Want(t, ims.PChargingVector, vector)

	ecscf.Route(siptest.With(call.Callee.NewRequest(sip.MethodBye), "P-Charging-Vector: "+vector))
	bye := phone.Expect("BYE")
	bye.Want(t, ims.PChargingVector)
	bye.Reply(siptest.With(phone.Response(bye, sip.StatusOK), forged...))
	wantNothingForged(t, ecscf.Expect("200"))

	phone.Send(s.access, phone.Request(sip.MethodMessage, "tel:112"))
	message := ecscf.Expect("MESSAGE")
	message.Want(t, sip.RecordRoute)
	if message.Header.Get(ims.PChargingVector) == vector {
		t.Error("two requests have one icid")
	}
	message.Reply(siptest.With(ecscf.Response(message, sip.StatusOK), "P-Charging-Vector: "+vector, "P-Charging-Function-Addresses: ccf=a"))
	res := phone.Expect("200")
	res.Want(t, ims.PChargingVector)
	res.Want(t, ims.PChargingFunctionAddresses)
}

func TestResourcePriorityIsTheOperatorsChoice(t *testing.T) {
	t.Parallel()
	for setting, want := range map[string][]string{"none": nil, "esnet.4": {"esnet.4"}} {
		phone, ecscf := peer(t), peer(t)
		phone.Send(servePCSCF(t, ", resource_priority: "+setting, ecscf).access, phone.Request(sip.MethodInvite, sos, "Resource-Priority: esnet.0"))
		ecscf.Expect("INVITE").Want(t, sip.ResourcePriority, want...)
	}
}

func TestKeepGetsAValueInResponsesOnlyBehindANAT(t *testing.T) {
	t.Parallel()
	ecscf := peer(t)
	s := servePCSCF(t, "", ecscf)
	for _, c := range []struct {
		nat          bool
		params, want string
	}{{true, ";keep", "25"}, {false, ";rport;keep", ""}, {true, "", ""}} {
		phone := peer(t)
		phone.ViaParams = c.params
		if c.nat {
			phone.SentBy = "127.9.9.9:5060"
		}
		call := siptest.Connect(phone.Peer, s.access, phone.Request(sip.MethodInvite, sos), ecscf.Peer)
		if via, _ := sip.ParseVia(call.Answer.Header.First(sip.Via)); via.Params.Value("keep") != c.want || strings.Contains(call.Invite.Raw, "keep=") {
			t.Errorf("with %+v the 200 has Via %s", c, via)
		}
		call.Invite.Reply(siptest.With(ecscf.Response(call.Invite, sip.StatusOK), "P-Charging-Vector: icid-value=1", "Server: again"))
		again := phone.Expect("200 INVITE")
		again.Want(t, sip.Via, call.Answer.Header.List(sip.Via)...)
		again.Want(t, ims.PChargingVector)
		siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
	}
}

func TestResponsesLeaveByTheListenerThatTookTheRequest(t *testing.T) {
	t.Parallel()
	ecscf := peer(t)
	s := serve(t, `pcscf: {listen: [127.0.0.1:0, 127.0.0.2:0, "[::1]:0"], core_listen: 127.0.0.1:0, ecscf: `+uris(ecscf)+`}`)
	for _, listener := range s.listeners[:3] {
		phone := siptest.Listen(t, listener.Addr().String())
		call := siptest.Connect(phone.Peer, listener, phone.Request(sip.MethodInvite, sos), ecscf.Peer)
		if bye, _ := siptest.Transact(call.Callee, call.Caller, sip.MethodBye); call.Answer.From != listener || bye.From != listener {
			t.Errorf("called %s, and heard from %s and %s", listener, call.Answer.From, bye.From)
		}
	}
}

func TestRequestsReachAPhoneThatListensOnAnotherPortThanItSendsFrom(t *testing.T) {
	t.Parallel()
	ecscf := peer(t)
	s := servePCSCF(t, "", ecscf)
	for _, transport := range []sip.Transport{sip.UDP, sip.TCP} {
		client, server := peer(t), peer(t)
		client.Transport = transport
		call := siptest.Connect(client.Peer, s.access, client.Request(sip.MethodInvite, sos, "Contact: "+server.Contact()), ecscf.Peer)
		siptest.Transact(call.Callee, call.Caller, sip.MethodInfo)
		client.Close()
		call.Caller.Peer = server.Peer
		siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
	}
}

// wantAlternativeService checks a 380 against TS 24.229 5.2.10.5.
func wantAlternativeService(t *testing.T, res *siptest.Packet, identity, service, reason, action string) {
	t.Helper()
	res.Want(t, sip.ContentType, "application/3gpp-ims+xml")
	res.Want(t, ims.PAssertedIdentity, identity)
	res.Want(t, sip.Contact, "<"+service+">")
	var body struct {
		XMLName xml.Name `xml:"ims-3gpp"`
		Version string   `xml:"version,attr"`
		Type    string   `xml:"alternative-service>type"`
		Reason  string   `xml:"alternative-service>reason"`
		Action  string   `xml:"alternative-service>action"`
	}
	if err := xml.Unmarshal([]byte(res.Body), &body); err != nil || body.Version != "1" || body.Type != "emergency" || body.Reason != reason || body.Action != action {
		t.Errorf("the body is %s (%v)", res.Body, err)
	}
}

const defaultReason = "Use the emergency service where you are"

func ownURI(addr netip.AddrPort) string { return "<sip:" + addr.String() + ">" }

func TestPolicyRefusesOrIgnoresUnregisteredCallers(t *testing.T) {
	t.Parallel()
	phone, ecscf := peer(t), peer(t)
	s := servePCSCF(t, `, unregistered: refuse, alternative_service: {reason: "<Löschen> & retten", emergency_registration: true}`, ecscf)
	phone.Send(s.access, phone.Request(sip.MethodInvite, "tel:122"))
	wantAlternativeService(t, phone.Expect("380"), ownURI(s.access), sos+".fire", "<Löschen> & retten", "emergency-registration")

	phone = peer(t)
	phone.Send(servePCSCF(t, ", unregistered: ignore", ecscf).access, phone.Request(sip.MethodInvite, sos))
	if got := phone.Next(quiet); got != nil {
		t.Errorf("got %s", got.Name())
	}
	ecscf.ExpectNothing(0)
}

func TestEachECSCFIsTriedOnceAndThenThePhoneGets380(t *testing.T) {
	t.Parallel()
	phone, redirected, gone := peer(t), peer(t), closedPeer(t)
	ecscfs := []*siptest.Sockets{peer(t), peer(t), peer(t)}
	s := servePCSCF(t, "", ecscfs[0], gone, ecscfs[1], ecscfs[2])
	for _, method := range []sip.Method{sip.MethodInvite, sip.MethodMessage, "UNHEARD-OF"} {
		dialled := time.Now()
		phone.Send(s.access, phone.Request(method, "tel:133"))
		for i, status := range []sip.Status{302, 480, 503} {
			req := ecscfs[i].Expect(string(method))
			req.Want(t, sip.Route, "<"+ecscfs[i].URI("")+";lr>")
			req.Reply(siptest.With(ecscfs[i].Response(req, status), "Contact: "+redirected.Contact()))
			if method == sip.MethodInvite {
				ecscfs[i].Expect("ACK")
			}
		}
		res := phone.Expect("380")
		wantWithin(t, dialled, res, 0, 1500*time.Millisecond)
		wantAlternativeService(t, res, ownURI(s.access), sos+".police", defaultReason, "")
	}
	phone.Send(s.access, phone.Request(sip.MethodInvite, sos))
	ecscfs[0].Respond(ecscfs[0].Expect("INVITE"), sip.StatusBusyHere)
	phone.Expect("486")
	ecscfs[1].ExpectNothing(quiet)
	redirected.ExpectNothing(0)
}

func TestWithTheFirstECSCFSilentThePSAPRingsWithin2500ms(t *testing.T) {
	t.Parallel()
	phone, silent, psap := peer(t), peer(t), peer(t)
	s := serve(t, "pcscf: {listen: 127.0.0.1:0, ecscf: ["+silent.URI("")+", sip:"+serveECSCF(t, "", psap).ecscf.String()+"]}")
	dialled := time.Now()
	call := siptest.Connect(phone.Peer, s.access, phone.Request(sip.MethodInvite, "tel:112"), psap.Peer)
	wantWithin(t, dialled, call.Invite, 2*time.Second, 2500*time.Millisecond)
	silent.Expect("INVITE")
	siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
}

func TestAnECSCFThatSaysOnly100IsLeftAfter8s(t *testing.T) {
	t.Parallel()
	phone, slow, second := peer(t), peer(t), peer(t)
	s := servePCSCF(t, "", slow, second)
	dialled := time.Now()
	phone.Send(s.access, phone.Request(sip.MethodInvite, sos))
	slow.Respond(slow.Expect("INVITE"), sip.StatusTrying)
	wantWithin(t, dialled, second.Expect("INVITE"), 8*time.Second, 9*time.Second)
}
