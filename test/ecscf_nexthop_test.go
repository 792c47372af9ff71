package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

const (
	receivedVector = `icid-value=a1;orig-ioi="Type 1 other";term-ioi=x;eps;ecid=1`
	type2IOI       = `orig-ioi="Type 2 ` + networkID + `"`
)

// nextHop is an E-CSCF whose default PSAP is reached in one of the three ways of TS 24.229 5.11.2.
type nextHop struct {
	*server
	pcscf, next *siptest.Sockets
	requestURI  string
	routes      []string
	inside      bool
}

func forEachNextHop(t *testing.T, test func(*testing.T, *nextHop)) {
	t.Parallel()
	for _, kind := range []string{"PSAP", "BGCF", "IBCF by policy", "IBCF by IP version"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			n := &nextHop{pcscf: peer(t), next: peer(t), requestURI: sos, inside: kind != "PSAP"}
			n.routes = []string{"<" + n.next.URI("") + ";lr>"}
			psap, settings := n.next.URI(""), ", ibcf: "+closedPeer(t).URI("")
			switch kind {
			case "BGCF":
				psap, settings, n.requestURI = "tel:+43112", ", bgcf: "+uris(closedPeer(t), n.next), "tel:+43112"
			case "IBCF by policy":
				psap, settings = "sip:a@psap.esinet.invalid", ", via_ibcf: esinet.invalid, ibcf: "+n.next.URI("")
				n.routes = append(n.routes, "<"+psap+";lr>")
			case "IBCF by IP version":
				psap, settings = "sip:a@[::1]:9", ", ibcf: "+n.next.URI("")
				n.routes = append(n.routes, "<"+psap+";lr>")
			}
			n.server = serve(t, austria+fmt.Sprintf("admin: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0%s}\nrouting: {default: %q}", settings, psap))
			test(t, n)
		})
	}
}

func (n *nextHop) connect(fields ...string) *siptest.Call {
	invite := n.pcscf.Request(sip.MethodInvite, sos, "Route: <sip:"+n.ecscf.String()+";lr>", "P-Charging-Vector: "+receivedVector,
		"P-Charging-Function-Addresses: ccf=a", cityCell)
	return siptest.Connect(n.pcscf.Peer, n.ecscf, siptest.With(invite, fields...), n.next.Peer)
}

// api calls the admin interface with the token that the server has made.
func TestEachKindOfNextHopGetsItsRouteAndRequestURI(t *testing.T) {
	forEachNextHop(t, func(t *testing.T, n *nextHop) {
		call := n.connect("Route: <sip:" + n.ecscf.String() + ";lr>, <sip:orig@scscf.invalid;lr>")
		call.Invite.Want(t, sip.Route, n.routes...)
		call.Invite.Want(t, ims.PAccessNetworkInfo, strings.TrimPrefix(cityCell, "P-Access-Network-Info: "))
		if call.Invite.RequestURI != n.requestURI || !strings.HasSuffix(call.Callee.Routes[0], "@"+n.ecscf.String()+";lr>") {
			t.Errorf("got:\n%s", call.Invite.Raw)
		}
		siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
	})
}

func TestChargingInformationGoesOnlyToAnIBCFOrABGCF(t *testing.T) {
	forEachNextHop(t, func(t *testing.T, n *nextHop) {
		ifInside := func(value string) []string {
			if n.inside {
				return []string{value}
			}
			return nil
		}
		call := n.connect()
		call.Invite.Want(t, ims.PChargingVector, ifInside("icid-value=a1;"+type2IOI+";eps;ecid=1")...)
		call.Invite.Want(t, ims.PChargingFunctionAddresses, ifInside("ccf=a")...)
		call.Answer.Want(t, ims.PChargingVector, "icid-value=a1")
		call.Ack.Want(t, ims.PChargingVector)

		update, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodUpdate, "P-Charging-Vector: icid-value=a1;pdngw=127.0.0.1;eps-info=\"a;b\"")
		update.Want(t, ims.PChargingVector, ifInside(`icid-value=a1;pdngw=127.0.0.1;eps-info="a;b";`+type2IOI)...)
		info, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodInfo)
		info.Want(t, ims.PChargingVector, ifInside("icid-value=a1;"+type2IOI)...)
		if saved := n.calls()[0]; saved["icid"] != "a1" || saved["access_network_charging_info"] != `pdngw=127.0.0.1;eps-info="a;b"` {
			t.Errorf("stored %v", saved)
		}
		bye, _ := siptest.Transact(call.Callee, call.Caller, sip.MethodBye, "P-Charging-Vector: icid-value=other")
		bye.Want(t, ims.PChargingVector, "icid-value=a1")
	})
}

