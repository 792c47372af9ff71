package agent

import (
	"context"
	"fmt"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
)

// Exchange is a request that was sent, and its responses.
type Exchange struct {
	agent  *Agent
	shard  *transaction.Shard
	events chan event

	// Inside the shard.
	client   *transaction.Client
	answered bool
	accepted func(*sip.Message) // takes every 2xx to an INVITE, and must not keep it
}

// Refusal is a final response that is no 2xx.
type Refusal struct {
	Method   sip.Method
	Response *sip.Message
}

func (r *Refusal) Error() string {
	return fmt.Sprintf("%s was refused with %s", r.Method, r.Response.Status)
}

type event struct {
	response *sip.Message
	err      error
}

// maxUnread is how many provisional responses may wait to be read. Any more are dropped.
const maxUnread = 16

// Send starts a transaction with a copy of req.
func (a *Agent) Send(req *sip.Message, path transaction.Path) *Exchange {
	e := a.newExchange(req)
	e.start(req, path)
	return e
}

func (a *Agent) newExchange(req *sip.Message) *Exchange {
	return &Exchange{agent: a, shard: a.transactions.Shard(req.Header.Get(sip.CallID)), events: make(chan event, maxUnread+1)}
}

func (e *Exchange) start(req *sip.Message, path transaction.Path) {
	e.shard.Do(func() {
		var err error
		e.client, err = e.shard.Send(req.Clone(), path, (*clientHandler)(e))
		if err != nil {
			e.events <- event{err: fmt.Errorf("%w: %w", transaction.ErrUnreachable, err)}
		}
	})
}

// Next returns the next response. There is none after a final one, or after an error other than the context's.
func (e *Exchange) Next(ctx context.Context) (*sip.Message, error) {
	select {
	case ev := <-e.events:
		return ev.response, ev.err
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-e.agent.ctx.Done():
		return nil, e.agent.ctx.Err()
	}
}

// Final returns the final response.
func (e *Exchange) Final(ctx context.Context) (*sip.Message, error) {
	for {
		if res, err := e.Next(ctx); err != nil || res.Status.Final() {
			return res, err
		}
	}
}

// Cancel cancels an INVITE. Its final response still comes.
func (e *Exchange) Cancel() {
	e.shard.Do(func() {
		if e.client != nil {
			e.client.Cancel("")
		}
	})
}

// clientHandler is the methods by which a client transaction reports to its Exchange.
type clientHandler Exchange

func (r *clientHandler) Response(res *transaction.Incoming) {
	if r.accepted != nil && res.Status.Success() {
		r.accepted(res.Message)
	}
	if !r.answered && (res.Status.Final() || len(r.events) < maxUnread) {
		r.answered = res.Status.Final()
		r.events <- event{response: res.Clone()}
	}
}

func (r *clientHandler) Failed(err error) { r.events <- event{err: err} }
