package proxy

import (
	"slices"
	"strconv"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// Request is a received request. A hook may edit its Message until it is forwarded. Its Envelope stays as it came.
type Request struct {
	*transaction.Incoming
	Session *Session
	Arrived time.Duration // on the shard's clock

	// Plan says where the request goes once it has passed the interceptors. Inside a dialog, nil means its other end.
	Plan *Plan
	// Marks go into the token, and so come back with each request of the dialog.
	Marks Marks

	// Inside a dialog only.
	Token  *Token
	Dialog *Dialog // nil if the session does not have it: it is early, is another fork, or another node saw it begin

	proxy    *Proxy
	tx       *transaction.Server // nil for an ACK, and for a request of the role's own
	kind     hook                // that takes it
	values   []any               // each a pointer to another type: see Value
	loopMark string
	hold     transport.Hold // on the connection by which the responses must go
	trying   transaction.Timer

	context     *responseContext // once it is forwarded
	interrupted *Outcome         // if it was answered while it waited
	proceeding  bool
	finished    bool
}

// Reject is the verdict that answers with a status, and a Warning that says why.
func (r *Request) Reject(status sip.Status, reason string) Verdict {
	return Refuse(sip.NewResponse(r.Message, status), reason)
}

// Answered reports whether the request was cancelled or aborted while it was suspended.
// No further interceptor sees it then, whatever the verdict.
func (r *Request) Answered() bool { return r.interrupted != nil }

// BehindNAT reports whether the request came from another address than its sender believes it has
// (TS 24.229 F.2.2.2).
func (r *Request) BehindNAT() bool { return !r.Via.SentFrom(r.Source.Remote.Addr()) }

// From reports whether the request comes from an address of one of the targets.
func (r *Request) From(targets []Target) bool {
	return slices.ContainsFunc(targets, func(t Target) bool {
		return slices.ContainsFunc(r.proxy.settings.Resolver.Addresses(t.Hop), func(at locate.Target) bool {
			return at.Addr.Addr() == r.Source.Remote.Addr()
		})
	})
}

// ByCaller reports whether the request comes from the end that began the dialog.
func (r *Request) ByCaller() bool { return r.Token == nil || r.Token.ByCaller }

// start hands a request that has passed the proxy's checks to the interceptors.
func (r *Request) start() {
	if r.Method == sip.MethodInvite {
		r.tx.OnCancel((*canceller)(r))
	}
	if len(r.Session.tasks) > 0 {
		r.proceed()
	}
	r.Session.enqueue(r)
}

func (r *Request) hook() hook        { return r.kind }
func (r *Request) obsolete() bool    { return r.Answered() }
func (r *Request) request() *Request { return r }

func (r *Request) begin() Verdict {
	if r.kind == inDialogHook {
		return r.joinDialog()
	}
	return Continue()
}

func (r *Request) intercept(i *Interceptor) Verdict {
	switch r.kind {
	case inDialogHook:
		return i.InDialog(r)
	case ownDialogHook:
		return i.OwnDialog(r)
	}
	return i.Request(r)
}

func (r *Request) conclude(v Verdict) {
	switch {
	case r.Answered():
		r.finish(*r.interrupted)
	case v.action != actContinue:
		r.answer(v, false)
	case r.kind == ownDialogHook:
		r.answer(r.refuseRoute(), false)
	case r.kind == inDialogHook:
		r.planInDialog()
		r.forward()
	case r.Plan == nil:
		r.answer(r.Reject(sip.StatusServerInternalError, "an internal fault has left the request without a route"), false)
	default:
		r.forward()
	}
}

// answer ends the request here, by a verdict of Answer or Ignore.
func (r *Request) answer(v Verdict, screened bool) {
	if v.action == actAnswer {
		r.restoreCSeq(v.message)
		r.respond(v.message)
	} else {
		r.abandon()
	}
	r.finish(Outcome{Response: v.message, Reason: v.reason, Screened: screened})
}

// forward sends the request on by its Plan (RFC 3261 16.6).
func (r *Request) forward() {
	hops := sip.InitialMaxForwards
	if r.MaxForwards > 0 {
		hops = r.MaxForwards - 1
	}
	r.Header.Set(sip.MaxForwards, strconv.Itoa(hops))
	if !r.Header.Has(sip.ContentLength) { // a stream needs it (step 9)
		r.Header.Add(sip.ContentLength, strconv.Itoa(len(r.Body)))
	}
	r.proceed()
	r.newContext().step()
}

// proceed tells the sender that its request will take a while, and keeps its connection open meanwhile.
func (r *Request) proceed() {
	if r.tx == nil {
		return
	}
	if !r.proceeding {
		r.proceeding, r.hold = true, r.Hold()
		if r.Method == sip.MethodInvite {
			r.sendTrying()
		} else {
			r.Shard.After(&r.trying, r.tx.TryingDelay(), (*tryingTimer)(r))
		}
	}
	r.hold = r.hold.For(r.Marks.Emergency)
	r.tx.SetEmergency(r.Marks.Emergency)
}

type tryingTimer Request

func (t *tryingTimer) Expire() { (*Request)(t).sendTrying() }

func (r *Request) sendTrying() {
	res := sip.NewResponse(r.Message, sip.StatusTrying)
	r.restoreCSeq(res)
	r.respond(res)
}

func (r *Request) respond(res *sip.Message) {
	if r.tx != nil {
		r.tx.Respond(res)
	}
}

func (r *Request) abandon() {
	if r.tx != nil {
		r.tx.Abandon()
	}
}

// restoreCSeq gives a response the number that the sender used, since a hook may have sent another on.
func (r *Request) restoreCSeq(res *sip.Message) {
	if seq, err := sip.ParseSequence(res.Header.Get(sip.CSeq)); err == nil && seq.Number != r.CSeq.Number {
		res.Header.Set(sip.CSeq, sip.Sequence{Number: r.CSeq.Number, Method: seq.Method}.String())
	}
}

// canceller is an INVITE as the transaction layer sees it.
type canceller Request

// Cancel implements transaction.Canceller (RFC 3261 16.10).
func (c *canceller) Cancel(cancel *transaction.Incoming) {
	if r := (*Request)(c); r.context != nil {
		r.context.cancel(cancel.Header.Get(sip.Reason))
	} else {
		r.interrupt(sip.StatusRequestTerminated, true)
	}
}

// Abort answers the request with status, and cancels it wherever it has gone. It reports false if the final response
// has been chosen already.
func (r *Request) Abort(status sip.Status) bool {
	switch c := r.context; {
	case r.finished, r.Answered(), c != nil && c.over:
		return false
	case c != nil:
		c.finish(c.localResponse(status))
	default:
		r.interrupt(status, false)
	}
	return true
}

// interrupt answers a request that is waiting in its session's queue. It is done when its wait ends.
func (r *Request) interrupt(status sip.Status, cancelled bool) {
	res := sip.NewResponse(r.Message, status)
	r.restoreCSeq(res)
	r.interrupted = &Outcome{Response: res, Cancelled: cancelled}
	r.respond(res)
}

// fail gives the request a final response after a panic in the proxy's own code, and depends on little of that.
func (r *Request) fail() {
	if r.finished {
		return
	}
	res := sip.NewResponse(r.Message, sip.StatusServerInternalError)
	r.respond(res)
	if r.context != nil {
		r.context.close("")
	}
	r.finish(Outcome{Response: res})
}

// finish is the one place where a request ends.
func (r *Request) finish(outcome Outcome) {
	if r.finished {
		return
	}
	r.finished = true
	r.trying.Stop()
	r.hold.Release()
	if r.kind == requestHook {
		r.finishInitial(outcome)
	} else {
		r.finishInDialog(outcome)
	}
	r.values = nil
}

// finishInitial tells the interceptors of the outcome, and ends the session unless it now has a dialog.
func (r *Request) finishInitial(outcome Outcome) {
	s := r.Session
	s.initial = nil
	for _, i := range s.chains[doneHook] {
		s.guard(func() { i.Done(r, outcome) })
	}
	switch {
	case s.Dialog != nil:
		s.Save()
	case r.Method == sip.MethodInvite && outcome.Status().Success():
		s.end(Untracked)
	default:
		s.end(Terminated)
	}
}
