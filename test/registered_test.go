package test

import (
	"cmp"
	"fmt"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

func TestWhichListsApplyAndWhoGets380(t *testing.T) {
	t.Parallel()
	// The network is Austrian. Each number is an emergency number in one country only.
	numbers := []struct{ dial, service string }{
		{"133", sos + ".police"}, // Austria's
		{"999", sos},             // the United Kingdom's: the home of the inbound roamer
		{"080", sos + ".fire"},   // Spain's: the partner that is visited
		{"17", sos + ".police"},  // France's: another partner
		{"4711", ""},             // nobody's
	}
	homes := map[string]string{"own": ownDomain, "British": "ims.example.co.uk", "British by IMSI": "ims.mnc015.mcc234.3gppnetwork.org"}
	places := map[string]string{"Austria": cellIn("23201"), "Spain": cellIn("21407"), "unknown": "P-Access-Network-Info: IEEE-802.11"}
	// For each number: E goes to the E-CSCF, O is an ordinary call, and the others are statuses.
	table := []struct{ kind, home, place, outcomes string }{
		// 5.2.10.2: the local list and all partners' lists. Nothing else is served.
		{"unregistered", "own", "Austria", "E E E E 403"},
		{"unregistered", "own", "Spain", "E E E E 403"},
		{"unregistered", "own", "unknown", "E E E E 403"},
		{"unregistered", "British", "Austria", "E E E E 403"},
		{"unregistered", "British", "Spain", "E E E E 403"},
		{"unregistered", "British", "unknown", "E E E E 403"},
		// 5.2.10.3: the operator's country and an inbound roamer's home country, wherever the caller is. Else 403.
		{"emergency", "own", "Austria", "E 403 403 403 403"},
		{"emergency", "own", "Spain", "E 403 403 403 403"},
		{"emergency", "own", "unknown", "E 403 403 403 403"},
		{"emergency", "British", "Austria", "E E 403 403 403"},
		{"emergency", "British", "Spain", "E E 403 403 403"},
		{"emergency", "British", "unknown", "E E 403 403 403"},
		{"emergency", "British by IMSI", "Austria", "E E 403 403 403"},
		// 5.2.10.4: those two and the country that the request comes from, or all if that is unknown.
		// A match gets 380 if the caller is roaming or its home is another network.
		{"normal", "own", "Austria", "E O O O O"},
		{"normal", "own", "Spain", "380 O 380 O O"},
		{"normal", "own", "unknown", "E E E E O"},
		{"normal", "British", "Austria", "380 380 O O O"},
		{"normal", "British", "Spain", "380 380 380 O O"},
		{"normal", "British", "unknown", "380 380 380 380 O"},
		{"normal", "British by IMSI", "Austria", "380 380 O O O"},
	}
	v := serveVisited(t, `, alternative_service: {reason: "a < b", emergency_registration: true}`)
	for i, row := range table {
		s := newSubscriber(peer(t), fmt.Sprint(i), homes[row.home], row.kind == "emergency")
		identities := []string{s.sipID, s.telID}
		if row.kind == "unregistered" {
			identities = nil
		} else {
			v.enrol(s)
		}
		for j, outcome := range strings.Fields(row.outcomes) {
			number := numbers[j]
			t.Logf("%s, home %s, in %s, dials %s", row.kind, row.home, row.place, number.dial)
			invite := s.invite("tel:"+number.dial+";phone-context="+ownDomain, places[row.place])
			switch outcome {
			case "E":
				got := v.place(s.Sockets, invite, v.ecscf)
				got.Want(t, ims.PAssertedIdentity, identities...)
				got.Want(t, sip.ResourcePriority, "esnet.1")
				got.Want(t, sip.Route, "<"+v.ecscf.URI("")+";lr>")
				if got.RequestURI != number.service || strings.Contains(got.Raw, "orig-ioi") {
					t.Errorf("want %s and no orig-ioi in:\n%s", number.service, got.Raw)
				}
			case "O":
				if got := v.place(s.Sockets, invite, v.scscf); got.RequestURI != invite.RequestURI {
					t.Errorf("the Request-URI became %s", got.RequestURI)
				}
			case "380":
				wantAlternativeService(t, v.wantRefused(s.Sockets, invite, "380"), s.path, number.service, "a < b", "emergency-registration")
			default:
				v.wantRefused(s.Sockets, invite, outcome)
			}
		}
	}
	v.ecscf.ExpectNothing(quiet)
	v.scscf.ExpectNothing(0)
}

func TestWhereARegisteredCallerIsAndWhereItsHomeIs(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	const wifi = "P-Access-Network-Info: IEEE-802.11;i-wlan-node-id=ffffffffffff"
	s := v.normal("1")
	v.place(s.Sockets, s.invite(sos, cellIn("23205")), v.ecscf) // another network in its own country
	v.place(s.Sockets, s.invite(sos, cellIn("99999")), v.ecscf) // a network of no country
	v.place(s.Sockets, s.invite(sos, cellIn("23201")+", 3GPP-E-UTRAN;network-provided;utran-cell-id-3gpp=214070007001A2D0"), v.ecscf)
	v.wantRefused(s.Sockets, s.invite(sos, wifi, strings.Replace(cellIn("21407"), "P-Access", "Cellular", 1)), "380")
	v.wantRefused(s.Sockets, s.invite("tel:110", cellIn("26201")), "380") // Germany, which is no partner

	// A brand's domain says nothing, and the identity that was registered does.
	branded := v.enrol(newSubscriber(peer(t), "2", "ims.mnc001.mcc232.3gppnetwork.org", false), "P-Associated-URI: <sip:2@brand.example>")
	v.place(branded.Sockets, branded.invite(sos), v.ecscf).Want(t, ims.PAssertedIdentity, "<sip:2@brand.example>")
}

func TestPolicyMayServeAnInboundRoamerInItsNormalRegistration(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, ", inbound_roamers: serve")
	s := v.enrol(newSubscriber(peer(t), "1", "ims.example.co.uk", false))
	v.place(s.Sockets, s.invite("tel:999", cellIn("23201")), v.ecscf)
	v.wantRefused(s.Sockets, s.invite("tel:999", cellIn("21407")), "380")
}

