package lrf

import (
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

const (
	// subscriptionLifetime is short, so that an E-CSCF that has restarted is soon found out.
	subscriptionLifetime = 10 * time.Minute
	// retryInterval is the pause after an E-CSCF has failed, and shortestPause the least between any two SUBSCRIBEs.
	retryInterval = time.Minute
	shortestPause = time.Second
)

// subscription follows one call at one E-CSCF, by the dialog event package (TS 24.229 5.12, RFC 4235).
type subscription struct {
	call          *call
	own, notifier string // URIs

	dialog    *sip.Dialog // nil if there is none; without a remote tag until it is established
	due       time.Time   // when to send a SUBSCRIBE; zero if none is wanted
	state     dialogState // as reported in this dialog
	keepUntil time.Time   // how long the call is kept for this E-CSCF's sake, unless it is up
}

// newSubscription returns one to the E-CSCF that sent a request.
func newSubscription(req *proxy.Request) *subscription {
	return &subscription{own: "sip:lrf@" + req.Source.Local.String(), notifier: req.Via.SentBy().String()}
}

func (s *subscription) callIsUp() bool { return s.state.up() }

// lastsFor plans the refresh.
func (s *subscription) lastsFor(lifetime time.Duration) {
	s.due = time.Now().Add(max(min(lifetime, subscriptionLifetime)/2, shortestPause))
}

// follow begins a subscription that was part of a query.
func (cs *calls) follow(s *subscription) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if s.call != nil {
		s.due = time.Now()
		cs.changed(s.call)
	}
}

func (cs *calls) newSubscribe(s *subscription) *sip.Message {
	s.due = time.Time{}
	if s.dialog == nil {
		s.dialog = &sip.Dialog{
			CallID: sip.NewID() + sip.NewID(), Local: "<" + s.own + ">;tag=" + sip.NewID(), Remote: "<" + s.notifier + ">", Target: s.notifier,
		}
		cs.subscriptions.Set(s.dialog.CallID, s)
	}
	req := s.dialog.NewRequest(sip.MethodSubscribe)
	req.Header.Add(sip.Event, "dialog;call-id="+sip.Quote(s.call.key.callID)+";from-tag="+s.call.key.fromTag) // RFC 4235 3.2
	req.Header.Add(sip.Accept, dialogInfoType)
	req.Header.Add(sip.Expires, sip.Seconds(subscriptionLifetime))
	req.Header.Add(ims.PAssertedIdentity, "<"+s.own+">")
	return req
}

// drop ends a subscription's dialog. If the call was up it may well go on, so its maximum age counts from now.
func (cs *calls) drop(s *subscription) {
	if s.callIsUp() {
		s.keepUntil = time.Now().Add(cs.policy.MaxAge)
	}
	if s.dialog != nil {
		cs.subscriptions.Delete(s.dialog.CallID)
	}
	s.dialog, s.due, s.state = nil, time.Time{}, dialogState{}
}

// renew replaces a subscription's dialog after a pause, unless it has told of the call's end.
func (cs *calls) renew(s *subscription, pause time.Duration) {
	ended := s.state.ended()
	cs.drop(s)
	if !ended {
		s.due = time.Now().Add(pause)
	}
}

// answered takes the final response to a SUBSCRIBE.
func (cs *calls) answered(req, res *sip.Message) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	s := cs.subscriptions.Get(req.Header.Get(sip.CallID))
	switch {
	case s == nil:
		return
	case res.Status.Success():
		s.dialog.Establish(res)
		s.lastsFor(sip.Expiry(res.Header.Get(sip.Expires), req.Header.Get(sip.Expires)))
	case s.dialog.CSeq > 1: // the E-CSCF may have lost the subscription and not the call
		cs.renew(s, shortestPause)
	case res.Status == sip.StatusRequestTimeout || res.Status.Class() == 5:
		cs.renew(s, retryInterval)
	default:
		cs.drop(s)
	}
	cs.changed(s.call)
}

// notified takes a NOTIFY, and reports whether it belongs to a subscription.
func (cs *calls) notified(req *proxy.Request) bool {
	info, bodyErr := parseDialogInfo(req.Body)
	cs.mu.Lock()
	defer cs.mu.Unlock()
	s := cs.subscriptions.Get(req.CallID)
	if s == nil || sip.Tag(s.dialog.Local) != req.ToTag {
		return false
	}
	s.dialog.Establish(req.Message)
	if hadEnded := s.state.ended(); bodyErr == nil {
		s.state.apply(info, s.call.key.callID)
		if s.state.ended() && !hadEnded {
			s.keepUntil = time.Now().Add(cs.policy.HoldTime)
		}
	}
	switch state, params := sip.CutParams(req.Header.Get(sip.SubscriptionState)); {
	case strings.EqualFold(state, ims.StateTerminated):
		cs.terminated(s, strings.ToLower(params.Value("reason")), bodyErr == nil && s.callIsUp())
	case params.Has("expires"):
		s.lastsFor(sip.Expiry(params.Value("expires")))
	}
	cs.changed(s.call)
	return true
}

// terminated acts on the reason why a subscription has ended (RFC 6665 4.1.3).
func (cs *calls) terminated(s *subscription, reason string, saysCallIsUp bool) {
	switch reason {
	case "noresource":
		cs.drop(s)
		if !saysCallIsUp {
			s.keepUntil = time.Now().Add(cs.policy.HoldTime)
		}
	case "rejected", "invariant":
		cs.drop(s)
	case "deactivated", "timeout":
		cs.renew(s, shortestPause)
	default:
		cs.renew(s, retryInterval)
	}
}

func (l *LRF) subscribe(req *sip.Message) {
	l.proxy.Originate(req, proxy.Plan{Side: transport.Core, Targets: proxy.RouteTarget(req)}, proxy.Interceptor{
		Attempt: proxy.AddContact(""),
		Done:    func(req *proxy.Request, outcome proxy.Outcome) { l.calls.answered(req.Message, outcome.Response) },
	})
}

// dialogEvents subscribes to a call once its 300 has left, and takes the NOTIFYs.
func (l *LRF) dialogEvents() proxy.Interceptor {
	return proxy.Interceptor{
		Done: func(req *proxy.Request, _ proxy.Outcome) {
			if d := proxy.Value[decision](req); d != nil && d.subscription != nil {
				l.calls.follow(d.subscription)
			}
		},
		OwnDialog: func(req *proxy.Request) proxy.Verdict {
			if req.Method != sip.MethodNotify {
				return proxy.Continue()
			}
			known := l.calls.notified(req)
			if !known {
				return proxy.Continue()
			}
			return proxy.Answer(sip.NewResponse(req.Message, sip.StatusOK))
		},
	}
}
