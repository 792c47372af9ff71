package proxy_test

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/siptest"
	"mayday/internal/sip/transport"
)

const ms = time.Millisecond

// after suspends for a while, as a hook that asks another system does.
func after(wait time.Duration, next proxy.Step) proxy.Verdict {
	return proxy.Suspend(time.Second, func(resume func(proxy.Step)) { time.AfterFunc(wait, func() { resume(next) }) }, proxy.Continue)
}

// holding holds the responses with a status for 50 ms, and counts them.
func holding(status sip.Status, held *atomic.Int32) proxy.Interceptor {
	return proxy.Interceptor{Response: func(res *proxy.Response) proxy.Verdict {
		if res.Status != status || res.Request.Method != sip.MethodInvite {
			return proxy.Continue()
		}
		return after(50*ms, func() proxy.Verdict {
			res.SetBody("text/plain", fmt.Sprint("edit ", held.Add(1)))
			return proxy.Continue()
		})
	}}
}

func TestRequestsPassTheInterceptorsInOrderAndResponsesInReverse(t *testing.T) {
	run(t, func(w *world) {
		stamp := func(name string) proxy.Interceptor {
			add := func(m *sip.Message, hook string) proxy.Verdict {
				m.Header.Add("X-Seen", name+" "+hook)
				return proxy.Continue()
			}
			return proxy.Interceptor{
				Request:  func(req *proxy.Request) proxy.Verdict { return add(req.Message, "request") },
				InDialog: func(req *proxy.Request) proxy.Verdict { return add(req.Message, "dialog") },
				Attempt:  func(out *proxy.Outgoing) proxy.Verdict { return add(out.Message, fmt.Sprint("attempt ", out.Target)) },
				Response: func(res *proxy.Response) proxy.Verdict { return add(res.Message, "response") },
			}
		}
		w.use(stamp("a"), stamp("b"))
		invite := w.invite()
		w.first.Respond(w.first.Expect("INVITE"), sip.StatusServiceUnavailable)
		call := siptest.Answer(w.caller, invite, w.second, w.second.Expect("INVITE"))
		call.Invite.Want(t, "X-Seen", "a request", "b request", "a attempt 1", "b attempt 1")
		call.Answer.Want(t, "X-Seen", "b response", "a response")
		call.Ack.Want(t, "X-Seen", "a dialog", "b dialog")
	})
}

func TestLaterMessagesOfACallWaitBehindASuspendedResponse(t *testing.T) {
	run(t, func(w *world) {
		w.use(holding(sip.StatusSessionProgress, new(atomic.Int32)))
		w.invite()
		invite := w.first.Expect("INVITE")
		w.first.Respond(invite, sip.StatusSessionProgress)
		w.first.Route(sip.CalleeDialog(invite.Message, w.first.Respond(invite, sip.StatusOK)).NewRequest(sip.MethodBye))

		other := w.network.Peer("127.0.0.3:5060")
		other.Send(w.network.Access, other.Request(sip.MethodMessage, "urn:service:sos"))
		w.first.Respond(w.expectAt(0, w.first, "MESSAGE"), sip.StatusOK)
		w.expectAt(0, other, "200")

		w.expectAt(50*ms, w.caller, "183")
		w.expectAt(50*ms, w.caller, "200")
		w.caller.Respond(w.expectAt(50*ms, w.caller, "BYE"), sip.StatusOK)
		w.first.Expect("200 BYE")
		if n := w.sessions(); n != 0 {
			t.Errorf("the BYE that came before the dialog has left %d sessions", n)
		}
	})
}

func TestARepeated2xxIsSentAsItWasFirstEdited(t *testing.T) {
	for _, side := range []transport.Side{transport.Core, transport.Access} {
		run(t, func(w *world) {
			var held atomic.Int32
			w.plan.Side = side
			w.use(holding(sip.StatusOK, &held))
			w.invite()
			invite := w.first.Expect("INVITE")
			w.caller.Next(0) // the 100
			fork := siptest.With(w.first.Response(invite, sip.StatusOK), "To: <urn:service:sos>;tag=fork")
			for i, ok := range []*sip.Message{w.first.Response(invite, sip.StatusOK), fork} {
				invite.Reply(ok)
				invite.Reply(ok) // while the first is held
				first := w.caller.Next(time.Second)
				if want := fmt.Sprint("edit ", i+1); first.Body != want || w.caller.Next(time.Second) != nil {
					t.Errorf("want %q once, and got:\n%s", want, first.Raw)
				}
				invite.Reply(ok)
				if again := w.caller.Next(0); again == nil || again.Raw != first.Raw {
					t.Errorf("the repeat of\n%s\nis %+v", first.Raw, again)
				}
				w.caller.Route(sip.CallerDialog(invite.Message, first.Message).NewAck(first.Message))
				w.first.Expect("ACK")
			}
			if held.Load() != 2 {
				t.Errorf("the hook has seen %d responses of two forks", held.Load())
			}
		})
	}
}

