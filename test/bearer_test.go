package test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sim/policy"
	"mayday/internal/sip"
	"mayday/internal/sip/body"
	"mayday/internal/sip/siptest"
)

// withSDP gives a message a session description with one audio stream.
func withSDP(m *sip.Message, at *siptest.Sockets, port int, direction string) *sip.Message {
	m.SetBody(body.SDPType, fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %d RTP/AVP 0\r\na=%s\r\n", at.Addr.Addr(), port, direction))
	return m
}

// awaitMedia waits until the only session has one stream with the given status, and flows that name the given ports.
func (c *pccServer) awaitMedia(status string, ports ...int) (session policy.Session) {
	c.t.Helper()
	eventually(c.t, fmt.Sprint("media that is ", status, " between ports ", ports), func() bool {
		session = c.awaitSessions(1)[0]
		if len(session.Media) != 1 || session.Media[0].Status != status {
			return false
		}
		for _, port := range ports {
			if !strings.Contains(strings.Join(session.Media[0].Flows, " "), fmt.Sprint(" ", port)) {
				return false
			}
		}
		return true
	})
	return session
}

func TestMediaIsAuthorisedFromEachOfferAndAnswer(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start("", "")
		phone, psap := c.attach(policy.Subscriber{}), c.ecscf
		sent := phone.Send(c.access, withSDP(phone.Request(sip.MethodInvite, "tel:122"), phone, 4000, "sendrecv"))
		invite := psap.Expect("INVITE")
		early := invite.Reply(withSDP(psap.Response(invite, sip.StatusSessionProgress), psap, 5000, "sendrecv"))
		caller := sip.CallerDialog(sent, phone.Expect("183").Message)
		if s := c.awaitMedia("ENABLED", 4000, 5000); s.Service != sos+".fire" || s.ICID != ims.ICID(invite.Header) || s.UE != phone.Addr.Addr() {
			t.Errorf("the session is %+v", s)
		}

		phone.Route(withSDP(caller.NewRequest(sip.MethodUpdate), phone, 4002, "sendonly"))
		update := psap.Expect("UPDATE")
		update.Reply(withSDP(psap.Response(update, sip.StatusOK), psap, 5002, "recvonly"))
		phone.Expect("200")
		answer := invite.Reply(withSDP(psap.Response(invite, sip.StatusOK), psap, 5000, "sendrecv")) // it repeats the 183's
		phone.Route(caller.NewAck(phone.Expect("200").Message))
		psap.Expect("ACK")
		c.awaitMedia("ENABLED-UPLINK", 4002, 5002)

		callee := sip.CalleeDialog(invite.Message, early)
		psap.Route(callee.NewRequest(sip.MethodInvite)) // the offer comes in the 200, and the answer in the ACK
		reinvite := phone.Expect("INVITE")
		reinvite.Reply(withSDP(phone.Response(reinvite, sip.StatusOK), phone, 4004, "sendrecv"))
		psap.Route(withSDP(callee.NewAck(psap.Expect("200").Message), psap, 5004, "sendrecv"))
		phone.Expect("ACK")
		c.awaitMedia("ENABLED", 4004, 5004)

		psap.Route(withSDP(callee.NewRequest(sip.MethodUpdate), psap, 5006, "inactive"))
		update = phone.Expect("UPDATE")
		c.awaitMedia("DISABLED")
		phone.Respond(update, sip.StatusNotAcceptableHere)
		psap.Expect("488")
		c.awaitMedia("ENABLED", 4004, 5004)

		siptest.Transact(siptest.End{Peer: psap.Peer, Dialog: sip.CalleeDialog(invite.Message, answer)}, siptest.End{Peer: phone.Peer}, sip.MethodBye)
		c.awaitSessions(0)
	})
}

func TestASessionDescriptionThatCannotBeReadFailsNoCall(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start("", "")
		phone := c.attach(policy.Subscriber{MSISDN: "431"})
		invite := phone.Request(sip.MethodInvite, sos)
		invite.SetBody(body.SDPType, "junk")
		c.place(phone, invite, c.ecscf).Want(t, ims.PAssertedIdentity, "<tel:+431>")
	})
}