func TestARoamerWhoseEmergencyRegistrationFailsCanStillCallAnonymously(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	s := v.enrol(newSubscriber(peer(t), "1", "ims.example.co.uk", false))
	v.wantRefused(s.Sockets, s.Request(sip.MethodInvite, "tel:112"), "380") // it may only be hiding its number
	v.place(s.Sockets, s.Request(sip.MethodInvite, sos, `From: "Anonymous" <sip:a@ims.example.co.uk>;tag=1`), v.ecscf).Want(t, ims.PAssertedIdentity)
	s.Send(v.access, newSubscriber(s.Sockets, "1", "ims.example.co.uk", true).newRegister())
	v.home.Respond(v.home.Expect("REGISTER"), sip.StatusForbidden)
	s.Expect("403")
	v.place(s.Sockets, s.Request(sip.MethodInvite, "tel:112", "From: <sip:imei@a.example>;tag=1"), v.ecscf).Want(t, ims.PAssertedIdentity)
	v.wantRefused(s.Sockets, s.invite(sos), "380")
	v.wantRegistered(s, true)
}

func TestWhatPolicyCannotServeGets380(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, `, refuse: {services: urn:service:sos.ecall, methods: message, access_types: ieee-802.11, places: [232-05, {plmn: 232-03, areas: [0x7]}, {plmn: 232-01, areas: 8}]}`)
	all := serveVisited(t, ", refuse: {all: true}")
	for _, kind := range []string{"unregistered", "normal", "emergency"} {
		join := func(v *visited) (*subscriber, string) {
			s := newSubscriber(peer(t), "1", ownDomain, kind == "emergency")
			if kind != "unregistered" {
				v.enrol(s)
			}
			return s, cmp.Or(s.path, ownURI(v.access))
		}
		s, identity := join(v)
		for _, req := range []*sip.Message{
			s.invite(sos + ".ecall.manual"), s.Request(sip.MethodMessage, sos), s.invite(sos, "P-Access-Network-Info: IEEE-802.11n"),
			s.invite(sos, cellIn("23205")), s.invite(sos, cellIn("23203"), "Accept: application/sdp"),
		} {
			wantAlternativeService(t, v.wantRefused(s.Sockets, req, "380"), identity, req.RequestURI, defaultReason, "")
		}
		v.place(s.Sockets, s.invite(sos+".fire", cellIn("23201")), v.ecscf)

		s, identity = join(all)
		wantAlternativeService(t, all.wantRefused(s.Sockets, s.invite("tel:112"), "380"), identity, sos, defaultReason, "")
	}
	v.ecscf.ExpectNothing(quiet)
	all.ecscf.ExpectNothing(0)
}

