package agent

import (
	"context"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// Request is a received request. Its handler must give it a final response.
type Request struct {
	*transaction.Incoming
	// Context ends when the request is cancelled, which the agent answers with 487, or when the agent closes.
	Context context.Context

	agent  *Agent
	tx     *transaction.Server
	cancel context.CancelFunc
	acked  chan bool
}

// transactionUser is the methods by which the transaction layer calls the agent (RFC 3261 section 17).
type transactionUser Agent

func (u *transactionUser) Request(in *transaction.Incoming, tx *transaction.Server) {
	if tx == nil {
		if pending, ok := u.unacked.Load(ackKey{in.CallID, in.FromTag, in.CSeq.Number}); ok {
			pending.(*answer).end(true)
		}
		return
	}
	req := &Request{Incoming: in, agent: (*Agent)(u), tx: tx, acked: make(chan bool, 1)}
	req.Context, req.cancel = context.WithCancel(u.ctx)
	tx.OnCancel((*cancelHandler)(req))
	u.handlers.Go(func() {
		defer req.cancel()
		u.handle(req)
	})
}

type cancelHandler Request

func (c *cancelHandler) Cancel(*transaction.Incoming) {
	c.tx.Respond(sip.NewResponse(c.Message, sip.StatusRequestTerminated))
	c.cancel()
}

// Respond sends a response, and reports whether it did: after a final one, it does not.
// A 2xx to an INVITE is repeated until its ACK comes (RFC 3261 13.3.1.4).
func (r *Request) Respond(res *sip.Message) (sent bool) {
	r.Shard.Do(func() {
		sent = !r.tx.Answered()
		if !sent {
			return
		}
		r.tx.Respond(res)
		if r.Method == sip.MethodInvite && res.Status.Success() {
			timers := transaction.DefaultTimers(transport.Core)
			a := &answer{req: r, res: res, interval: timers.T1, longest: timers.T2, deadline: r.Shard.Now() + 64*timers.T1}
			r.agent.unacked.Store(a.key(), a)
			r.Shard.After(&a.timer, a.interval, a)
		}
	})
	return sent
}

// Reply sends a response with nothing in it but its status.
func (r *Request) Reply(status sip.Status) { r.Respond(sip.NewResponse(r.Message, status)) }

// AwaitAck waits for the ACK of the 2xx that was sent, and reports whether it came in time.
func (r *Request) AwaitAck() bool {
	select {
	case acked := <-r.acked:
		return acked
	case <-r.Context.Done():
		return false
	}
}

type ackKey struct {
	callID, fromTag string
	cseq            uint32
}

// answer is a 2xx that waits for its ACK.
type answer struct {
	req                         *Request
	res                         *sip.Message
	interval, longest, deadline time.Duration
	timer                       transaction.Timer
}

func (a *answer) key() ackKey { return ackKey{a.req.CallID, a.req.FromTag, a.req.CSeq.Number} }

func (a *answer) Expire() {
	shard := a.req.Shard
	if shard.Now() >= a.deadline {
		a.end(false)
		return
	}
	a.req.tx.Respond(a.res)
	a.interval = min(2*a.interval, a.longest)
	shard.After(&a.timer, a.interval, a)
}

func (a *answer) end(acked bool) {
	a.timer.Stop()
	a.req.agent.unacked.Delete(a.key())
	a.req.acked <- acked
}
