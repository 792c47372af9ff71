package pcscf_test

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/ims/pcc"
	"mayday/internal/node"
	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/siptest"
)

// These tests follow TS 24.229 5.2.7 and 5.2.8, and TS 29.214 4.4.

const withPCC = "pcc: {rx: '127.0.0.8:3868'}"

// withAudio gives a message an SDP with one stream.
func withAudio(m *sip.Message, at *siptest.Peer, port int) *sip.Message {
	m.SetBody("application/sdp", fmt.Sprintf("v=0\r\no=- 1 %[2]d IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %[2]d RTP/AVP 0\r\nb=AS:80\r\n", at.Addr.Addr(), port))
	return m
}

// connectWithAudio sets up a call in which the caller has the port 4000 and the callee 5000.
func (v *visited) connectWithAudio(caller, callee *siptest.Peer, invite *sip.Message) (from, to siptest.End) {
	v.t.Helper()
	entry := v.Core
	if caller == v.phone {
		entry = v.Access
	}
	caller.Send(entry, withAudio(invite, caller, 4000))
	got := callee.Expect("INVITE")
	synctest.Wait()
	answer := got.Reply(withAudio(callee.Response(got, sip.StatusOK), callee, 5000))
	res := caller.Expect("200 INVITE")
	from = siptest.End{Peer: caller, Dialog: sip.CallerDialog(invite, res.Message)}
	caller.Route(from.NewAck(res.Message))
	callee.Expect("ACK")
	return from, siptest.End{Peer: callee, Dialog: sip.CalleeDialog(got.Message, answer)}
}

func (v *visited) onlySession() nodetest.Session {
	v.t.Helper()
	sessions := v.PCRF.Sessions()
	if len(sessions) != 1 {
		v.t.Fatalf("the policy function has the sessions %+v, want one", sessions)
	}
	return sessions[0]
}

// wantPorts checks that the last authorisation is final, and opens the gates to the phone's port and the other end's.
func (v *visited) wantPorts(phone, other int) {
	v.t.Helper()
	media := v.onlySession().Media
	last := media[len(media)-1]
	if last.Preliminary || len(last.Components) != 1 {
		v.t.Fatalf("the last authorisation is %+v", last)
	}
	rules := strings.Join(last.Components[0].Flows[0].Descriptions, "\n") + "\n"
	if !strings.Contains(rules, fmt.Sprintf("to 127.0.0.2 %d\n", phone)) || !strings.Contains(rules, fmt.Sprintf(" %d\n", other)) {
		v.t.Errorf("the filters are for other ports than %d and %d:\n%s", phone, other, rules)
	}
}

func (v *visited) wantTerminated(want bool) {
	v.t.Helper()
	if got := v.onlySession().Terminated; got != want {
		v.t.Errorf("that the session is terminated is %t", got)
	}
}

func TestAnEmergencyCallsMediaAreAuthorisedFromItsOfferUntilItsBye(t *testing.T) {
	run(t, withPCC, func(t *testing.T, v *visited) {
		phone, psap := v.connectWithAudio(v.phone, v.ecscf, v.invite("", "tel:122"))
		s := v.onlySession()
		if r := s.Request; r.UE != v.phone.Addr.Addr() || r.Service != "urn:service:sos.fire" || r.ICID != v.Record(phone.CallID).ICID || !s.Media[0].Preliminary {
			t.Errorf("the session is %+v", s)
		}
		v.wantPorts(4000, 5000)
		v.wantTerminated(false)
		psap.Route(psap.NewRequest(sip.MethodBye))
		phone.Expect("BYE")
		v.wantTerminated(true) // whatever becomes of the BYE (RFC 3261 15.1.1)
	})
}

func TestAnOrdinaryCallGetsABearerInEitherDirection(t *testing.T) {
	run(t, withPCC, func(t *testing.T, v *visited) {
		v.register(alice)
		v.connectWithAudio(v.phone, v.scscf, v.invite(alice, "tel:+4312345"))
		v.wantPorts(4000, 5000)
		if r := v.onlySession().Request; r.Service != "" || "<"+r.Subscriber+">" != alice {
			t.Errorf("the request is %+v", r)
		}
	})
	run(t, withPCC, func(_ *testing.T, v *visited) {
		caller, phone := v.connectWithAudio(v.scscf, v.phone, v.toPhone(v.register(alice)))
		v.wantPorts(5000, 4000)
		siptest.Transact(phone, caller, sip.MethodBye)
		v.wantTerminated(true)
	})
}

func TestALaterOfferChangesTheBearerOnlyIfItIsAccepted(t *testing.T) {
	for _, method := range []sip.Method{sip.MethodInvite, sip.MethodUpdate} {
		run(t, withPCC, func(_ *testing.T, v *visited) {
			phone, psap := v.connectWithAudio(v.phone, v.ecscf, v.invite("", sos))
			psap.Route(withAudio(psap.NewRequest(method), v.ecscf, 5002))
			got := phone.Expect(string(method))
			got.Reply(withAudio(phone.Response(got, sip.StatusOK), v.phone, 4002))
			psap.Expect("200")
			v.wantPorts(4002, 5002)

			phone.Route(withAudio(phone.NewRequest(method), v.phone, 4004))
			got = psap.Expect(string(method))
			synctest.Wait()
			psap.Respond(got, 488)
			phone.Expect("488")
			v.wantPorts(4002, 5002) // RFC 3261 14.1
		})
	}
}

