package proxy

import (
	"slices"

	"mayday/internal/sip"
)

// completedElsewhere tells a callee that its ringing is no missed call (RFC 3326).
const completedElsewhere = `SIP;cause=200;text="Call completed elsewhere"`

// responseContext is that of RFC 3261 16.7: one request, its branches, and the choice of what to send back.
// It acts on each event at once. Only the messages that it sends wait for the interceptors.
type responseContext struct {
	req      *Request
	sender   phone // if it is on the access side
	branches []*branch
	candidates

	best      *Response // of the responses that called for the next candidate
	final     *Response // a response that did not, held while another branch rings
	undecided int       // how many responses are with the Failure or Exhausted hooks
	lastRoute *calleeRoute
	cancelled bool
	over      bool // the final response has been chosen
}

func (r *Request) newContext() *responseContext {
	r.context = &responseContext{req: r, sender: r.sender()}
	return r.context
}

// step is called after each event. It waits if there is something to wait for, else tries the next candidate,
// else gives the final response.
func (c *responseContext) step() {
	for !c.over && c.undecided == 0 && !slices.ContainsFunc(c.branches, c.waitsFor) {
		switch {
		case c.cancelled:
			c.finish(c.localResponse(sip.StatusRequestTerminated))
		case c.final != nil:
			c.finish(c.final)
		case c.waiting:
			return
		case !c.exhausted():
			c.tryNext()
		case c.req.Plan.Failover.Patient && slices.ContainsFunc(c.branches, (*branch).canResume):
			c.branches[slices.IndexFunc(c.branches, (*branch).canResume)].resume()
		default:
			c.giveUp()
		}
	}
}

// waitsFor reports whether a branch holds up the request. Only one that rings may hold up a final response.
func (c *responseContext) waitsFor(b *branch) bool {
	return b.awaited() && (c.final == nil || b.ringing())
}

func (c *responseContext) isRinging() bool {
	return slices.ContainsFunc(c.branches, func(b *branch) bool { return b.awaited() && b.ringing() })
}

// giveUp ends a request for which no candidate is left. Silence counts as 408, and a transport error as 503
// (RFC 3261 16.8, 16.9).
func (c *responseContext) giveUp() {
	if c.req.Method == sip.MethodAck {
		c.finishAck()
		return
	}
	best := c.best
	if best == nil {
		status := sip.StatusServiceUnavailable
		if slices.ContainsFunc(c.branches, (*branch).timedOut) {
			status = sip.StatusRequestTimeout
		}
		best = c.localResponse(status)
	}
	c.undecided++
	c.req.Session.enqueue((*exhaustion)(best))
}

// provisional takes a response between 101 and 199. Someone is being alerted, so the branches that were left can go.
func (c *responseContext) provisional(res *Response) {
	if c.over || c.req.Method != sip.MethodInvite { // RFC 4320 4.1
		return
	}
	for _, b := range c.branches {
		if b.state == left {
			b.cancel(completedElsewhere)
		}
	}
	if s := c.req.Session; !s.isFull() {
		s.enqueue(res)
	}
}

// success takes a 2xx. Each one to an INVITE is sent back, also after a final response.
func (c *responseContext) success(res *Response) {
	switch {
	case !c.over:
		c.finish(res)
	case c.req.Method == sip.MethodInvite:
		res.Further = true
		c.req.Session.enqueue(res)
	}
}

// failure takes a final response other than 2xx.
func (c *responseContext) failure(res *Response, wasAwaited bool) {
	switch {
	case c.over:
	case c.cancelled && wasAwaited:
		c.finish(res)
	default:
		res.late = !wasAwaited
		c.undecided++
		c.req.Session.enqueue((*failure)(res))
	}
}

func (c *responseContext) keepIfBest(res *Response) {
	if c.best == nil || rank(res.Status) < rank(c.best.Status) {
		c.best = res
	}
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

// cancel applies RFC 3261 16.10. A branch that has said nothing is not waited for.
func (c *responseContext) cancel(reason string) {
	if c.over {
		return
	}
	c.cancelled = true
	for _, b := range c.branches {
		if b.awaited() && b.status != 0 {
			b.cancelAndWait(reason)
		} else {
			b.cancel(reason)
		}
	}
	c.req.Session.skipObsolete()
	c.step()
}

// finish chooses the final response, and ends the other branches.
func (c *responseContext) finish(res *Response) {
	var reason string
	if res.Status.Success() {
		reason = completedElsewhere
	}
	c.close(reason)
	c.final = res
	s := c.req.Session
	s.enqueue(res)
	s.skipObsolete()
}

func (c *responseContext) close(reason string) {
	c.over = true
	for _, b := range c.branches {
		b.cancel(reason)
	}
}

func (c *responseContext) finishAck() {
	c.over = true
	c.req.finish(Outcome{})
}

// shrink drops an INVITE that has had its final response. Its client transactions outlive it by half a minute, and
// need only enough for a further 2xx.
func (c *responseContext) shrink(final *Response) {
	r := c.req
	if r.tx == nil {
		r.Session.chains = newChains() // the request is the role's own, and its hooks may hold the one that it was sent for
	} else if final.branch != nil && final.Status.Success() {
		parked := final.branch.park()
		if parked && len(c.branches) == 1 {
			return // nothing refers to the context any more
		}
	}
	for _, b := range c.branches {
		b.out = Outgoing{branch: b}
	}
	*c = responseContext{req: r.Session.newRemnant(r.tx, r.Source, r.CSeq.Number, r.Marks, r.Token), sender: c.sender, over: true}
}