func TestOnlyTheOperatorReleasesACallAndTowardsBothSides(t *testing.T) {
	forEachNextHop(t, func(t *testing.T, n *nextHop) {
		recorded := "<" + n.pcscf.URI("") + ";lr>"
		call := n.connect("Record-Route: "+recorded, "Contact: <sip:phone.invalid>", "CSeq: 41 INVITE")
		release := "/api/v1/calls/" + n.calls()[0]["id"] + "/release"
		if status, _ := n.apiAs("", "POST", release); status != http.StatusUnauthorized || len(n.calls()) != 1 {
			t.Errorf("without a token got %d", status)
		}
		if status, body := n.api("POST", release); status != http.StatusNoContent {
			t.Fatalf("got %d %s", status, body)
		}
		toCaller, toCallee := n.pcscf.Expect("BYE"), n.next.Expect("BYE")
		toCaller.Want(t, sip.Route, recorded)
		toCaller.Want(t, sip.From, call.Caller.Remote)
		toCallee.Want(t, sip.From, call.Callee.Remote)
		if seq, _ := sip.ParseSequence(toCallee.Header.Get(sip.CSeq)); seq.Number <= 41 || toCaller.RequestURI != "sip:phone.invalid" || toCallee.RequestURI != n.next.URI("") {
			t.Errorf("got:\n%s%s", toCaller.Raw, toCallee.Raw)
		}
		if status, _ := n.api("POST", release); status != http.StatusNotFound || len(n.calls()) != 0 {
			t.Errorf("a second release got %d", status)
		}
	})
}

func TestADialogThatNeverEndsIsForgottenAndNotHungUp(t *testing.T) {
	t.Parallel()
	pcscf, psap := peer(t), peer(t)
	s := serveWithMaps(t, "sip: {dialog_lifetime: 200ms}\nadmin: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0}"+routing(psap))
	call := siptest.Connect(pcscf.Peer, s.ecscf, pcscf.Request(sip.MethodInvite, sos), psap.Peer)
	eventually(t, "the call to be forgotten", func() bool { return len(s.calls()) == 0 })
	psap.ExpectNothing(quiet)
	pcscf.ExpectNothing(0)
	siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
}

func TestTheECSCFTakesNumbersAndAssertsOneToTheCaller(t *testing.T) {
	t.Parallel()
	pcscf, psap := peer(t), peer(t)
	for _, c := range []struct{ settings, uri, to, psap, asserted string }{
		{"", "sip:122@ims.example.at;user=phone", "tel:122", "fire", "<tel:122>"},
		{"", sos, "tel:133", "city", "<tel:133>"},
		{"", sos, sos, "city", "<tel:112>"},
		{", asserted_number: 000", sos, sos, "city", "<tel:000>"},
		{", asserted_number: none", "tel:112", sos, "city", "<sip:psap@a.example>"},
	} {
		pcscf.Send(serveECSCF(t, c.settings, psap).ecscf, pcscf.Request(sip.MethodInvite, c.uri, "To: <"+c.to+">", cityCell))
		invite := psap.Expect("INVITE")
		if psapOf(invite) != c.psap || invite.RequestURI != c.uri {
			t.Errorf("%s reached %s as %s", c.uri, psapOf(invite), invite.RequestURI)
		}
		for _, status := range []sip.Status{sip.StatusRinging, sip.StatusOK} {
			invite.Reply(siptest.With(psap.Response(invite, status), "P-Asserted-Identity: <sip:psap@a.example>"))
			pcscf.Expect(fmt.Sprint(int(status))).Want(t, ims.PAssertedIdentity, c.asserted)
		}
	}
}

func TestTheECSCFRefusesMethodsByPolicy(t *testing.T) {
	t.Parallel()
	pcscf, psap := peer(t), peer(t)
	s := serveECSCF(t, ", refuse_methods: [MESSAGE, PUBLISH]", psap)
	pcscf.Send(s.ecscf, pcscf.Request(sip.MethodMessage, sos))
	if allow := pcscf.Expect("405").Header; !allow.Contains(sip.Allow, "INVITE") || allow.Contains(sip.Allow, "MESSAGE") {
		t.Errorf("Allow is %s", allow.Get(sip.Allow))
	}
	sendAndAnswer(pcscf, s, pcscf.Request("UNHEARD-OF", sos), psap)
}

