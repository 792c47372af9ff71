package proxy

import (
	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// maxRetries is how often one address gets another request: enough for a challenge, a stale nonce and a refusal or two
// of what the request holds. A peer that refuses each of them cannot cause a loop.
const maxRetries = 4

// Outgoing is the copy of a request that goes to one address of one target. The target's Route, the proxy's
// Record-Route and its Via are put on top afterwards.
type Outgoing struct {
	*sip.Message
	// Request is the one that it is a copy of.
	Request *Request
	Target  int // in the plan

	branch *branch
}

// Flow returns the flow by which the request is to leave.
func (o *Outgoing) Flow() transport.Flow { return o.branch.path.Flow }

// send starts a branch (RFC 3261 16.6).
func (c *responseContext) send(to candidate) {
	if c.req.Method == sip.MethodAck {
		c.sendAck(to)
		return
	}
	b := c.newBranch(to, c.req.Clone())
	b.last = c.exhausted()
	c.req.Session.enqueue(&b.out)
}

func (c *responseContext) newBranch(to candidate, req *sip.Message) *branch {
	b := &branch{
		context: c, target: to.target, path: to.path, inside: c.req.Plan.Targets[to.target].Inside,
		result: Pending, started: c.req.Shard.Now(),
	}
	b.out = Outgoing{Message: req, Request: c.req, Target: to.target, branch: b}
	c.branches = append(c.branches, b)
	return b
}

func (o *Outgoing) hook() hook        { return attemptHook }
func (o *Outgoing) begin() Verdict    { return Continue() }
func (o *Outgoing) request() *Request { return o.branch.context.req }
func (o *Outgoing) obsolete() bool    { return o.branch.state == ended }

func (o *Outgoing) intercept(i *Interceptor) Verdict { return i.Attempt(o) }

func (o *Outgoing) conclude(v Verdict) {
	b, c := o.branch, o.branch.context
	switch {
	case o.obsolete():
	case v.action == actContinue:
		if route := c.req.Plan.Targets[b.target].Route; route != "" {
			o.Header.Push(sip.Route, route)
		}
		b.transmit()
	case v.action == actAnswer:
		b.settle(ended, Unsendable)
		c.final = c.newResponse(v.message).answeredWith(v)
	default:
		b.settle(ended, Unsendable)
	}
	c.step()
}

// retry starts a branch to the same address, with another request.
func (b *branch) retry(req *sip.Message) {
	again := b.context.newBranch(candidate{b.target, b.path}, req)
	again.last, again.retries = b.last, b.retries+1
	again.transmit()
}

// transmit sends a branch's request, and starts its failover timer.
func (b *branch) transmit() {
	req, out := b.context.req, b.out.Message
	if req.Plan.RecordRoute {
		b.recordRoute(out)
	}
	if b.path.Flow.Side == transport.Access {
		b.sent = rememberSent(out)
	}
	b.path.Mark, b.path.Emergency = req.loopMark, req.Marks.Emergency
	b.path.Persist = b.last && req.Token != nil
	b.started = req.Shard.Now()
	client, err := req.Shard.Send(out, b.path, b)
	if err != nil {
		b.settle(ended, Unsendable)
		return
	}
	b.client = client
	b.wait(req.Plan.Failover.Silence, req.Plan.Failover.LastSilence, 0)
}

// sendAck sends an ACK, which nobody answers. If there is another way to try, it waits a moment for bad news.
func (c *responseContext) sendAck(to candidate) {
	link, err := c.req.Shard.SendAck(c.req.Message, to.path)
	switch {
	case err != nil:
	case c.exhausted() || link.Transport.Reliable() && to.path.Dial == transport.DialNever: // it has been written
		c.finishAck()
	default:
		c.waiting = true
		c.req.Shard.WatchLink(link, func(failed bool) {
			if !failed {
				c.finishAck()
				return
			}
			c.waiting = false
			c.req.Header.Pop(sip.Via)
			c.step()
		})
	}
}
