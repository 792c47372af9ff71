package proxy_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/siptest"
)

func TestARestartedProxyRoutesTheRestOfACall(t *testing.T) {
	run(t, func(w *world) {
		call := w.connect()
		w.restart()
		siptest.Transact(call.Caller, call.Callee, sip.MethodInvite)
		siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
	})
}

func TestADialogIsSavedUntilItsByeAndACallOutlivesIt(t *testing.T) {
	run(t, func(w *world) {
		ended, long := w.connect(), w.connect()
		siptest.Transact(ended.Callee, ended.Caller, sip.MethodBye)
		if n := w.proxy.Dialogs(); n != 1 {
			t.Errorf("%d dialogs are saved, want 1", n)
		}
		w.caller.ExpectNothing(proxy.DefaultDialogLifetime + time.Second)
		w.first.ExpectNothing(0)
		if n := w.proxy.Dialogs(); n != 0 {
			t.Errorf("%d dialogs are saved after their lifetime", n)
		}
		siptest.Transact(long.Caller, long.Callee, sip.MethodBye)
	})
}

func TestATokenServesOneSenderInOneCallAndLeadsToOnePeer(t *testing.T) {
	run(t, func(w *world) {
		call, stranger := w.connect(), w.network.Peer("127.0.0.66:5060")
		own := call.Caller.Routes[0]
		for _, c := range []struct {
			from  *siptest.Peer
			field string
			want  string
		}{
			{stranger, "Subject: another sender", "403"},
			{w.caller, "Route: " + call.Callee.Routes[0], "403"},
			{w.caller, "Call-ID: another", "481"},
			{w.caller, "Route: " + own[:20] + "vv" + own[22:], "481"},
			{w.caller, "Route: <sip:127.0.1.1:5060;lr>", "481"},
		} {
			c.from.Send(w.network.Access, siptest.With(call.Caller.NewRequest(sip.MethodInfo), c.field))
			c.from.Expect(c.want)
		}
		call.Caller.Target, call.Caller.Routes = stranger.URI(""), []string{own, "<" + stranger.URI("") + ";lr>"}
		info, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodInfo)
		info.Want(t, sip.Route)
		if info.RequestURI != w.first.URI("") {
			t.Errorf("the Request-URI is %s", info.RequestURI)
		}

		w.restart() // with no saved route set to put back, it can only refuse
		w.caller.Route(call.Caller.NewRequest(sip.MethodInfo))
		w.caller.Expect("400")
		stranger.ExpectNothing(0)
	})
}

func TestRequestsFollowTheRouteSetAndNotTheFirstHop(t *testing.T) {
	for _, lr := range []string{";lr", ""} {
		run(t, func(w *world) {
			sent := w.invite()
			invite := w.first.Expect("INVITE") // a load balancer that does not stay on the path
			invite.Header.Push(sip.RecordRoute, "<"+w.second.URI("")+lr+">")
			w.first.Respond(invite, sip.StatusOK)
			w.caller.Route(sip.CallerDialog(sent, w.caller.Expect("200").Message).NewRequest(sip.MethodBye))
			bye := w.second.Expect("BYE")
			want := [2]string{w.first.URI(""), "<" + w.second.URI("") + ";lr>"}
			if lr == "" { // RFC 3261 16.6 step 6
				want = [2]string{w.second.URI(""), w.first.Contact()}
			}
			if got := [2]string{bye.RequestURI, bye.Header.Get(sip.Route)}; got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		})
	}
}

func TestARequestFromAStrictRouterIsPutRight(t *testing.T) {
	run(t, func(w *world) {
		call := w.connect()
		bye := siptest.With(call.Callee.NewRequest(sip.MethodBye), "Route: "+w.caller.Contact())
		bye.RequestURI = strings.Trim(call.Callee.Routes[0], "<>")
		w.first.Send(w.network.Core, bye)
		got := w.caller.Expect("BYE")
		got.Want(t, sip.Route)
		if got.RequestURI != w.caller.URI("") {
			t.Errorf("the Request-URI is %s", got.RequestURI)
		}
	})
}

func TestATargetRefreshMovesTheCallee(t *testing.T) {
	run(t, func(w *world) {
		call := w.connect()
		siptest.Transact(call.Callee, call.Caller, sip.MethodUpdate, "Contact: "+w.second.Contact())
		call.Callee.Peer = w.second
		siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
	})
}

func TestACalleeWhoseContactLeadsNowhereIsReachedWhereItAnswered(t *testing.T) {
	for _, contact := range []string{"psap.invalid", "127.0.0.12"} {
		run(t, func(w *world) {
			w.network.Refuse(w.second.Addr, sip.UDP)
			w.first.SentBy = contact
			call := w.connect()
			if vias := call.Ack.Header.List(sip.Via); len(vias) != 2 {
				t.Errorf("the ACK has %q", vias)
			}
			siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		})
	}
}

func TestAPhoneMayPutItsOutboundProxyAboveTheRouteSet(t *testing.T) {
	run(t, func(w *world) {
		call := w.connect()
		call.Caller.Routes = []string{"<sip:127.0.1.1;lr>", call.Caller.Routes[0]}
		bye, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		bye.Want(t, sip.Route)
	})
}

