package pcscf_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
	"mayday/internal/sip/transport"
)

// overloaded is a P-CSCF whose network reports whatever pressure the test sets.
type overloaded struct {
	*nodetest.Node
	t                  *testing.T
	phone, home, ecscf *siptest.Peer
}

const priorityConfig = `
network: {plmn: "001-01"}
pcscf: {listen: 127.0.1.1, home: "sip:127.0.0.3;transport=udp", ecscf: "sip:127.0.0.4;transport=udp"}`

func underPressure(t *testing.T, test func(*overloaded)) {
	t.Helper()
	nodetest.Run(t, priorityConfig, func(t *testing.T, n *nodetest.Node) {
		test(&overloaded{n, t, n.Peer("127.0.0.2:5060"), n.Peer("127.0.0.3:5060"), n.Peer("127.0.0.4:5060")})
	})
}

const alice = "<sip:alice@home.example>"

func (o *overloaded) newRegister(contactParams string) *sip.Message {
	return o.phone.Request(sip.MethodRegister, "sip:home.example", "From: "+alice+";tag=r", "To: "+alice, "Expires: 600",
		"Contact: <sip:"+o.phone.SentBy+contactParams+">")
}

// register returns the registration's Path.
func (o *overloaded) register(contactParams string) string {
	o.t.Helper()
	o.phone.Send(o.Access, o.newRegister(contactParams))
	req := o.home.Expect("REGISTER")
	req.Reply(siptest.With(sip.NewResponse(req.Message, sip.StatusOK), "Contact: "+req.Header.Get(sip.Contact)+";expires=600",
		"P-Associated-URI: "+alice, "Service-Route: <"+o.home.URI("orig")+";lr>"))
	o.phone.Expect("200 REGISTER")
	if contactParams == "" {
		o.home.Respond(o.home.Expect("SUBSCRIBE"), sip.StatusForbidden)
	}
	return req.Header.Get(sip.Path)
}

const aMoment = 100 * time.Millisecond

func TestOrdinaryNewWorkGets503AndThenNoAnswerWhateverItsFieldsClaim(t *testing.T) {
	underPressure(t, func(o *overloaded) {
		o.register("")
		requests := func() []*sip.Message {
			return []*sip.Message{
				o.newRegister(""),
				siptest.With(o.newRegister(""), "Resource-Priority: esnet.1", "Subject: ;sos"),
				o.phone.Request(sip.MethodInvite, "tel:+4312345"),
				o.phone.Request(sip.MethodInvite, "tel:+4312345", "Resource-Priority: esnet.1", "Priority: psap-callback"),
				o.phone.Request(sip.MethodInvite, "tel:+4312345", "Priority: emergency", "To: <urn:service:sos>"),
				o.phone.Request(sip.MethodInvite, "tel:+4312345", "To: <urn:service:sos>;tag=1", "Route: <sip:0400g@127.0.1.1;lr>"),
			}
		}
		o.Network.SetPressure(transport.PressureLow)
		for _, req := range requests() {
			o.phone.Send(o.Access, req)
			if seconds, err := strconv.Atoi(o.phone.Expect("503").Header.Get(sip.RetryAfter)); err != nil || seconds < 1 {
				t.Errorf("Retry-After is %d, %v", seconds, err)
			}
		}
		o.Network.SetPressure(transport.PressureHigh)
		for _, req := range requests() {
			o.phone.Send(o.Access, req)
		}
		o.phone.ExpectNothing(aMoment)
		o.home.ExpectNothing(aMoment)
	})
}

func TestAnOrdinaryCallThatWasTakenOnIsShedAfterNewWork(t *testing.T) {
	underPressure(t, func(o *overloaded) {
		o.register("")
		invite := o.phone.Send(o.Access, o.phone.Request(sip.MethodInvite, "tel:+4312345", "From: "+alice+";tag=1"))
		received := o.home.Expect("INVITE")
		o.Network.SetPressure(transport.PressureLow)
		o.phone.SendRaw(o.Access, invite.String()) // a retransmission is no new work
		o.Network.SetPressure(transport.PressureHigh)
		call := siptest.Answer(o.phone, invite, o.home, received)
		siptest.Transact(call.Caller, call.Callee, sip.MethodInfo)
		o.Network.SetPressure(transport.PressureCritical)
		o.phone.Route(call.Caller.NewRequest(sip.MethodInfo))
		o.home.ExpectNothing(aMoment)
	})
}

