package proxy_test

import (
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/siptest"
)

const s = time.Second

func TestSilenceIsLeftAfter2sAndTheLastCandidateGetsTimerB(t *testing.T) {
	run(t, func(w *world) {
		w.invite()
		w.expectAt(0, w.first, "INVITE")
		w.expectAt(2*s, w.second, "INVITE")
		w.expectAt(4*s, w.third, "INVITE")
		w.expectAt(36*s, w.caller, "408")
		w.wantAttempts("silent, silent, silent")
	})
}

func TestTheLastCandidatesTimeCanBeBounded(t *testing.T) {
	run(t, func(w *world) {
		w.candidates(w.first)
		w.plan.Failover.LastTrying = 6 * s
		w.invite()
		w.first.Respond(w.first.Expect("INVITE"), sip.StatusTrying)
		w.expectAt(6*s, w.caller, "408")
		w.expectAt(6*s, w.first, "CANCEL")
	})
}

func TestOnly100IsLeftAfter4sAndCancelledOnceAnotherRings(t *testing.T) {
	run(t, func(w *world) {
		w.invite()
		slow := w.first.Expect("INVITE")
		w.first.Respond(slow, sip.StatusTrying)
		invite := w.expectAt(4*s, w.second, "INVITE")
		time.Sleep(s)
		w.second.Respond(invite, sip.StatusRinging)
		w.expectAt(5*s, w.caller, "180")
		w.first.Respond(w.expectAt(5*s, w.first, "CANCEL"), sip.StatusOK)
		w.first.Respond(slow, sip.StatusRequestTerminated)
		w.caller.ExpectNothing(time.Minute)
		w.third.ExpectNothing(0)
		w.second.Respond(invite, sip.StatusOK)
		w.caller.Expect("200")
		w.wantAttempts("said only 100, responded")
	})
}

func TestALate2xxWins(t *testing.T) {
	run(t, func(w *world) {
		w.invite()
		late := w.first.Expect("INVITE")
		w.second.Respond(w.second.Expect("INVITE"), sip.StatusRinging)
		w.caller.Expect("180")
		w.first.Respond(late, sip.StatusOK)
		w.caller.Expect("200").Want(t, sip.Contact, w.first.Contact())
		w.second.Expect("CANCEL").Want(t, sip.Reason, `SIP;cause=200;text="Call completed elsewhere"`)
	})
}

func TestALateRingingStopsTheSearch(t *testing.T) {
	run(t, func(w *world) {
		w.invite()
		late := w.first.Expect("INVITE")
		refused := w.second.Expect("INVITE")
		w.first.Respond(late, sip.StatusRinging)
		w.caller.Expect("180")
		w.second.Respond(refused, sip.StatusBusyHere)
		w.third.ExpectNothing(time.Minute)
		w.first.Respond(late, sip.StatusOK)
		w.caller.Expect("200")
	})
}

func TestEvery2xxReachesTheCaller(t *testing.T) {
	run(t, func(w *world) {
		w.invite()
		one, other := w.first.Expect("INVITE"), w.second.Expect("INVITE")
		w.second.Respond(other, sip.StatusOK)
		answer := w.caller.Expect("200")
		w.second.Respond(other, sip.StatusOK)
		if again := w.caller.Next(0); again == nil || again.Raw != answer.Raw {
			t.Errorf("the repeated 200 came as %v", again)
		}
		w.first.Respond(one, sip.StatusOK)
		w.caller.Expect("200").Want(t, sip.Contact, w.first.Contact())
	})
}

func TestAForks2xxStartsADialogUntilTimerMHasRun(t *testing.T) {
	run(t, func(w *world) {
		invite := w.invite()
		received := w.first.Expect("INVITE")
		siptest.Answer(w.caller, invite, w.first, received)
		time.Sleep(31 * s)
		answer := received.Reply(w.second.Response(received, sip.StatusOK))
		caller := siptest.End{Peer: w.caller, Dialog: sip.CallerDialog(invite, w.caller.Expect("200").Message)}
		siptest.Transact(caller, siptest.End{Peer: w.second, Dialog: sip.CalleeDialog(received.Message, answer)}, sip.MethodBye)
		time.Sleep(2 * s)
		w.third.Respond(received, sip.StatusOK)
		w.caller.ExpectNothing(s)
	})
}

