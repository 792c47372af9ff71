package proxy

import (
	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// receiveInDialog finds the session of a request with a To tag.
func (r *Request) receiveInDialog() {
	r.Token = r.takeToken()
	if r.Token == nil {
		r.kind = ownDialogHook
		r.newSession(NewSessionID())
		r.start()
		return
	}
	if v := r.checkSender(); v.action != actContinue {
		r.answerScreened(v)
		return
	}
	r.Marks = r.Token.Marks
	s := r.proxy.findSession(r.Shard, r.Marks.Session, r.CallID)
	switch {
	case s == nil:
		s = r.newSession(r.Marks.Session)
		s.fromToken = true
		s.takeTokenAttachments(r.Token)
		s.list()
	case s.isFull():
		r.answerScreened(r.retryLater("too many requests of this call are waiting"))
		return
	}
	r.Session = s
	s.requests++
	r.start()
}

// takeToken takes the proxy's own entry off the route (RFC 3261 16.4), if that was recorded here for this call.
func (r *Request) takeToken() *Token {
	signer := r.proxy.state(r.Shard).signer
	own, _ := sip.ParseAddressURI(r.Header.First(sip.Route))
	token := signer.open(own.User, r.CallID)
	if token == nil && r.isOwn(own) {
		r.Header.Pop(sip.Route) // some phones put their outbound proxy above the route set
		own, _ = sip.ParseAddressURI(r.Header.First(sip.Route))
		token = signer.open(own.User, r.CallID)
	}
	if token != nil {
		r.Header.Pop(sip.Route)
		return token
	}
	token = signer.open(r.URI.User, r.CallID)
	if token != nil {
		r.undoStrictRouter()
	}
	return token
}

// checkSender refuses a request unless its token was given to its sender.
func (r *Request) checkSender() Verdict {
	switch {
	case r.Token.Side != r.Source.Side, r.Source.Side == transport.Access && !r.Token.holder.mayBe(r.Source):
		return r.Reject(sip.StatusForbidden, "the sender is no party to this dialog")
	case r.proxy.settings.CalleeByToken && !r.Token.ByCaller:
		return Continue()
	}
	return r.checkTrust()
}

// refuseRoute answers a request with no good token. A 481 ends the call, so it is not given while that may be our fault.
func (r *Request) refuseRoute() Verdict {
	if toCome := r.proxy.settings.KeysToCome; toCome != nil && toCome() {
		return r.retryLater("the stored state has not been read yet")
	}
	return r.Reject(sip.StatusCallDoesNotExist, "the route is not one that was recorded here for this call")
}

func (r *Request) retryLater(reason string) Verdict {
	res := sip.NewResponse(r.Message, sip.StatusServerInternalError)
	res.Header.Add(sip.RetryAfter, "5")
	return Refuse(res, reason)
}

// joinDialog looks for the request's dialog. That is done when its turn comes, since a 2xx ahead of it may create it.
func (r *Request) joinDialog() Verdict {
	callerTag, calleeTag := r.FromTag, r.ToTag
	if !r.Token.ByCaller {
		callerTag, calleeTag = calleeTag, callerTag
	}
	if d := r.Session.Dialog; d != nil && d.Caller.Tag == callerTag && d.Callee.Tag == calleeTag && d.Marks == r.Marks {
		r.Dialog = d
	}
	if r.Source.Side == transport.Access {
		return r.enforceRouteSet()
	}
	return Continue()
}

// enforceRouteSet keeps a phone to the route that the dialog recorded (TS 24.229 5.2.6.3.5, 5.2.6.3.9) and, since the
// last router sends by the Request-URI, to its remote target. The target may have changed since the token was made.
// So without the dialog it is not held against an emergency, or against a request that only ends a call.
func (r *Request) enforceRouteSet() Verdict {
	routed := digestRoutes(r.Header.List(sip.Route)) == r.Token.routes
	if r.Dialog == nil {
		if routed && (r.Marks.Emergency || r.Method == sip.MethodBye || r.Method == sip.MethodAck ||
			digestRoutes([]string{"<" + r.RequestURI + ">"}) == r.Token.target) {
			return Continue()
		}
		return r.Reject(sip.StatusBadRequest, "Route and Request-URI are not the dialog's route set and remote target")
	}
	_, receiver := r.Dialog.parties(r.Token.ByCaller)
	if r.RequestURI != receiver.Contact {
		if uri, err := sip.ParseURI(receiver.Contact); err == nil && uri.Headers == "" {
			r.RequestURI, r.URI = receiver.Contact, uri
		}
	}
	if !routed {
		r.Header.Remove(sip.Route)
		for _, route := range receiver.RouteSet {
			r.Header.Add(sip.Route, route)
		}
	}
	return Continue()
}

// planInDialog sends the request to the dialog's other end, and to nobody else, whatever its Request-URI and Route say.
func (r *Request) planInDialog() {
	leg := r.Token.Leg
	if d := r.Dialog; d != nil {
		sender, receiver := d.parties(r.Token.ByCaller)
		d.heardFrom(sender, r)
		leg = receiver.Leg
	}
	r.followStrictRouter()
	if r.Plan == nil {
		r.Plan = &Plan{Side: leg.Flow.Side, Targets: leg.Targets(), OnePeer: true, RecordRoute: r.Method.RefreshesTarget()}
	}
}

// finishInDialog ends the session if the request has ended its dialog, or if nothing else keeps the session.
func (r *Request) finishInDialog(outcome Outcome) {
	s := r.Session
	s.requests--
	switch {
	case r.kind == ownDialogHook, outcome.Forwarded() && endsDialog(r.Method, outcome.Status()) && r.Dialog != nil:
		s.end(Terminated)
	case s.fromToken && s.requests == 0: // even after a BYE, which may be that of a dialog that has lost the race
		s.end(Untracked)
	case r.Dialog != nil && outcome.Forwarded() && refreshesDialog(r.Method, outcome.Status()):
		s.Save()
	}
}

// undoStrictRouter puts back the Request-URI that an RFC 2543 element moved to the end of Route (RFC 3261 16.4).
func (r *Request) undoStrictRouter() {
	routes := r.Header.List(sip.Route)
	if len(routes) == 0 {
		return
	}
	last := routes[len(routes)-1]
	if uri, err := sip.ParseAddressURI(last); err == nil {
		r.RequestURI, r.URI = uri.String(), uri
		r.Header.RemoveValues(sip.Route, func(value string) bool { return value == last })
	}
}

// followStrictRouter addresses the request as a next hop without "lr" expects (RFC 3261 16.6 step 6).
func (r *Request) followStrictRouter() {
	route := r.Header.First(sip.Route)
	if route == "" {
		return
	}
	if next, err := sip.ParseAddressURI(route); err == nil && !next.Params.Has("lr") {
		r.Header.Add(sip.Route, "<"+r.RequestURI+">")
		r.Header.Pop(sip.Route)
		r.RequestURI = next.String()
	}
}