func TestALostBearerEndsAnOrdinaryCallAndNoEmergencyCall(t *testing.T) {
	onRxAndN5(t, func(t *testing.T, start func(string, string) *pccServer) {
		c := start("", "")
		s := c.enrol(newSubscriber(c.attach(policy.Subscriber{}), "1", ownDomain, false))
		lose := func(how func()) {
			t.Helper()
			if session := c.awaitMedia("ENABLED"); session.UE != s.Addr.Addr() {
				t.Errorf("the session is %+v", session)
			}
			how()
			c.awaitSessions(0)
		}
		abort := func() { c.core.Abort(s.Addr.Addr()) }

		call := siptest.Connect(s.Peer, c.access, s.invite(sos), c.ecscf.Peer)
		lose(abort)
		siptest.Transact(call.Caller, call.Callee, sip.MethodInfo)

		s.Send(c.access, s.invite("tel:+432"))
		ringing := c.scscf.Expect("INVITE")
		c.scscf.Respond(ringing, sip.StatusRinging)
		s.Expect("180")
		lose(abort)
		c.scscf.Respond(c.scscf.Expect("CANCEL"), sip.StatusOK)
		s.Expect("500")

		incoming := c.scscf.Request(sip.MethodInvite, s.URI(""), "Route: "+s.path)
		call = siptest.Connect(c.scscf.Peer, c.server.core, incoming, s.Peer)
		lose(func() { c.core.LoseBearers(s.Addr.Addr()) })
		for _, end := range []siptest.End{call.Caller, call.Callee} {
			bye := end.Expect("BYE")
			bye.Want(t, sip.To, end.Local)
			bye.Want(t, sip.From, end.Remote)
			bye.Want(t, sip.Reason, `SIP;cause=503;text="Bearer lost"`)
		}
	})
}

func TestALostBearerEndsNoCallBack(t *testing.T) {
	onRxAndN5(t, func(_ *testing.T, start func(string, string) *pccServer) {
		c := start("", "")
		s := c.enrol(newSubscriber(c.attach(policy.Subscriber{}), "1", ownDomain, false))
		callBack := c.scscf.Request(sip.MethodInvite, s.URI(""), "Route: "+s.path, "Priority: psap-callback")
		call := siptest.Connect(c.scscf.Peer, c.server.core, callBack, s.Peer)
		c.awaitMedia("ENABLED")
		c.core.Abort(s.Addr.Addr())
		c.awaitSessions(0)
		siptest.Transact(call.Caller, call.Callee, sip.MethodInfo)
		s.ExpectNothing(50 * time.Millisecond)
	})
}

func TestAByeEndsTheSessionWhateverItsAnswerUnlessItIsAnotherForks(t *testing.T) {
	onRxAndN5(t, func(_ *testing.T, start func(string, string) *pccServer) {
		c := start("", "")
		phone, psap := c.attach(policy.Subscriber{}), c.ecscf
		call := siptest.Connect(phone.Peer, c.access, phone.Request(sip.MethodInvite, sos), psap.Peer)
		c.awaitMedia("ENABLED")

		phone.Route(siptest.With(call.Caller.NewRequest(sip.MethodBye), "To: <"+sos+">;tag=fork"))
		psap.Respond(psap.Expect("BYE"), sip.StatusOK)
		phone.Expect("200 BYE")
		phone.Route(withSDP(call.Caller.NewRequest(sip.MethodUpdate), phone, 4002, "inactive"))
		psap.Respond(psap.Expect("UPDATE"), sip.StatusOK)
		phone.Expect("200 UPDATE")
		c.awaitMedia("DISABLED")

		psap.Route(call.Callee.NewRequest(sip.MethodBye))
		phone.Respond(phone.Expect("BYE"), sip.StatusServerInternalError)
		psap.Expect("500")
		c.awaitSessions(0)
	})
}
