package proxy_test

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"
	"weak"

	"mayday/internal/base/codec"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/siptest"
)

type notes struct{ inMemory, inStore, inToken string }

var notesAttachment = proxy.Attachment[notes]{
	Name:  "n",
	Store: func(n *notes, c *codec.Coder) { codec.String(c, 1, &n.inStore) },
	Token: func(n *notes, c *codec.Coder) { codec.String(c, 1, &n.inToken) },
}

// noting attaches notes to each call, and shows them in each request of its dialog.
func noting(given notes) proxy.Interceptor {
	return proxy.Interceptor{
		Request: func(req *proxy.Request) proxy.Verdict {
			notesAttachment.Set(req.Session, new(given))
			return proxy.Continue()
		},
		InDialog: func(req *proxy.Request) proxy.Verdict {
			if n := notesAttachment.Get(req.Session); n != nil {
				req.Header.Add("X-Notes", n.inMemory+"/"+n.inStore+"/"+n.inToken)
			}
			return proxy.Continue()
		},
	}
}

func TestEachPartOfAnAttachmentLastsAsLongAsItSays(t *testing.T) {
	run(t, func(w *world) {
		w.store = map[string][]byte{}
		w.use(noting(notes{"memory", "store", "token"}))
		call := w.connect()
		want := func(notes string) {
			t.Helper()
			fromCaller, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodInfo)
			fromCallee, _ := siptest.Transact(call.Callee, call.Caller, sip.MethodInfo)
			fromCaller.Want(t, "X-Notes", notes)
			fromCallee.Want(t, "X-Notes", notes)
		}
		want("memory/store/token")
		w.restart()
		want("/store/token")

		w.proxy.EachSession("", func(s *proxy.Session) {
			notesAttachment.Get(s).inToken = "changed"
			s.Save()
		})
		want("/store/changed")
		w.restart()
		want("/store/changed")

		w.store = nil
		w.restart()
		want("//token")
	})
}

func TestANodeKeepsAnAttachmentThatItDoesNotKnow(t *testing.T) {
	run(t, func(w *world) {
		w.store = map[string][]byte{}
		w.use(noting(notes{inStore: "store", inToken: "token"}))
		call := w.connect()
		w.use()
		siptest.Transact(call.Caller, call.Callee, sip.MethodUpdate) // which saves the session again
		w.use(noting(notes{}))
		bye, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		bye.Want(t, "X-Notes", "/store/token")
		if len(w.store) != 0 {
			t.Errorf("%d records are left", len(w.store))
		}
	})
}

func TestACallGoesOnWithoutAnAttachmentThatDoesNotFitItsToken(t *testing.T) {
	run(t, func(w *world) {
		w.use(noting(notes{inToken: strings.Repeat("x", 300)}))
		call := w.connect()
		w.restart()
		bye, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		bye.Want(t, "X-Notes")
	})
}

func TestASessionEndsOnceAndSaysWhy(t *testing.T) {
	for name, c := range map[string]struct {
		play func(*world)
		want []proxy.Cause
	}{
		"by BYE": {func(w *world) {
			call := w.connect()
			siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		}, []proxy.Cause{proxy.Terminated}},
		"by a failure": {func(w *world) {
			w.invite()
			w.first.Respond(w.first.Expect("INVITE"), sip.StatusBusyHere)
		}, []proxy.Cause{proxy.Terminated}},
		"by its lifetime": {func(w *world) {
			w.connect()
			time.Sleep(proxy.DefaultDialogLifetime + time.Second)
		}, []proxy.Cause{proxy.Terminated}},
		"not by a stranger's BYE": {func(w *world) {
			stranger := w.network.Peer("127.0.0.66:5060")
			stranger.Route(w.connect().Caller.NewRequest(sip.MethodBye))
			stranger.Expect("403")
		}, nil},
		"by a 2xx without our Record-Route": {func(w *world) {
			w.invite()
			invite := w.first.Expect("INVITE")
			ok := w.first.Response(invite, sip.StatusOK)
			ok.Header.Remove(sip.RecordRoute)
			invite.Reply(ok)
		}, []proxy.Cause{proxy.Untracked}},
		"known by its token alone": {func(w *world) {
			call := w.connect()
			clear(w.store)
			w.restart()
			siptest.Transact(call.Caller, call.Callee, sip.MethodInfo)
			siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		}, []proxy.Cause{proxy.Untracked, proxy.Untracked}},
		"on another node": {func(w *world) {
			w.connect()
			for key := range w.store {
				_ = w.proxy.RestoreDialog(key, nil)
			}
		}, []proxy.Cause{proxy.TakenOver}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w *world) {
				causes := make(chan proxy.Cause, 10)
				w.store = map[string][]byte{}
				w.use(proxy.Interceptor{End: func(_ *proxy.Session, cause proxy.Cause) { causes <- cause }})
				c.play(w)
				synctest.Wait()
				var got []proxy.Cause
				for len(causes) > 0 {
					got = append(got, <-causes)
				}
				if !slices.Equal(got, c.want) {
					t.Errorf("got %v, want %v", got, c.want)
				}
			})
		})
	}
}

