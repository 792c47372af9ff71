package proxy

import (
	"strconv"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
)

// Response is a response to a forwarded request: from a target, or made here. A hook may edit or replace its Message.
type Response struct {
	*sip.Message
	// Request is the one that it answers.
	Request *Request
	// Further is set for a 2xx to an INVITE that has had its final response: from another fork, or from a target that
	// was given up. Its Request may have only its method, Via, Source, Session, Marks and Token, and no values.
	Further bool

	late     bool   // its target had been left for being slow
	chosen   bool   // by a hook's Answer
	refusal  string // the reason that the hook gave
	context  *responseContext
	branch   *branch      // nil if it was made here
	received *sip.Message // a 2xx to an INVITE, before any edit, until it is sent
	nth      int          // its place in branch.sent2xx
}

// Target returns the index in the plan of the target that has sent the response, or -1.
func (res *Response) Target() int {
	if res.branch == nil {
		return -1
	}
	return res.branch.target
}

// Sent returns a copy of the request that the target has answered, for a Failure hook to edit and Retry with.
func (res *Response) Sent() *sip.Message {
	req := res.branch.out.Clone()
	req.Header.Pop(sip.Via)
	if res.branch.token != "" {
		req.Header.Pop(sip.RecordRoute)
	}
	return req
}

func (c *responseContext) localResponse(status sip.Status) *Response {
	return c.newResponse(sip.NewResponse(c.req.Message, status))
}

// newResponse returns a response that is made here.
func (c *responseContext) newResponse(m *sip.Message) *Response {
	c.req.restoreCSeq(m)
	return &Response{Message: m, Request: c.req, context: c}
}

// newResponse returns a copy of a received response that is fit to be sent back (RFC 3261 16.7 step 3).
func (b *branch) newResponse(in *transaction.Incoming) *Response {
	req, m := b.context.req, in.Clone()
	m.Header.Pop(sip.Via)
	if b.sent != nil {
		b.sent.restore(m)
	} else if !m.Header.Has(sip.Via) {
		restore(&m.Header, sip.Via, req.Header.List(sip.Via))
	}
	if !m.Header.Has(sip.ContentLength) {
		m.Header.Add(sip.ContentLength, strconv.Itoa(len(m.Body)))
	}
	if req.finished {
		req.Via, _ = sip.ParseVia(m.Header.First(sip.Via))
	}
	if in.CSeq.Number != req.CSeq.Number {
		req.restoreCSeq(m)
	}
	return &Response{Message: m, Request: req, context: b.context, branch: b}
}

// answeredWith returns the response that an Answer stands for.
func (res *Response) answeredWith(v Verdict) *Response {
	if v.message != res.Message {
		res = res.context.newResponse(v.message)
	}
	res.chosen, res.refusal = true, v.reason
	return res
}

func (res *Response) hook() hook        { return responseHook }
func (res *Response) begin() Verdict    { return Continue() }
func (res *Response) request() *Request { return res.Request }

// obsolete holds for a provisional response once the request has failed, and for a 408 to a request other than INVITE
// (RFC 4320 4.1), unless a hook has asked for that.
func (res *Response) obsolete() bool {
	if c := res.context; !res.Status.Final() {
		return c.over && c.final != nil && !c.final.Status.Success()
	}
	return res.Status == sip.StatusRequestTimeout && res.Request.Method != sip.MethodInvite && !res.chosen
}

func (res *Response) intercept(i *Interceptor) Verdict { return i.Response(res) }

// conclude sends the response back, and ends the request if it is the final one.
func (res *Response) conclude(Verdict) {
	c, req, b := res.context, res.Request, res.branch
	if res.received != nil {
		b.remember2xx(res)
	}
	var callee *calleeRoute
	if b != nil {
		callee = b.rewriteRecordRoute(res.Message)
	}
	if !res.obsolete() {
		req.respond(res.Message)
	} else if res == c.final {
		req.abandon()
	}
	if res != c.final {
		return
	}
	req.trackDialog(res.Message, callee)
	req.finish(Outcome{Response: res.Message, Reason: res.refusal, Cancelled: c.cancelled, context: c})
	if req.Method == sip.MethodInvite {
		c.shrink(res)
	}
}

// failure is a Response on its way through the Failure hooks.
type failure Response

func (f *failure) hook() hook                       { return failureHook }
func (f *failure) begin() Verdict                   { return Continue() }
func (f *failure) request() *Request                { return f.Request }
func (f *failure) obsolete() bool                   { return f.context.over || f.context.cancelled }
func (f *failure) intercept(i *Interceptor) Verdict { return i.Failure((*Response)(f)) }

func (f *failure) conclude(v Verdict) {
	c, res := f.context, (*Response)(f)
	c.undecided--
	switch {
	case f.obsolete():
	case v.action == actAnswer && f.late:
		c.keepIfBest(res.answeredWith(v))
	case v.action == actAnswer:
		c.final = res.answeredWith(v)
	case v.action == actRetry && f.branch.retries < maxRetries && (!f.late || c.final == nil && !c.isRinging()):
		f.branch.retry(v.message)
	case v.action != actContinue, f.late, f.Status == sip.StatusServiceUnavailable:
		c.keepIfBest(res)
	default:
		c.final = res
	}
	c.step()
}

// exhaustion is the best Response on its way through the Exhausted hooks.
type exhaustion Response

func (e *exhaustion) hook() hook                       { return exhaustedHook }
func (e *exhaustion) begin() Verdict                   { return Continue() }
func (e *exhaustion) request() *Request                { return e.Request }
func (e *exhaustion) obsolete() bool                   { return e.context.over || e.context.cancelled }
func (e *exhaustion) intercept(i *Interceptor) Verdict { return i.Exhausted((*Response)(e)) }

func (e *exhaustion) conclude(v Verdict) {
	c, res := e.context, (*Response)(e)
	c.undecided--
	switch {
	case e.obsolete(), c.isRinging(): // a target that was left may have woken while a hook was suspended
		c.step()
	case v.action == actAnswer:
		c.finish(res.answeredWith(v))
	default:
		if res.Status == sip.StatusServiceUnavailable { // it would say that this proxy is out of service (RFC 3261 16.7 step 6)
			res.Status, res.Reason = sip.StatusServerInternalError, sip.StatusServerInternalError.Reason()
			res.Header.Remove(sip.RetryAfter)
		}
		c.finish(res)
	}
}
