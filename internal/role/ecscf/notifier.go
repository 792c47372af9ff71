package ecscf

import (
	"slices"
	"sync"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// The states of a dialog (RFC 4235 3.7.1).
const (
	stateEarly      = "early"
	stateConfirmed  = "confirmed"
	stateTerminated = "terminated"
)

const (
	maxSubscription = time.Hour // also the default (RFC 4235 3.4)
	// listingDeadline bounds the wait for the other shards to list their calls.
	listingDeadline = 2 * time.Second
	// endedFor outlasts a SUBSCRIBE that times out and is sent again.
	endedFor = 2 * time.Minute
	maxEnded = 4096
)

// notifier tells LRFs how calls stand, so that they can free reference numbers (TS 24.229 5.11.4, RFC 4235).
// A subscription and its calls are in different shards, so it has a lock. That is taken inside shards.
type notifier struct {
	role   *ECSCF
	timers *container.TimerHeap[*watcher]

	mu       sync.Mutex
	byDialog container.Map[watcherKey, *watcher]
	byCallID container.Index[string, *watcher] // under "" are those of all calls
	// ended holds the last states of calls that were gone before an LRF subscribed. A 481 would not do for them: an
	// E-CSCF that has restarted answers so for live calls, and an LRF must then hold the reference number for hours.
	ended *container.TTLCache[callKey, dialogState]
}

type callKey struct{ callID, callerTag string }

type watcherKey struct{ callID, localTag string }

func newNotifier(role *ECSCF) *notifier {
	return &notifier{
		role: role, timers: container.NewTimerHeap((*watcher).expire),
		ended: container.NewTTLCache[callKey, dialogState](endedFor, maxEnded),
	}
}

// dialogEvents takes the subscriptions of LRFs, and reports each change of a call to them.
func (e *ECSCF) dialogEvents() proxy.Interceptor {
	n := e.notifier
	return proxy.Interceptor{
		Request: func(req *proxy.Request) proxy.Verdict {
			if !req.Marks.Emergency && isDialogSubscription(req.Message) {
				return n.subscribe(req)
			}
			n.report(req.Session, stateEarly, false)
			return proxy.Continue()
		},
		OwnDialog: n.resubscribe,
		Done: func(req *proxy.Request, _ proxy.Outcome) {
			if req.Session.Dialog != nil {
				n.report(req.Session, stateConfirmed, false)
			}
		},
		End: func(s *proxy.Session, cause proxy.Cause) {
			switch cause {
			case proxy.Terminated:
				n.report(s, stateTerminated, true)
			case proxy.Untracked: // it is up, but its end will not be seen here
				n.report(s, stateConfirmed, true)
			}
		},
	}
}

func isDialogSubscription(req *sip.Message) bool {
	event, _ := sip.CutParams(req.Header.Get(sip.Event))
	return req.Method == sip.MethodSubscribe && event == "dialog"
}

// subscribe takes a new subscription: to one call if the event names one, else to all.
func (n *notifier) subscribe(req *proxy.Request) proxy.Verdict {
	if !req.From(n.role.policy.Load().LRFs) {
		return req.Reject(sip.StatusForbidden, "only an LRF may subscribe")
	}
	w := &watcher{notifier: n, event: req.Header.Get(sip.Event), contact: proxy.ContactAt(req.Source, "ecscf"), leg: req.Leg()}
	_, params := sip.CutParams(w.event)
	w.call = callKey{params.Value("call-id"), params.Value("from-tag")}
	res := sip.NewDialogResponse(req.Message, sip.StatusOK, sip.NewID(), w.contact)
	w.dialog = sip.CalleeDialog(req.Message, res)

	n.mu.Lock()
	defer n.mu.Unlock()
	n.byDialog.Set(w.key(), w)
	n.byCallID.Add(w.call.callID, w)
	return n.listCalls(req, w, func() proxy.Verdict {
		if _, known := n.ended.Lookup(w.call); !known && w.lostItsCall() {
			w.remove()
			return req.Reject(sip.StatusCallDoesNotExist, "there is no such call")
		}
		return w.accept(req, res)
	})
}

// resubscribe takes a SUBSCRIBE that refreshes or ends a subscription.
func (n *notifier) resubscribe(req *proxy.Request) proxy.Verdict {
	n.mu.Lock()
	defer n.mu.Unlock()
	w := n.byDialog.Get(watcherKey{req.CallID, req.ToTag})
	if w == nil || w.ending != "" || req.Method != sip.MethodSubscribe {
		return proxy.Continue()
	}
	return n.listCalls(req, w, func() proxy.Verdict {
		return w.accept(req, sip.NewDialogResponse(req.Message, sip.StatusOK, req.ToTag, w.contact))
	})
}

// listCalls gives a watcher the whole state (RFC 6665 4.2.1), and then runs next with the lock held.
// The watcher already gets each change, and each call is read inside its own shard, so no change is missed.
func (n *notifier) listCalls(req *proxy.Request, w *watcher, next proxy.Step) proxy.Verdict {
	n.timers.Stop(&w.timer)
	w.unsent, w.following, w.full = nil, nil, true
	w.listings++
	locked := func(step proxy.Step) proxy.Step {
		return func() proxy.Verdict {
			n.mu.Lock()
			defer n.mu.Unlock()
			w.listings--
			return step()
		}
	}
	start := func(resume func(proxy.Step)) {
		go func() {
			n.role.proxy.EachSession(w.call.callID, func(s *proxy.Session) {
				if c := callAttachment.Get(s); c != nil {
					n.mu.Lock()
					defer n.mu.Unlock()
					w.note(newDialogState(s, c, stateOf(s)), false)
				}
			})
			resume(locked(next))
		}()
	}
	return proxy.Suspend(listingDeadline, start, locked(func() proxy.Verdict {
		w.remove()
		return req.Reject(sip.StatusServerInternalError, "the calls could not be listed in time")
	}))
}

// report tells the subscribers of a call's new state. last says that nothing more will be known of it.
func (n *notifier) report(s *proxy.Session, state string, last bool) {
	c := callAttachment.Get(s)
	if c == nil {
		return
	}
	change := newDialogState(s, c, state)
	n.mu.Lock()
	defer n.mu.Unlock()
	if last && c.askedLRF {
		n.ended.Set(callKey{s.CallID, c.callerTag}, change)
	}
	for _, w := range slices.Concat(n.byCallID.Get(""), n.byCallID.Get(s.CallID)) {
		if w.ending == "" && w.follows(change) {
			w.note(change, last)
			w.changed()
		}
	}
}

func (n *notifier) close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, w := range n.byDialog.All() {
		w.remove()
	}
}
