package pcscf_test

import (
	"strings"
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/siptest"
	"mayday/internal/sip/transport"
)

// These tests follow the messages that do not say themselves what they belong to (TS 24.229 5.2.10.1).

// Only the callee repeats a 2xx (RFC 3261 13.3.1.4), so a phone that has missed the first depends on the next.
func TestARepeatedAnswerToAnEmergencyCallPassesAFlood(t *testing.T) {
	underPressure(t, func(o *overloaded) {
		for _, callee := range []*siptest.Peer{o.ecscf, o.home} {
			uri := "tel:112"
			o.Network.SetPressure(transport.PressureNone)
			if callee == o.home {
				uri = "tel:+4312345"
				o.register("")
			}
			o.phone.Send(o.Access, o.phone.Request(sip.MethodInvite, uri, "From: "+alice+";tag=1"))
			received := callee.Expect("INVITE")
			answer := callee.Respond(received, sip.StatusOK)
			o.phone.Expect("200 INVITE")
			o.Network.SetPressure(transport.PressureCritical)
			received.Reply(answer)
			if passed := o.phone.Next(aMoment) != nil; passed != (callee == o.ecscf) {
				t.Errorf("for %s, that the second 200 passed is %t", uri, passed)
			}
		}
	})
}

// Neither repeats the INVITE's Priority (RFC 3261 9.1, 17.1.1.3).
func TestTheCancelAndAckOfACallBackPassAFlood(t *testing.T) {
	underPressure(t, func(o *overloaded) {
		path := o.register("")
		o.Network.SetPressure(transport.PressureCritical)
		invite := o.home.Send(o.Core, o.home.Request(sip.MethodInvite, o.phone.URI(""), "Route: "+path, "Priority: psap-callback"))
		received := o.phone.Expect("INVITE")
		o.phone.Respond(received, sip.StatusRinging)
		o.home.Expect("180")
		o.home.SendRaw(o.Core, sip.NewCancel(invite).String())
		o.home.Expect("200 CANCEL")
		o.phone.Respond(o.phone.Expect("CANCEL"), sip.StatusOK)
		o.phone.Respond(received, sip.StatusRequestTerminated)
		o.home.SendRaw(o.Core, sip.NewAck(invite, o.home.Expect("487").Message).String())
		if again := o.home.Next(5 * time.Second); again != nil {
			t.Errorf("the ACK was shed, for there came:\n%s", again.Raw)
		}
	})
}

func TestTheAckOfAnOrdinaryRefusalIsNoNewWork(t *testing.T) {
	underPressure(t, func(o *overloaded) {
		invite := o.phone.Send(o.Access, o.phone.Request(sip.MethodInvite, "tel:+4312345"))
		o.Network.SetPressure(transport.PressureHigh)
		o.phone.SendRaw(o.Access, sip.NewAck(invite, o.phone.Expect("403").Message).String())
		if again := o.phone.Next(5 * time.Second); again != nil {
			t.Errorf("the ACK was shed, for there came:\n%s", again.Raw)
		}
	})
}

// RFC 3261 16.4.
func TestAnEmergencyCallsRequestFromAStrictRouterPassesAFlood(t *testing.T) {
	underPressure(t, func(o *overloaded) {
		o.Network.SetPressure(transport.PressureCritical)
		call := siptest.Connect(o.phone, o.Access, o.phone.Request(sip.MethodInvite, "tel:112"), o.ecscf)
		bye := siptest.With(call.Callee.NewRequest(sip.MethodBye), "Route: "+o.phone.Contact())
		bye.RequestURI = strings.Trim(call.Callee.Routes[0], "<>")
		o.ecscf.Send(o.Core, bye)
		o.phone.Expect("BYE")
	})
}

func TestTheAnswersToTheReleaseOfAnEmergencyCallPassAFlood(t *testing.T) {
	underPressure(t, func(o *overloaded) {
		o.Network.SetPressure(transport.PressureCritical)
		siptest.Connect(o.phone, o.Access, o.phone.Request(sip.MethodInvite, "tel:112"), o.ecscf)
		o.PCSCF.Proxy.EachSession("", func(s *proxy.Session) { s.Release(sip.StatusRequestTerminated, "SIP;cause=503") })
		parties := []*siptest.Peer{o.phone, o.ecscf}
		for _, party := range parties {
			party.Respond(party.Expect("BYE"), sip.StatusOK)
		}
		for _, party := range parties {
			if again := party.Next(time.Second); again != nil {
				t.Errorf("the response was shed, for there came:\n%s", again.Raw)
			}
		}
	})
}

func TestAFloodDoesNotMakeAnECSCFSeemDown(t *testing.T) {
	underPressure(t, func(o *overloaded) {
		o.Network.SetPressure(transport.PressureCritical)
		if _, err := o.Reconfigure(strings.Replace(priorityConfig, `home: "sip:127.0.0.3;transport=udp",`, "", 1) + "\nprobe_interval: 10s"); err != nil {
			o.t.Fatal(err)
		}
		o.ecscf.Timeout = time.Minute
		o.ecscf.Respond(o.ecscf.Expect("OPTIONS"), sip.StatusOK)
		time.Sleep(3 * time.Second)
		if peers := o.PCSCF.Proxy.Peers(); len(peers) != 1 || peers[0].Down {
			t.Errorf("the next hops are %+v", peers)
		}
	})
}

func TestAPhoneThatFloodsResponsesGetsOnlyItsShare(t *testing.T) {
	underPressure(t, func(o *overloaded) {
		call := siptest.Connect(o.phone, o.Access, o.phone.Request(sip.MethodInvite, "tel:112"), o.ecscf)
		o.ecscf.Route(call.Callee.NewRequest(sip.MethodInvite))
		received := o.phone.Expect("INVITE")
		o.ecscf.Next(0) // 100
		o.Network.SetPressure(transport.PressureCritical)
		passed := 0
		for range 3000 {
			o.phone.Respond(received, sip.StatusRinging)
			if o.ecscf.Next(0) != nil {
				passed++
			}
		}
		if passed != 1000 {
			t.Errorf("%d of 3000 responses passed, want the 1000 that are no crowd", passed)
		}
	})
}