func TestSessionTimersFollowRFC4028(t *testing.T) {
	t.Parallel()
	pcscf, psap := peer(t), peer(t)
	s := serveECSCF(t, ", session_expires: 10m", psap)
	for name, c := range map[string]struct {
		asked           []string
		sent, minSE     string
		answered, final string
	}{
		"inserted, and the caller refreshes": {[]string{"Supported: timer"}, "600", "", "", "600;refresher=uac"},
		"neither end knows timers":           {nil, "600", "", "", ""},
		"lowered":                            {[]string{"Supported: timer", "x: 1800;refresher=uas"}, "600;refresher=uas", "", "300;refresher=uas", "300;refresher=uas"},
		"never below Min-SE":                 {[]string{"Session-Expires: 1800", "Min-SE: 900"}, "900", "900", "", ""},
		"left alone if shorter":              {[]string{"Supported: timer", "Session-Expires: 120"}, "120", "", "", "120;refresher=uac"},
		"raised for one that cannot be told": {[]string{"Session-Expires: 30"}, "90", "90", "", ""},
		"raised to Min-SE":                   {[]string{"Session-Expires: 120", "Min-SE: 300"}, "300", "300", "", ""},
		"raised to the default of Min-SE":    {[]string{"Supported: timer", "Session-Expires: 30"}, "90", "", "", "90;refresher=uac"},
	} {
		req, _ := sip.Parse(pcscf.Request(sip.MethodInvite, sos, c.asked...).Bytes())
		pcscf.Send(s.ecscf, req)
		invite := psap.Expect("INVITE")
		res := psap.Response(invite, sip.StatusOK)
		if c.answered != "" {
			siptest.With(res, "Session-Expires: "+c.answered, "Require: timer")
		}
		invite.Reply(res)
		ok := pcscf.Expect("200")
		got := [...]string{invite.Header.Get(sip.SessionExpires), invite.Header.Get(sip.MinSE), ok.Header.Get(sip.SessionExpires)}
		if want := [...]string{c.sent, c.minSE, c.final}; got != want || ok.Header.Contains(sip.Require, "timer") != (c.final != "") {
			t.Errorf("%s: got %q and Require %q, want %q", name, got, ok.Header.Get(sip.Require), want)
		}
	}
	call := siptest.Connect(pcscf.Peer, s.ecscf, pcscf.Request(sip.MethodInvite, sos), psap.Peer)
	update, res := siptest.Transact(call.Callee, call.Caller, sip.MethodUpdate, "Supported: timer")
	update.Want(t, sip.SessionExpires, "600")
	res.Want(t, sip.SessionExpires, "600;refresher=uac")
}

func TestA422GoesBackOnlyToACallerThatCanActOnIt(t *testing.T) {
	t.Parallel()
	pcscf, psap := peer(t), peer(t)
	s := serveECSCF(t, ", session_expires: 10m", psap)
	refuse := func(fields ...string) {
		pcscf.Send(s.ecscf, pcscf.Request(sip.MethodInvite, sos, append(fields, cityCell)...))
		invite := psap.Expect("INVITE")
		invite.Reply(siptest.With(psap.Response(invite, sip.StatusSessionIntervalTooSmall), "Min-SE: 900"))
		psap.Expect("ACK")
	}
	refuse()
	next := psap.Expect("INVITE")
	psap.Respond(next, sip.StatusOK)
	if psapOf(next) != "default" {
		t.Errorf("the call went on to %s", psapOf(next))
	}
	pcscf.Expect("200")
	refuse("Supported: timer")
	pcscf.Expect("422").Want(t, sip.MinSE, "900")
}

func TestECallDataAndRealTimeTextPassUntouchedToAPSAPOfTheirOwn(t *testing.T) {
	t.Parallel()
	phone, psap := peer(t), peer(t)
	s := serve(t, fmt.Sprintf("pcscf: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0}\nrouting: {default: %s, services: {%s.ecall: %s}}", psap.URI("default"), sos, psap.URI("ecall")))
	const msdType, callInfo = "application/EmergencyCallData.eCall.MSD", "<cid:msd@car.example>;purpose=EmergencyCallData.eCall.MSD"
	msd := "\x03\x00\r\n--\xff\r\n\r\n\x00"
	invite := phone.Request(sip.MethodInvite, sos+".ecall.automatic", "Call-Info: "+callInfo, "Recv-Info: EmergencyCallData.eCall.MSD")
	invite.SetBody("multipart/mixed;boundary=b", "--b\r\nContent-Type: application/sdp\r\n\r\n"+siptest.Offer+"m=text 49172 RTP/AVP 100 98\r\na=rtpmap:98 t140/1000\r\n"+
		"\r\n--b\r\nContent-Type: "+msdType+"\r\nContent-ID: <msd@car.example>\r\n\r\n"+msd+"\r\n--b--\r\n")
	call := siptest.Connect(phone.Peer, s.access, invite, psap.Peer)
	call.Invite.Want(t, "Call-Info", callInfo)
	if psapOf(call.Invite) != "ecall" || call.Invite.Body != invite.Body {
		t.Errorf("got:\n%q", call.Invite.Raw)
	}
	info := call.Caller.NewRequest(sip.MethodInfo)
	info.SetBody(msdType, msd)
	phone.Route(info)
	if got := psap.Expect("INFO"); got.Body != msd {
		t.Errorf("the INFO has %q", got.Body)
	}
}