func TestAllOfAnEmergencyCallPassesAFlood(t *testing.T) {
	for _, uri := range []string{"urn:service:sos.fire", "tel:112", "sip:911@home.example;user=phone"} {
		underPressure(t, func(o *overloaded) {
			o.Network.SetPressure(transport.PressureCritical)
			call := siptest.Connect(o.phone, o.Access, o.phone.Request(sip.MethodInvite, uri), o.ecscf)
			siptest.Transact(call.Callee, call.Caller, sip.MethodInvite)
			siptest.Transact(call.Caller, call.Callee, sip.MethodBye)

			invite := o.phone.Send(o.Access, o.phone.Request(sip.MethodInvite, uri))
			received := o.ecscf.Expect("INVITE")
			o.ecscf.Respond(received, sip.StatusRinging)
			o.phone.Expect("180")
			o.phone.SendRaw(o.Access, sip.NewCancel(invite).String())
			o.phone.Expect("200 CANCEL")
			o.ecscf.Respond(o.ecscf.Expect("CANCEL"), sip.StatusOK)
			o.ecscf.Respond(received, sip.StatusRequestTerminated)
			o.phone.Expect("487")
			o.ecscf.Expect("ACK")
			if again := o.ecscf.Next(5 * time.Second); again != nil {
				t.Errorf("the response to CANCEL was shed, for there came:\n%s", again.Raw)
			}
		})
	}
}

func TestAnEmergencyRegistrationAndACallBackPassAFlood(t *testing.T) {
	underPressure(t, func(o *overloaded) {
		normal := o.register("")
		o.Network.SetPressure(transport.PressureCritical)
		forEmergency := o.register(";sos")
		to := func(fields ...string) *sip.Message {
			return o.home.Request(sip.MethodInvite, o.phone.URI(""), fields...)
		}

		o.home.Send(o.Core, to("Route: "+normal))
		o.phone.ExpectNothing(aMoment)
		for _, invite := range []*sip.Message{to("Route: " + forEmergency), to("Route: "+normal, "Priority: psap-callback")} {
			call := siptest.Connect(o.home, o.Core, invite, o.phone)
			siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
		}
	})
}

func TestOneSourceOfEmergencyCallsCannotShutOutTheOthers(t *testing.T) {
	underPressure(t, func(o *overloaded) {
		// served places calls, and returns how many of them reach the E-CSCF.
		served := func(from *siptest.Peer, calls int) (n int) {
			for range calls {
				from.Send(o.Access, from.Request(sip.MethodInvite, "tel:112"))
			}
			for p := o.ecscf.Next(0); p != nil; p = o.ecscf.Next(0) {
				if strings.Contains(p.Raw, from.SentBy) {
					n++
				}
			}
			return n
		}
		o.Network.SetPressure(transport.PressureCritical)
		if n := served(o.phone, 200); n != 200 {
			t.Errorf("in a flood of other traffic, %d of a gateway's 200 calls were served", n)
		}
		o.Network.SetPressure(transport.PressureHigh)
		if n := served(o.phone, 1000); n != 1000 {
			t.Errorf("while there was capacity, %d of 1000 calls were served", n)
		}
		o.Network.SetPressure(transport.PressureCritical)
		if n := served(o.phone, 1000); n != 0 {
			t.Errorf("%d further calls of the flooding source were served", n)
		}
		for i := range 50 {
			if n := served(o.Peer(fmt.Sprintf("127.0.2.%d:5060", i+1)), 3); n != 3 {
				t.Fatalf("%d of another source's 3 calls were served", n)
			}
		}
	})
}
