package test

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

func TestEveryMethodPassesInBothDirections(t *testing.T) {
	t.Parallel()
	for _, phoneSide := range []string{"UDP 127.0.0.1", "TCP 127.0.0.1", "UDP ::1", "TCP ::1"} {
		for _, psapSide := range []string{"UDP ::1", "TCP 127.0.0.1"} {
			t.Run(phoneSide+" to "+psapSide, func(t *testing.T) {
				at := func(side string) *siptest.Sockets {
					p := siptest.Listen(t, side[4:])
					p.Transport = sip.ParseTransport(side[:3])
					return p
				}
				phone, psap := at(phoneSide), at(psapSide)
				s := serve(t, fmt.Sprintf("pcscf: {listen: %q}\necscf: {listen: [127.0.0.1:0, '[::1]:0']}\nrouting: {default: '%s;transport=%s'}",
					sip.HostPort(phoneSide[4:], 0)+":0", psap.URI(""), psap.Transport))
				passEveryMethod(t, s, phone, psap)
			})
		}
	}
}

func passEveryMethod(t *testing.T, s *server, phone, psap *siptest.Sockets) {
	sent := phone.Send(s.access, phone.Request(sip.MethodInvite, "tel:112", "Supported: 100rel, precondition"))
	invite := psap.Expect("INVITE")
	progress := invite.Reply(siptest.With(psap.Response(invite, sip.StatusSessionProgress), "Require: 100rel", "RSeq: 1"))
	caller := siptest.End{Peer: phone.Peer, Dialog: sip.CallerDialog(sent, phone.Expect("183").Message)}
	callee := siptest.End{Peer: psap.Peer, Dialog: sip.CalleeDialog(invite.Message, progress)}
	siptest.Transact(caller, callee, sip.MethodPrack, "RAck: 1 1 INVITE")
	siptest.Transact(caller, callee, sip.MethodUpdate)
	siptest.Transact(callee, caller, sip.MethodUpdate)

	call := siptest.Answer(phone.Peer, sent, psap.Peer, invite)
	call.Caller.CSeq, call.Callee.CSeq = caller.CSeq, callee.CSeq
	for _, method := range []sip.Method{sip.MethodInvite, sip.MethodInfo, sip.MethodMessage, sip.MethodOptions, "UNHEARD-OF"} {
		forward, _ := siptest.Transact(call.Caller, call.Callee, method)
		back, _ := siptest.Transact(call.Callee, call.Caller, method)
		if forward.Transport != psap.Transport || back.Transport != phone.Transport {
			t.Errorf("%s reached the PSAP by %s and the phone by %s", method, forward.Transport, back.Transport)
		}
		if forward.From != invite.From || back.From != s.access {
			t.Errorf("%s came from %s and %s, not on the flows of the INVITE", method, forward.From, back.From)
		}
		forward.Want(t, sip.Route)
		back.Want(t, sip.Route)
	}
	siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
}

func TestACallerCanCancel(t *testing.T) {
	t.Parallel()
	phone, psap, fallback := peer(t), peer(t), peer(t)
	s := serveBoth(t, psap, fallback)
	sent := phone.Send(s.access, phone.Request(sip.MethodInvite, "tel:112", cityCell))
	invite := psap.Expect("INVITE")
	psap.Respond(invite, sip.StatusRinging)
	phone.Expect("180")
	phone.SendRaw(s.access, sip.NewCancel(sent).String())
	phone.Expect("200 CANCEL")
	psap.Respond(psap.Expect("CANCEL"), sip.StatusOK)
	psap.Respond(invite, sip.StatusRequestTerminated)
	psap.Expect("ACK")
	phone.Expect("487")
	fallback.ExpectNothing(quiet)
}

func TestLargeRequestsGoByTCPWhereTheyMay(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		params  string
		refuses bool
		want    sip.Transport
	}{"taken": {"", false, sip.TCP}, "refused": {"", true, sip.UDP}, "forbidden": {";transport=udp", false, sip.UDP}} {
		phone, psap := peer(t), peer(t)
		s := serve(t, "pcscf: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0}\nrouting: {default: "+psap.URI("")+c.params+"}")
		phone.Transport = sip.TCP
		if c.refuses {
			psap.RefuseTCP()
		}
		for _, size := range []int{2000, 60000} {
			invite := phone.Request(sip.MethodInvite, sos+".ecall.automatic")
			invite.SetBody("application/EmergencyCallData.eCall.MSD", strings.Repeat("\x00\r\n\r\n\xff", size/6))
			call := siptest.Connect(phone.Peer, s.access, invite, psap.Peer)
			if call.Invite.Transport != c.want || call.Invite.Body != invite.Body {
				t.Errorf("%s: %d bytes came by %s, want all %d by %s", name, len(call.Invite.Body), call.Invite.Transport, len(invite.Body), c.want)
			}
			siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		}
	}
}