func TestASuspensionEndsAtItsDeadlineAndALateResumeDoesNothing(t *testing.T) {
	run(t, func(w *world) {
		w.use(proxy.Interceptor{Request: func(req *proxy.Request) proxy.Verdict {
			mark := func(value string) proxy.Step {
				return func() proxy.Verdict {
					req.Header.Add("X-Step", value)
					return proxy.Continue()
				}
			}
			return proxy.Suspend(300*ms, func(resume func(proxy.Step)) { time.AfterFunc(400*ms, func() { resume(mark("late")) }) }, mark("fallback"))
		}})
		w.invite()
		if trying := w.caller.Next(0); trying == nil || trying.Status != sip.StatusTrying {
			t.Errorf("a suspended INVITE got %+v", trying)
		}
		w.expectAt(300*ms, w.first, "INVITE").Want(t, "X-Step", "fallback")
		w.expectAt(2300*ms, w.second, "INVITE").Want(t, "X-Step", "fallback")
	})
}

func TestAnAckMayBeSuspendedAndKeepsItsPlace(t *testing.T) {
	run(t, func(w *world) {
		w.use(proxy.Interceptor{InDialog: func(req *proxy.Request) proxy.Verdict {
			if req.Method != sip.MethodAck {
				return proxy.Continue()
			}
			return after(50*ms, proxy.Continue)
		}})
		invite := w.invite()
		w.first.Respond(w.first.Expect("INVITE"), sip.StatusOK)
		ok := w.caller.Expect("200").Message
		dialog := sip.CallerDialog(invite, ok)
		w.restart() // the token alone gives them one session
		w.caller.Route(dialog.NewAck(ok))
		w.caller.Route(dialog.NewRequest(sip.MethodBye))
		w.expectAt(50*ms, w.first, "ACK")
		w.expectAt(50*ms, w.first, "BYE")
	})
}

func TestACancelEndsASuspendedRequestOrAttempt(t *testing.T) {
	for name, c := range map[string]proxy.Interceptor{
		"request": {Request: func(*proxy.Request) proxy.Verdict { return after(50*ms, proxy.Continue) }},
		"attempt": {Attempt: func(*proxy.Outgoing) proxy.Verdict { return after(50*ms, proxy.Continue) }},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w *world) {
				cancelled := make(chan bool, 2)
				c.Done = func(_ *proxy.Request, outcome proxy.Outcome) { cancelled <- outcome.Cancelled }
				w.use(c)
				w.caller.SendRaw(w.network.Access, sip.NewCancel(w.invite()).String())
				w.caller.Expect("200 CANCEL")
				w.expectAt(0, w.caller, "487")
				w.first.ExpectNothing(time.Minute)
				if len(cancelled) != 1 || !<-cancelled {
					t.Error("the request was not done once, as cancelled")
				}
			})
		})
	}
}

func TestTheFailoverTimerRunsFromTheEndOfASuspendedAttempt(t *testing.T) {
	run(t, func(w *world) {
		w.use(proxy.Interceptor{Attempt: func(out *proxy.Outgoing) proxy.Verdict {
			if out.Target == 1 {
				return proxy.FailOver()
			}
			return after(500*ms, proxy.Continue)
		}})
		w.invite()
		w.expectAt(500*ms, w.first, "INVITE")
		w.third.Respond(w.expectAt(3*time.Second, w.third, "INVITE"), sip.StatusOK)
		w.wantAttempts("silent, could not be sent, responded")
	})
}

