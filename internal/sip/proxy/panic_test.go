package proxy_test

import (
	"testing"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/siptest"
)

// faulty is an interceptor whose hooks all do the same wrong thing.
func faulty(fault func() proxy.Verdict) proxy.Interceptor {
	request := func(*proxy.Request) proxy.Verdict { return fault() }
	response := func(*proxy.Response) proxy.Verdict { return fault() }
	return proxy.Interceptor{
		Request: request, InDialog: request, OwnDialog: request, Failure: response, Exhausted: response, Response: response,
		Attempt: func(*proxy.Outgoing) proxy.Verdict { return fault() },
		Done:    func(*proxy.Request, proxy.Outcome) { fault() },
		End:     func(*proxy.Session, proxy.Cause) { fault() },
	}
}

func bug() proxy.Verdict { panic("a bug") }

// wantPanics checks that there were some, and forgets them.
func (w *world) wantPanics() {
	w.Helper()
	if w.proxy.Transactions.Stats.Panics.Load() == 0 {
		w.Error("no panic was counted")
	}
	w.proxy.Transactions.Stats.Panics.Store(0)
}

func TestACallSurvivesPanicsInItsRole(t *testing.T) {
	for name, fault := range map[string]func() proxy.Verdict{
		"in a hook":          bug,
		"in a start":         func() proxy.Verdict { return proxy.Suspend(time.Second, func(func(proxy.Step)) { bug() }, bug) },
		"in a step":          func() proxy.Verdict { return after(ms, bug) },
		"in a fallback":      func() proxy.Verdict { return proxy.Suspend(ms, func(func(proxy.Step)) {}, bug) },
		"an answer with nil": func() proxy.Verdict { return proxy.Answer(nil) },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w *world) {
				w.candidates(w.first, w.second)
				w.use(faulty(fault))
				call := w.connect()
				siptest.Transact(call.Caller, call.Callee, sip.MethodBye)

				w.invite()
				w.first.Respond(w.first.Expect("INVITE"), sip.StatusServiceUnavailable)
				w.second.Respond(w.second.Expect("INVITE"), sip.StatusServiceUnavailable)
				w.caller.Expect("500")
				w.wantPanics()
			})
		})
	}
}

func TestARequestGets500WhenAPanicLeavesItNoWay(t *testing.T) {
	badPlan := proxy.Interceptor{Attempt: func(out *proxy.Outgoing) proxy.Verdict {
		out.Request.Plan.Targets = nil // on which the proxy's own code panics
		return proxy.Continue()
	}}
	for name, interceptors := range map[string]func(*world) []proxy.Interceptor{
		"in the only one that routes": func(*world) []proxy.Interceptor { return []proxy.Interceptor{faulty(bug)} },
		"in one that is required": func(w *world) []proxy.Interceptor {
			return []proxy.Interceptor{{Required: true, Request: faulty(bug).Request}, w.routing()}
		},
		"in the proxy": func(w *world) []proxy.Interceptor { return []proxy.Interceptor{w.routing(), badPlan} },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w *world) {
				w.role.Interceptors = interceptors(w)
				w.restart()
				w.invite()
				w.expectAt(0, w.caller, "500")
				w.first.ExpectNothing(0)
				w.wantPanics()
			})
		})
	}
}

func TestAVerdictThatAHookMayNotGiveSkipsIt(t *testing.T) {
	run(t, func(w *world) {
		w.use(proxy.Interceptor{Response: func(*proxy.Response) proxy.Verdict { return proxy.Ignore() }})
		w.connect()
		w.wantPanics()
	})
}