func TestAResponseFindsAPhoneWhoseConnectionHasClosed(t *testing.T) {
	t.Parallel()
	phone, ecscf := peer(t), peer(t)
	s := servePCSCF(t, "", ecscf)
	phone.Transport = sip.TCP
	phone.Send(s.access, phone.Request(sip.MethodInvite, sos))
	invite := ecscf.Expect("INVITE")
	phone.Disconnect()
	eventually(t, "a repeated 200 to arrive", func() bool {
		ecscf.Respond(invite, sip.StatusOK)
		return phone.NextNew(quiet) != nil
	})
}

func TestBadInputIsRefusedOrCountedAndStopsNoCall(t *testing.T) {
	t.Parallel()
	psap := peer(t)
	s := serveBoth(t, psap)
	for _, c := range []struct {
		transport   sip.Transport
		field, want string
	}{
		{sip.UDP, "CSeq: one INVITE", "400"},
		{sip.UDP, "Content-Length: 9999", "400"},
		{sip.TCP, "Content-Length: many", "400"},
		{sip.TCP, "Content-Length: 999999999", "513"},
		{sip.TCP, "Subject: " + strings.Repeat("x", 200<<10), "513"},
		{sip.TCP, "Subject: " + strings.Repeat("x", 300<<10), "513"},
		{sip.UDP, "Subject: x" + strings.Repeat("\r\nX: y", 300), "513"},
		{sip.UDP, "Max-Forwards: 0", "483"},
	} {
		phone := peer(t)
		phone.Transport = c.transport
		phone.Send(s.access, phone.Request(sip.MethodInvite, sos, c.field))
		phone.Expect(c.want)
	}
	phone := peer(t)
	phone.SendRaw(s.access, "GET / HTTP/1.1\r\n\r\n")
	phone.SendRaw(s.access, "INVITE tel:112 SIP/2.0\r\n\r\n")
	large := phone.Request(sip.MethodInvite, sos)
	for range 245 { // as much as a phone may send, to which both roles then add
		large.Header.Add("X", "y")
	}
	large.SetBody("text/plain", strings.Repeat("x", 128<<10-large.Len()))
	sendAndAnswer(phone, s, phone.Request(sip.MethodInvite, sos), psap)
	phone.Transport = sip.TCP
	sendAndAnswer(phone, s, large, psap)
	s.stop(syscall.SIGTERM)
	if !strings.Contains(s.output.String(), `"refused":7,"dropped":2`) {
		t.Error("the log does not count 7 refused and 2 dropped")
	}
}

func TestTheLogHoldsNoIdentityOrPosition(t *testing.T) {
	t.Parallel()
	phone, gone, psap := siptest.Listen(t, "127.7.7.7"), closedPeer(t), peer(t)
	s := serveBoth(t, gone, psap)
	sendAndAnswer(phone, s, withLocation(phone.Request(sip.MethodInvite, sos, "From: <tel:+436641234567>;tag=1", cityCell), point("48.2345 16.2345")), psap)
	s.await("after failover")
	for _, secret := range []string{"6641234567", "48.23", "107216", "127.7.7.7"} {
		if strings.Contains(s.output.String(), secret) {
			t.Errorf("the log has %s", secret)
		}
	}
}

func TestARingingCallKeepsItsConnectionAtTheLimit(t *testing.T) {
	t.Parallel()
	phone, ecscf := peer(t), peer(t)
	s := serve(t, "sip: {max_connections: 3}\npcscf: {listen: 127.0.0.1:0, ecscf: "+uris(ecscf)+"}")
	phone.Transport, phone.SentBy = sip.TCP, "127.9.9.9:5060"
	phone.Send(s.access, phone.Request(sip.MethodInvite, sos))
	invite := ecscf.Expect("INVITE")
	for range 5 {
		other := peer(t)
		other.Transport = sip.TCP
		other.Send(s.access, other.Request(sip.MethodOptions, "sip:"+s.access.String()))
		other.Expect("200")
	}
	ecscf.Respond(invite, sip.StatusOK)
	phone.Expect("200")
}

func TestAPhoneCannotUseTheTokensOfItsRouteSetOnTheCoreSide(t *testing.T) {
	t.Parallel()
	phone, psap := siptest.Listen(t, "127.0.0.9"), peer(t)
	s := serveWithMaps(t, "network: {trusted: 127.0.0.1}\npcscf: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0}"+routing(psap))
	call := siptest.Connect(phone.Peer, s.access, phone.Request(sip.MethodInvite, sos), psap.Peer)
	call.Caller.Routes = call.Caller.Routes[1:]
	phone.Send(s.ecscf, call.Caller.NewRequest(sip.MethodUpdate))
	phone.Expect("403")
	phone.Send(s.core, call.Caller.NewRequest(sip.MethodUpdate))
	phone.Expect("481")
	psap.ExpectNothing(quiet)
}