func TestCallsThatShareACallIDAllGoOn(t *testing.T) {
	run(t, func(w *world) {
		var calls []*siptest.Call
		for range 300 {
			calls = append(calls, siptest.Connect(w.caller, w.network.Access, w.caller.Request(sip.MethodInvite, "urn:service:sos", "Call-ID: one"), w.first))
			<-w.outcomes
		}
		if n := w.sessions(); n != 256 {
			t.Errorf("%d sessions are listed", n)
		}
		for _, call := range calls {
			siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		}
	})
}

func TestADialogThatHasLostTheRaceKeepsItsOwnToken(t *testing.T) {
	run(t, func(w *world) {
		w.use(proxy.Interceptor{
			Attempt: func(out *proxy.Outgoing) proxy.Verdict {
				if out.Request.Token == nil {
					notesAttachment.Set(out.Request.Session, &notes{inToken: fmt.Sprint("target ", out.Target)})
				}
				return proxy.Continue()
			},
			InDialog: func(req *proxy.Request) proxy.Verdict {
				req.Header.Add("X-Notes", notesAttachment.Get(req.Session).inToken+"/"+notesAttachment.OfToken(req).inToken)
				return proxy.Continue()
			},
		})
		invite := w.invite()
		slow := w.first.Expect("INVITE")
		winner := siptest.Answer(w.caller, invite, w.second, w.second.Expect("INVITE"))
		loser := siptest.Answer(w.caller, invite, w.first, slow)
		loser.Ack.Want(t, "X-Notes", "target 1/target 0")
		siptest.Transact(loser.Caller, loser.Callee, sip.MethodBye)
		bye, _ := siptest.Transact(winner.Caller, winner.Callee, sip.MethodBye)
		bye.Want(t, "X-Notes", "target 1/target 1")
	})
}

func TestADeletedAttachmentDoesNotComeBackFromTheToken(t *testing.T) {
	run(t, func(w *world) {
		w.use(noting(notes{inToken: "token"}))
		call := w.connect()
		w.proxy.EachSession("", notesAttachment.Delete)
		bye, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		bye.Want(t, "X-Notes")
	})
}

func TestAnotherForks2xxAfterTheCallFindsItsAttachments(t *testing.T) {
	run(t, func(w *world) {
		w.use(noting(notes{inMemory: "memory"}), proxy.Interceptor{Response: func(res *proxy.Response) proxy.Verdict {
			if s := res.Request.Session; res.Further && s.Ended() {
				res.Header.Add("X-Notes", notesAttachment.Get(s).inMemory)
			}
			return proxy.Continue()
		}})
		call := w.connect()
		siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		call.Invite.Reply(siptest.With(w.first.Response(call.Invite, sip.StatusOK), "To: <urn:service:sos>;tag=fork"))
		w.caller.Expect("200 INVITE").Want(t, "X-Notes", "memory")
	})
}

func TestAnAnsweredCallDoesNotHoldItsInviteInMemory(t *testing.T) {
	run(t, func(w *world) {
		var text weak.Pointer[byte]
		w.use(proxy.Interceptor{Request: func(req *proxy.Request) proxy.Verdict {
			text = weak.Make(unsafe.StringData(req.Body)) // all strings of a message share its bytes
			ask := func(resume func(proxy.Step)) {
				done := func(*proxy.Request, proxy.Outcome) { resume(proxy.Continue) }
				req.Query(req.Clone(), proxy.Plan{Targets: w.plan.Targets[2:]}, proxy.Interceptor{Done: done})
			}
			return proxy.Suspend(time.Second, ask, proxy.Continue)
		}})
		invite := w.invite()
		w.third.Respond(w.third.Expect("INVITE"), sip.StatusMultipleChoices)
		w.first.Respond(w.first.Expect("INVITE"), sip.StatusServiceUnavailable)
		siptest.Answer(w.caller, invite, w.second, w.second.Expect("INVITE"))
		for range 3 { // a sync.Pool takes two to let go
			runtime.GC()
		}
		if text.Value() != nil {
			t.Error("the INVITE is still reachable")
		}
	})
}