func TestAPhoneIsFollowedToItsNewNATPort(t *testing.T) {
	run(t, func(w *world) {
		w.caller.SentBy = "10.0.0.1:5060"
		call := w.connect()
		call.Caller.Peer = w.network.Peer("127.0.0.2:40000")
		siptest.Transact(call.Caller, call.Callee, sip.MethodInfo)
		siptest.Transact(call.Callee, call.Caller, sip.MethodBye)
	})
}

func TestAResponseThatLostItsViasGetsThemBack(t *testing.T) {
	run(t, func(w *world) {
		w.invite()
		invite := w.first.Expect("INVITE")
		vias := invite.Header.List(sip.Via)
		invite.Reply(siptest.With(w.first.Response(invite, sip.StatusOK), "Via: "+vias[0]))
		w.caller.Expect("200").Want(t, sip.Via, vias[1])
	})
}

func TestALoopIsRefusedAndASpiralIsNot(t *testing.T) {
	run(t, func(w *world) {
		w.candidates(w.first)
		w.first.Send(w.network.Core, w.first.Request(sip.MethodMessage, "sip:a@a.example"))
		back := w.first.Expect("MESSAGE").Message
		w.first.Send(w.network.Core, back)
		w.first.Expect("482")
		back.RequestURI = "sip:b@a.example"
		w.first.Send(w.network.Core, back)
		w.first.Expect("MESSAGE").Want(t, sip.MaxForwards, "68")
	})
}

func TestOptionsIsAnsweredOnlyWhenItIsForTheProxy(t *testing.T) {
	run(t, func(w *world) {
		for uri, own := range map[string]bool{
			"sip:127.0.1.1": true, "sip:ping@127.0.1.1:5062": true, "sip:pcscf.example": true,
			"sip:112@127.0.1.1": false, "sip:127.0.1.1:9": false, "sip:a@pcscf.example": false, "urn:service:sos": false,
		} {
			w.caller.Send(w.network.Access, w.caller.Request(sip.MethodOptions, uri))
			if !own {
				w.first.Respond(w.first.Expect("OPTIONS"), sip.StatusOK)
			}
			w.caller.Expect("200")
			w.first.ExpectNothing(0)
		}
	})
}

func TestAByeEndsTheDialogUnlessItIsChallenged(t *testing.T) {
	for status, left := range map[sip.Status]int{480: 0, 500: 0, 603: 0, 401: 1, 407: 1} {
		run(t, func(w *world) {
			call := w.connect()
			w.first.Route(call.Callee.NewRequest(sip.MethodBye))
			w.caller.Respond(w.caller.Expect("BYE"), status)
			w.first.Expect(strconv.Itoa(int(status)))
			if w.proxy.Dialogs() != left {
				t.Errorf("after a %d to BYE, %d dialogs are saved", status, w.proxy.Dialogs())
			}
		})
	}
}

// Messages are parsed into a pooled buffer, and kept for resending in another.
func TestOverlappingCallsKeepTheirOwnFields(t *testing.T) {
	run(t, func(w *world) {
		type ringing struct {
			invite   *sip.Message
			received *siptest.Packet
		}
		var calls []ringing
		random := rand.New(rand.NewPCG(1, 2))
		for i := range 1000 {
			invite := w.caller.Request(sip.MethodInvite, "urn:service:sos")
			for range random.IntN(80) {
				invite.Header.Add("X-Call", strconv.Itoa(i))
			}
			calls = append(calls, ringing{w.caller.Send(w.network.Access, invite), w.first.Expect("INVITE")})
			for len(calls) > random.IntN(20) {
				n := random.IntN(len(calls))
				c, callee := calls[n], w.first
				calls = slices.Delete(calls, n, n+1)
				if random.IntN(2) == 0 {
					callee.Respond(c.received, sip.StatusTemporarilyUnavailable)
					callee.Expect("ACK").Want(t, sip.CallID, c.invite.Header.Get(sip.CallID))
					c.received, callee = w.second.Expect("INVITE"), w.second
				}
				c.received.Want(t, "X-Call", c.invite.Header.List("X-Call")...)
				call := siptest.Answer(w.caller, c.invite, callee, c.received)
				bye, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
				for _, p := range []*siptest.Packet{call.Invite, call.Answer, call.Ack, bye} {
					p.Want(t, sip.CallID, c.invite.Header.Get(sip.CallID))
				}
				bye.Want(t, "X-Call")
				<-w.outcomes
			}
		}
		for _, c := range calls {
			siptest.Answer(w.caller, c.invite, w.first, c.received)
		}
	})
}

func TestTheTokenOfA2xxLeadsToItsOwnContactAndNotToThatOfThe180(t *testing.T) {
	run(t, func(w *world) {
		invite := w.invite()
		received := w.first.Expect("INVITE")
		w.first.Respond(received, sip.StatusRinging)
		w.caller.Expect("180")
		received.Reply(siptest.With(w.first.Response(received, sip.StatusOK), "Contact: "+w.second.Contact()))
		dialog := sip.CallerDialog(invite, w.caller.Expect("200").Message)
		w.restart()
		w.caller.Route(dialog.NewRequest(sip.MethodBye))
		w.second.Expect("BYE")
	})
}
