package proxy

import (
	"cmp"
	"slices"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// completedElsewhere tells a callee that its ringing is no missed call (RFC 3326).
const completedElsewhere = `SIP;cause=200;text="Call completed elsewhere"`

// relay is the response context of RFC 3261 16.7: one request, its branches, and the choice of what to send back.
type relay struct {
	proxy    *Proxy
	shard    *transaction.Shard
	tx       *transaction.Server // nil for an ACK, and for a request of the role's own
	plan     Plan
	byCaller bool  // the request comes from the end that began the dialog
	sender   phone // if it is on the access side
	branches []*branch
	*search  // nil once the final response is sent
}

// search is what a relay needs only until its final response.
type search struct {
	req *Request
	candidates
	best      *sip.Message // of the responses that called for the next candidate
	final     *sip.Message // a response that did not, held while another branch rings
	cancelled bool
	hold      transport.Hold // on the connection by which the responses must go
	trying    transaction.Timer
}

func newRelay(req *Request, plan Plan) *relay {
	s := req.proxy.state(req.Shard).searches.Take()
	if s == nil {
		s = &search{}
	}
	s.req = req
	return &relay{
		proxy: req.proxy, shard: req.Shard, tx: req.tx, plan: plan, search: s,
		byCaller: req.Token == nil || req.Token.ByCaller, sender: req.sender(),
	}
}

func (r *relay) endSearch() {
	r.trying.Stop()
	r.hold.Release()
	*r.search = search{}
	r.proxy.state(r.shard).searches.Put(r.search)
	r.search = nil
}

func (r *relay) start() {
	if r.tx != nil {
		r.hold = r.req.Hold().For(r.plan.Marks.Emergency)
		if r.req.Method == sip.MethodInvite {
			r.tx.SetEmergency(r.plan.Marks.Emergency)
			if r.tx.OnCancel(r); !r.tx.Proceeding() {
				r.Expire()
			}
		} else {
			r.shard.After(&r.trying, r.tx.TryingDelay(), r)
		}
	}
	r.step()
}

// Expire implements transaction.Expirer: it is time for 100.
func (r *relay) Expire() {
	r.respond(sip.NewResponse(r.req.Message, sip.StatusTrying))
}

// step is called after each event. It waits if there is something to wait for, else tries the next candidate,
// else gives the final response.
func (r *relay) step() {
	for r.search != nil && !slices.ContainsFunc(r.branches, r.waitsFor) {
		switch {
		case r.cancelled:
			r.finish(sip.NewResponse(r.req.Message, sip.StatusRequestTerminated), nil)
		case r.final != nil:
			r.finish(r.final, nil)
		case r.waiting:
			return
		case !r.exhausted():
			r.tryNext()
		case !r.resumeLeftBranch():
			r.giveUp()
		}
	}
}

// waitsFor reports whether a branch holds up the relay. Only one that rings may hold up a final response.
func (r *relay) waitsFor(b *branch) bool { return b.awaited() && (r.final == nil || b.ringing()) }

func (r *relay) resumeLeftBranch() bool {
	return r.plan.Failover.Patient && slices.ContainsFunc(r.branches, (*branch).resume)
}

// giveUp ends a request for which no candidate is left. Silence counts as 408, and a transport error as 503
// (RFC 3261 16.8, 16.9).
func (r *relay) giveUp() {
	if r.req.Method == sip.MethodAck {
		r.endSearch()
		return
	}
	best := r.best
	if best == nil {
		status := sip.StatusServiceUnavailable
		if slices.ContainsFunc(r.branches, (*branch).timedOut) {
			status = sip.StatusRequestTimeout
		}
		best = sip.NewResponse(r.req.Message, status)
	}
	r.finish(r.plan.Handling.Exhausted(r.req, best), nil)
}

// provisional takes a response between 101 and 199. Someone is being alerted, so the branches that were left can go.
func (r *relay) provisional(res *sip.Message) {
	if r.search == nil || r.req.Method != sip.MethodInvite { // RFC 4320 4.1
		return
	}
	r.respond(res)
	for _, b := range r.branches {
		if b.state == left {
			b.cancel(completedElsewhere)
		}
	}
}

// success takes a 2xx. Each one to an INVITE is sent back, also after a final response.
func (r *relay) success(res *transaction.Incoming, callee *calleeRoute) {
	switch {
	case r.search != nil:
		r.finish(res.Message, r.trackDialog(res, callee))
	case res.CSeq.Method == sip.MethodInvite:
		r.respond(res.Message)
	}
}

// failure takes a final response other than 2xx.
func (r *relay) failure(res *sip.Message, wasAwaited bool) {
	switch {
	case r.search == nil:
	case r.cancelled && wasAwaited:
		r.finish(res, nil)
	case wasAwaited && !r.plan.Handling.TriesNext(res.Status):
		r.final = res.Clone()
	case r.best == nil || rank(res.Status) < rank(r.best.Status):
		r.best = res.Clone()
	}
	r.step()
}

// rank orders failures, best first (RFC 3261 16.7 step 6).
func rank(status sip.Status) int {
	switch status {
	case sip.StatusUnauthorized, sip.StatusProxyAuthRequired, sip.StatusUnsupportedMediaType, sip.StatusBadExtension,
		sip.StatusAddressIncomplete:
		return 7 // the caller can do something about these, so they lead their class
	}
	return status.Class() % 6 * 2
}

// Cancel implements transaction.Canceller (RFC 3261 16.10). A branch that has said nothing is not waited for.
func (r *relay) Cancel(cancel *transaction.Incoming) {
	r.cancelled = true
	for _, b := range r.branches {
		if b.awaited() && b.status != 0 {
			b.cancelAndWait(cancel.Header.Get(sip.Reason))
		} else {
			b.cancel(cancel.Header.Get(sip.Reason))
		}
	}
	r.step()
}

func (r *relay) respond(res *sip.Message) {
	r.editResponse(res)
	if r.tx != nil {
		r.tx.Respond(res)
	}
}

// finish sends the final response, ends the other branches, and drops all that only the search needed.
func (r *relay) finish(res *sip.Message, dialog *Dialog) {
	req, cancelled := r.req, r.cancelled
	r.endSearch()
	if res.Status == sip.StatusRequestTimeout && req.Method != sip.MethodInvite {
		req.Ignore() // RFC 4320 4.1
	} else {
		r.respond(res)
	}
	var reason string
	if res.Status.Success() {
		reason = completedElsewhere
	}
	for _, b := range r.branches {
		b.cancel(reason)
	}
	var changed *Dialog
	switch d := cmp.Or(dialog, req.Dialog); {
	case d == nil:
	case endsDialog(req.Method, res.Status):
		d.end()
	case res.Status.Success() && (req.Method == sip.MethodInvite || req.Method == sip.MethodUpdate):
		d.refreshed(res)
		changed = d
	}
	r.ended(req, Outcome{res, cancelled, dialog, r})
	if changed != nil {
		changed.Save()
	}
	r.plan.Targets, r.branches = nil, nil
}