// RFC 3261 13.2.1.
func TestAnOfferInThe200IsAnsweredByTheAck(t *testing.T) {
	run(t, withPCC, func(_ *testing.T, v *visited) {
		phone, psap := v.connectWithAudio(v.phone, v.ecscf, v.invite("", sos))
		phone.Route(phone.NewRequest(sip.MethodInvite))
		got := psap.Expect("INVITE")
		got.Reply(withAudio(psap.Response(got, sip.StatusOK), v.ecscf, 5002))
		phone.Route(withAudio(phone.NewAck(phone.Expect("200").Message), v.phone, 4002))
		psap.Expect("ACK")
		v.wantPorts(4002, 5002)
	})
}

func TestTheSessionOfACallThatFailsIsEnded(t *testing.T) {
	run(t, withPCC, func(_ *testing.T, v *visited) {
		v.phone.Send(v.Access, v.invite("", sos))
		v.ecscf.Respond(v.ecscf.Expect("INVITE"), 486)
		v.phone.Expect("486")
		v.wantTerminated(true)
	})
}

func TestARefusedBearerFailsNoCallAndIsRecorded(t *testing.T) {
	run(t, withPCC, func(t *testing.T, v *visited) {
		v.PCRF.Answer(pcc.Report{}, pcc.Refusal{Code: 5065, Final: true}, 0)
		v.registerForEmergency(alice)
		phone, _ := v.connectWithAudio(v.phone, v.ecscf, v.invite(alice, sos))
		if r := v.Record(phone.CallID); r.Outcome != "answered" || !strings.Contains(fmt.Sprint(r.Faults), "5065") {
			t.Errorf("the outcome is %s, with the faults %q", r.Outcome, r.Faults)
		}
	})
}

// 5.2.8.1.2.
func TestAnOrdinaryCallIsReleasedWhenItsSessionIsAborted(t *testing.T) {
	run(t, withPCC, func(t *testing.T, v *visited) {
		v.register(alice)
		v.connectWithAudio(v.phone, v.scscf, v.invite(alice, "tel:+4312345"))
		v.PCRF.Notify(pcc.Notice{Aborted: true})
		if reason := v.scscf.Expect("BYE").Header.Get("Reason"); !strings.HasPrefix(reason, "SIP;cause=503") {
			t.Errorf("Reason is %s", reason)
		}
		v.wantTerminated(true)
	})
}

// 5.2.8.1.1.
func TestAnOrdinaryCallThatRingsIsCancelledWhenItsSessionIsAborted(t *testing.T) {
	run(t, withPCC, func(_ *testing.T, v *visited) {
		v.register(alice)
		v.phone.Send(v.Access, v.invite(alice, "tel:+4312345"))
		v.scscf.Respond(v.scscf.Expect("INVITE"), sip.StatusRinging)
		v.phone.Expect("180")
		v.PCRF.Notify(pcc.Notice{Aborted: true})
		v.scscf.Expect("CANCEL")
		v.phone.Expect("500")
	})
}

func TestAnEmergencyCallAndACallBackOutliveTheirSession(t *testing.T) {
	for name, connect := range map[string]func(*visited) (siptest.End, siptest.End){
		"emergency call": func(v *visited) (siptest.End, siptest.End) {
			return v.connectWithAudio(v.phone, v.ecscf, v.invite("", sos))
		},
		"call to an emergency registration": func(v *visited) (siptest.End, siptest.End) {
			return v.connectWithAudio(v.scscf, v.phone, v.toPhone(v.registerForEmergency(alice)))
		},
		"marked call back": func(v *visited) (siptest.End, siptest.End) {
			return v.connectWithAudio(v.scscf, v.phone, v.toPhone(v.register(alice), "Priority: psap-callback"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, withPCC, func(_ *testing.T, v *visited) {
				caller, callee := connect(v)
				v.PCRF.Notify(pcc.Notice{Aborted: true})
				callee.ExpectNothing(time.Minute)
				siptest.Transact(caller, callee, sip.MethodInfo)
			})
		})
	}
}

func TestASessionIsTakenUpAfterACrash(t *testing.T) {
	run(t, withPCC, func(_ *testing.T, v *visited) {
		v.register(alice)
		v.connectWithAudio(v.phone, v.scscf, v.invite(alice, "tel:+4312345"))
		v.Crash()
		v.wantTerminated(false)
		v.PCRF.Notify(pcc.Notice{Aborted: true})
		v.scscf.Expect("BYE")
		v.wantTerminated(true)
	})
}

func TestABearerEndsIfItsRequestPanicsBeforeItIsSentOn(t *testing.T) {
	withBug := func(o *node.Options) {
		o.Log = slog.New(slog.DiscardHandler)
		o.Intercept = func(_ string, own []proxy.Interceptor) []proxy.Interceptor {
			return append(own, proxy.Interceptor{Required: true, Request: func(*proxy.Request) proxy.Verdict { panic("a bug") }})
		}
	}
	nodetest.Run(t, "pcscf: {listen: 127.0.1.1, ecscf: 'sip:127.0.0.4', "+withPCC+"}", func(t *testing.T, n *nodetest.Node) {
		phone := n.Peer("127.0.0.2:5060")
		phone.Send(n.Access, withAudio(phone.Request(sip.MethodInvite, "tel:112"), phone, 4000))
		phone.Expect("500")
		if sessions := n.PCRF.Sessions(); len(sessions) != 1 || !sessions[0].Terminated {
			t.Errorf("the policy function has %+v", sessions)
		}
	}, withBug)
}