func TestATargetIsRetriedABoundedNumberOfTimesAndTheCallerSeesItsOwnCSeq(t *testing.T) {
	run(t, func(w *world) {
		failedOver := make(chan bool, 2)
		w.use(proxy.Interceptor{
			Failure: func(res *proxy.Response) proxy.Verdict {
				again := res.Sent()
				seq, _ := sip.ParseSequence(again.Header.Get(sip.CSeq))
				seq.Number++
				again.Header.Set(sip.CSeq, seq.String())
				return proxy.Retry(again)
			},
			Done: func(_ *proxy.Request, outcome proxy.Outcome) { failedOver <- outcome.FailedOver() },
		})
		challenge := func(cseq int) {
			invite := w.first.Expect("INVITE")
			invite.Want(t, sip.CSeq, fmt.Sprint(cseq, " INVITE"))
			if vias, routes := invite.Header.List(sip.Via), invite.Header.List(sip.RecordRoute); len(vias) != 2 || len(routes) != 1 {
				t.Errorf("the retry has %q and %q", vias, routes)
			}
			w.first.Respond(invite, sip.StatusProxyAuthRequired)
			w.first.Expect("ACK").Want(t, sip.CSeq, fmt.Sprint(cseq, " ACK"))
		}
		w.invite()
		challenge(1)
		w.first.Respond(w.first.Expect("INVITE"), sip.StatusOK)
		w.caller.Expect("200").Want(t, sip.CSeq, "1 INVITE")
		if <-failedOver {
			t.Error("a retry counts as a failover")
		}

		w.invite()
		for cseq := range 5 {
			challenge(cseq + 1)
		}
		w.second.Respond(w.second.Expect("INVITE"), sip.StatusOK)
		if !<-failedOver {
			t.Error("the second target does not count as a failover")
		}
	})
}

func TestWhatWaitsBehindASuspendedMessageIsBounded(t *testing.T) {
	run(t, func(w *world) {
		w.use(proxy.Interceptor{InDialog: func(req *proxy.Request) proxy.Verdict {
			if req.Method != sip.MethodUpdate {
				return proxy.Continue()
			}
			return after(50*ms, proxy.Continue)
		}})
		call := w.connect()
		w.caller.Route(call.Caller.NewRequest(sip.MethodUpdate))
		for range 64 {
			w.caller.Route(call.Caller.NewRequest(sip.MethodInfo))
		}
		w.expectAt(0, w.caller, "500").Want(t, sip.CSeq, "66 INFO")
		w.first.Expect("UPDATE")
		for i := range 63 {
			w.first.Expect("INFO").Want(t, sip.CSeq, fmt.Sprint(i+3, " INFO"))
		}
	})
}

func TestAReleaseDoesNotOvertakeASuspended2xx(t *testing.T) {
	run(t, func(w *world) {
		w.use(holding(sip.StatusOK, new(atomic.Int32)))
		w.invite()
		w.first.Respond(w.first.Expect("INVITE"), sip.StatusOK)
		w.proxy.EachSession("", func(s *proxy.Session) { s.Release(sip.StatusRequestTerminated, "SIP;cause=200") })
		w.expectAt(50*ms, w.caller, "200")
		w.expectAt(50*ms, w.caller, "BYE")
		w.expectAt(50*ms, w.first, "BYE")
	})
}

func TestDoneGetsTheReasonOfARefusalAsItWasGiven(t *testing.T) {
	const reason = `a "quoted" reason, with a \ in it`
	run(t, func(w *world) {
		outcomes := make(chan proxy.Outcome, 2)
		w.use(proxy.Interceptor{
			Request: func(req *proxy.Request) proxy.Verdict { return req.Reject(sip.StatusForbidden, reason) },
			Done:    func(_ *proxy.Request, outcome proxy.Outcome) { outcomes <- outcome },
		})
		w.invite()
		w.caller.Expect("403").Want(t, sip.Warning, `399 mayday "a \"quoted\" reason, with a \\ in it"`)
		if got := <-outcomes; got.Reason != reason || got.Screened {
			t.Errorf("got %+v", got)
		}
		w.caller.Send(w.network.Access, w.caller.Request(sip.MethodMessage, "urn:service:sos", "Max-Forwards: 0"))
		if got := <-outcomes; got.Reason != "Max-Forwards has run out" || !got.Screened {
			t.Errorf("got %+v", got)
		}
	})
}