func TestASilentCandidateIsNoLongerCalledOnceAnotherHasAnswered(t *testing.T) {
	run(t, func(w *world) {
		w.invite()
		w.second.Respond(w.second.Expect("INVITE"), sip.StatusOK)
		time.Sleep(time.Minute)
		for p := w.first.Next(0); p != nil; p = w.first.Next(0) {
			if at := p.At.Sub(w.start); at > 2*s {
				t.Errorf("%s at %s", p.Name(), at)
			}
		}
	})
}

func TestFailuresGoToTheNextCandidateOnlyIfTheRoleSaysSo(t *testing.T) {
	run(t, func(w *world) {
		w.invite()
		w.first.Respond(w.first.Expect("INVITE"), sip.StatusTemporarilyUnavailable)
		w.first.Expect("ACK")
		w.second.Respond(w.expectAt(0, w.second, "INVITE"), sip.StatusBusyHere)
		w.expectAt(0, w.caller, "486")
		w.third.ExpectNothing(time.Minute)
	})
}

func TestWithNoneLeftTheBestResponseGoesBackAtOnce(t *testing.T) {
	for want, statuses := range map[string][2]sip.Status{"480": {503, 480}, "500": {503, 503}} {
		run(t, func(w *world) {
			w.invite()
			w.second.Respond(w.second.Expect("INVITE"), statuses[0])
			w.third.Respond(w.third.Expect("INVITE"), statuses[1])
			w.expectAt(2*s, w.caller, want)
		})
	}
}

func TestAPatientPlanGoesBackToTheCandidateThatWasAlive(t *testing.T) {
	run(t, func(w *world) {
		w.plan.Failover.Patient = true
		w.network.Refuse(w.second.Addr, sip.UDP)
		w.network.Refuse(w.third.Addr, sip.UDP)
		w.invite()
		slow := w.first.Expect("INVITE")
		w.first.Respond(slow, sip.StatusTrying)
		time.Sleep(7 * s)
		w.first.Respond(slow, sip.StatusOK)
		w.expectAt(7*s, w.caller, "200")
		w.wantAttempts("responded, unreachable, unreachable")
	})
}

func TestAPatientPlanGoesBackToASilentCandidateForAShortWhile(t *testing.T) {
	for answersAt, want := range map[time.Duration]string{3 * s: "200", 5 * s: "408"} {
		run(t, func(w *world) {
			w.plan.Failover.Patient = true
			w.candidates(w.first, w.second)
			w.network.Refuse(w.second.Addr, sip.UDP)
			w.invite()
			slow := w.first.Expect("INVITE")
			time.Sleep(answersAt)
			w.first.Respond(slow, sip.StatusOK)
			w.expectAt(min(answersAt, 4*s), w.caller, want)
		})
	}
}

func TestA2xxIsPassedOnEvenAfterItsBranchHasFailed(t *testing.T) {
	run(t, func(w *world) {
		w.invite()
		invite := w.first.Expect("INVITE")
		w.first.Respond(invite, sip.StatusBusyHere)
		w.caller.Expect("486")
		w.first.Respond(invite, sip.StatusOK) // from further on
		w.caller.Expect("200")
	})
}

func TestAFinalResponseDoesNotWaitForASilentCandidate(t *testing.T) {
	run(t, func(w *world) {
		w.candidates(w.first, w.second)
		w.invite()
		late := w.first.Expect("INVITE")
		w.second.Expect("INVITE")
		w.first.Respond(late, sip.StatusRinging)
		w.first.Respond(late, sip.StatusBusyHere)
		w.caller.Expect("180")
		w.expectAt(2*s, w.caller, "486")
	})
}

func TestTimerCIsResetByRingingAndThenGivesWay(t *testing.T) {
	run(t, func(w *world) {
		w.invite()
		invite := w.first.Expect("INVITE")
		w.first.Respond(invite, sip.StatusRinging)
		time.Sleep(time.Minute)
		w.first.Respond(invite, sip.StatusSessionProgress)
		w.expectAt(time.Minute+proxy.DefaultTimerC, w.first, "CANCEL")
		w.expectAt(time.Minute+proxy.DefaultTimerC, w.second, "INVITE")
	})
}