func TestAnEmergencyCallAssertsBothASIPAndATelIdentity(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	const sip1, sip2, tel1, tel2 = "<sip:anna@" + ownDomain + ">", "<sip:+432@" + ownDomain + ";user=phone>", "<tel:+431>", "<tel:+432>"
	for _, forEmergency := range []bool{false, true} {
		s := v.enrol(newSubscriber(peer(t), "1", ownDomain, forEmergency), "P-Associated-URI: "+strings.Join([]string{sip1, tel1, sip2, tel2}, ","))
		for preferred, want := range map[string][]string{
			sip1: {sip1, tel1}, tel1: {tel1, sip1}, sip2: {sip2, tel2}, tel2: {tel2, sip2}, tel2 + "," + sip1: {tel2, sip1},
			s.sipID: {sip1, tel1}, // it was registered, and is barred
		} {
			got := v.place(s.Sockets, s.invite(sos, "P-Preferred-Identity: "+preferred), v.ecscf)
			got.Want(t, ims.PAssertedIdentity, want...)
			got.Want(t, ims.PPreferredIdentity)
		}
	}
}

func TestATargetRefreshToAGRUUIsAddressedToThePhone(t *testing.T) {
	t.Parallel()
	v := serveVisited(t, "")
	const gruu = "sip:1@" + ownDomain + ";gr=urn:gsma:imei:35209900-176148-0"
	for _, forEmergency := range []bool{false, true} {
		s := v.enrol(newSubscriber(peer(t), "1", ownDomain, forEmergency))
		call := siptest.Connect(s.Peer, v.access, s.invite(sos, "Contact: <"+gruu+">"), v.ecscf.Peer)
		for method, want := range map[sip.Method]string{sip.MethodInvite: s.URI(""), sip.MethodUpdate: s.URI(""), sip.MethodInfo: gruu} {
			if got, _ := siptest.Transact(call.Callee, call.Caller, method); got.RequestURI != want {
				t.Errorf("%s came for %s, want %s", method, got.RequestURI, want)
			}
		}
	}
}

func TestRegisteredCallersFailOverBetweenECSCFs(t *testing.T) {
	t.Parallel()
	v := &visited{t: t, home: peer(t), scscf: peer(t), ecscf: peer(t)}
	silent, moved := peer(t), peer(t)
	v.server = serve(t, threeCountries+"failover: {silence: 300ms}\npcscf: {listen: 127.0.0.1:0, home: "+uris(v.home)+", ecscf: "+uris(silent, moved, v.ecscf)+"}")
	for _, forEmergency := range []bool{false, true} {
		s := newSubscriber(peer(t), "1", ownDomain, forEmergency)
		v.grant(s, s.newRegister())
		if !forEmergency {
			v.home.Expect("SUBSCRIBE")
		}
		for _, last := range []sip.Status{sip.StatusOK, sip.StatusTemporarilyUnavailable} {
			dialled := time.Now()
			s.Send(v.access, s.invite("tel:112"))
			moved.Respond(moved.Expect("INVITE"), sip.StatusMovedTemporarily)
			moved.Expect("ACK")
			invite := v.ecscf.Expect("INVITE")
			wantWithin(t, dialled, invite, 300*time.Millisecond, 2*time.Second)
			invite.Want(t, ims.PAssertedIdentity, s.sipID, s.telID)
			v.ecscf.Respond(invite, last)
			if last == sip.StatusOK {
				s.Expect("200")
			} else {
				v.ecscf.Expect("ACK")
				wantAlternativeService(t, s.Expect("380"), s.path, sos, defaultReason, "")
			}
		}
	}
}