func TestA2xxThatItsCalleeBuildsAnewIsStillARepeat(t *testing.T) {
	for side, date := range map[transport.Side]string{transport.Core: "second", transport.Access: "first"} {
		run(t, func(w *world) {
			var held atomic.Int32
			w.plan.Side = side
			w.use(holding(sip.StatusOK, &held))
			w.invite()
			invite := w.first.Expect("INVITE")
			invite.Reply(siptest.With(w.first.Response(invite, sip.StatusOK), "Date: first"))
			w.caller.Expect("200")
			invite.Reply(siptest.With(w.first.Response(invite, sip.StatusOK), "Date: second"))
			again := w.caller.Next(time.Second)
			again.Want(t, "Date", date) // nothing that a phone changes gets past the hooks
			if again.Body != "edit 1" || held.Load() != 1 {
				t.Errorf("after %d edits the repeat is:\n%s", held.Load(), again.Raw)
			}
		})
	}
}

// signing retries once after a 407.
func signing() proxy.Interceptor {
	return proxy.Interceptor{Failure: func(res *proxy.Response) proxy.Verdict {
		if res.Status != sip.StatusProxyAuthRequired {
			return proxy.Continue()
		}
		return proxy.Retry(siptest.With(res.Sent(), "Proxy-Authorization: signed"))
	}}
}

func TestASlowTargetsChallengeIsAnsweredWhileNobodyRings(t *testing.T) {
	run(t, func(w *world) {
		w.use(signing())
		w.invite()
		slow := w.first.Expect("INVITE")
		w.second.Respond(w.second.Expect("INVITE"), sip.StatusTrying)
		w.first.Respond(slow, sip.StatusProxyAuthRequired)
		w.first.Expect("ACK")
		signed := w.first.Expect("INVITE")
		signed.Want(t, sip.ProxyAuthorization, "signed")
		w.first.Respond(signed, sip.StatusOK)
		w.caller.Expect("200")
		w.second.Expect("CANCEL")
	})
}

func TestTheByesOfAReleaseCanBeRetried(t *testing.T) {
	run(t, func(w *world) {
		w.use(signing())
		w.connect()
		w.proxy.EachSession("", func(s *proxy.Session) { s.Release(sip.StatusRequestTerminated, "SIP;cause=200") })
		w.first.Respond(w.first.Expect("BYE"), sip.StatusProxyAuthRequired)
		w.first.Expect("BYE").Want(t, sip.ProxyAuthorization, "signed")
	})
}

func TestADrainDoesNotWaitForASuspendedProvisionalResponse(t *testing.T) {
	run(t, func(w *world) {
		w.use(holding(sip.StatusSessionProgress, new(atomic.Int32)))
		w.invite()
		w.first.Respond(w.first.Expect("INVITE"), sip.StatusSessionProgress)
		w.proxy.AbortPending()
		w.expectAt(0, w.caller, "503")
		w.expectAt(0, w.first, "CANCEL")
	})
}

func TestATargetThatRingsWhileAnExhaustedHookIsSuspendedGetsTheCall(t *testing.T) {
	run(t, func(w *world) {
		w.candidates(w.first, w.second)
		w.use(proxy.Interceptor{Exhausted: func(*proxy.Response) proxy.Verdict { return after(50*ms, proxy.Continue) }})
		w.invite()
		slow := w.first.Expect("INVITE")
		w.second.Respond(w.second.Expect("INVITE"), sip.StatusServiceUnavailable)
		w.first.Respond(slow, sip.StatusRinging)
		w.caller.Expect("180")
		time.Sleep(time.Second)
		w.first.Respond(slow, sip.StatusOK)
		w.caller.Expect("200")
	})
}

func TestDoneGetsTheReasonOfARefusalAfterForwarding(t *testing.T) {
	run(t, func(w *world) {
		reasons := make(chan string, 1)
		w.use(proxy.Interceptor{
			Failure: func(res *proxy.Response) proxy.Verdict { return res.Request.Reject(sip.StatusForbidden, "no") },
			Done:    func(_ *proxy.Request, outcome proxy.Outcome) { reasons <- outcome.Reason },
		})
		w.invite()
		w.first.Respond(w.first.Expect("INVITE"), sip.StatusBusyHere)
		if got := <-reasons; got != "no" {
			t.Errorf("got %q", got)
		}
	})
}