func TestARequestOtherThanInviteFailsOverAndNeverGets408(t *testing.T) {
	run(t, func(w *world) {
		w.caller.Send(w.network.Access, w.caller.Request(sip.MethodMessage, "urn:service:sos"))
		w.expectAt(2*s, w.second, "MESSAGE")
		if got := w.caller.Next(time.Hour); got.Status != sip.StatusTrying || got.At.Sub(w.start) != 14*s { // RFC 4320, with T1 = 2 s
			t.Errorf("the caller got %s at %s", got.Name(), got.At.Sub(w.start))
		}
		w.caller.ExpectNothing(time.Hour)
	})
}

func TestNamesAreLocatedAndTheirAddressesShareTheTime(t *testing.T) {
	run(t, func(w *world) {
		w.candidates(w.first)
		w.plan.Targets = append([]proxy.Target{{Hop: sip.Hop{Host: "psap.invalid"}}, {Hop: sip.Hop{Host: "many.test", Port: 5060}}}, w.plan.Targets...)
		lastAddress := w.network.Peer("127.0.0.23:5060")
		w.invite()
		w.first.Respond(w.expectAt(4*s, w.first, "INVITE"), sip.StatusTemporarilyUnavailable)
		lastAddress.Respond(w.expectAt(4*s, lastAddress, "INVITE"), sip.StatusOK)
		w.wantAttempts("name not found, silent, silent, responded, responded")
	})
}

func TestCancelReachesTheCalleeAndEndsTheSearch(t *testing.T) {
	run(t, func(w *world) {
		sent := w.invite()
		invite := w.first.Expect("INVITE")
		w.first.Respond(invite, sip.StatusTrying)
		cancel := sip.NewCancel(sent)
		cancel.Header.Add(sip.Reason, "RELEASE_CAUSE;cause=1")
		w.caller.SendRaw(w.network.Access, cancel.String())
		w.caller.Expect("200 CANCEL")
		w.first.Expect("CANCEL").Want(t, sip.Reason, "RELEASE_CAUSE;cause=1")
		time.Sleep(5 * s)
		w.first.Respond(invite, sip.StatusRequestTerminated)
		w.expectAt(5*s, w.caller, "487")
		w.second.ExpectNothing(time.Minute)
	})
}

func TestCancelDoesNotWaitForASilentCandidate(t *testing.T) {
	run(t, func(w *world) {
		sent := w.invite()
		invite := w.first.Expect("INVITE")
		w.caller.SendRaw(w.network.Access, sip.NewCancel(sent).String())
		w.caller.Expect("200 CANCEL")
		w.expectAt(0, w.caller, "487")
		w.first.Respond(invite, sip.StatusRinging)
		w.first.Expect("CANCEL")
		w.caller.ExpectNothing(s)
	})
}

func TestAPeerThatIsDownIsTriedLastUntilItAnswersAProbe(t *testing.T) {
	run(t, func(w *world) {
		w.candidates(w.first, w.second)
		w.proxy.Probe([]sip.Hop{w.plan.Targets[0].Hop}, 10*s, 2*s)
		defer w.proxy.Probe(nil, time.Hour, s)
		time.Sleep(13 * s)
		for w.first.NextNew(0) != nil { //nolint:revive // it has let these probes go unanswered
		}

		w.invite()
		w.second.Respond(w.expectAt(13*s, w.second, "INVITE"), sip.StatusTemporarilyUnavailable)
		w.second.Expect("ACK")
		got := w.first.NextNew(0)
		for got.Method == sip.MethodOptions {
			got = w.first.NextNew(0)
		}
		w.first.Respond(got, sip.StatusServiceUnavailable)
		w.first.Expect("ACK")
		w.wantAttempts("known to be down, put last, responded, responded")

		w.first.Respond(w.first.Expect("OPTIONS"), sip.StatusNotFound) // any word shows life
		w.invite()
		w.first.Respond(w.first.Expect("INVITE"), sip.StatusOK)
		w.wantAttempts("responded")
	})
}
