package proxy

import (
	"cmp"
	"errors"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
)

type branchState uint8

const (
	active     branchState = iota // the request waits for it
	cancelling                    // by the caller, and the request waits for its final response
	left                          // too slow: others are tried, and it may still answer first
	ended                         // nothing from it counts any more, except a 2xx
)

// branch is the request as sent to one candidate.
type branch struct {
	context     *responseContext
	client      *transaction.Client // nil until it is sent, and after parking
	target      int
	path        transaction.Path // as planned; a large request may have gone by TCP instead
	out         Outgoing
	token       string      // in the Record-Route that it was given
	attachments string      // as its latest token has them
	sent        *sentFields // for a branch to a phone
	sent2xx     []sent2xx
	timer       transaction.Timer

	state      branchState
	last       bool // no candidate comes after it
	inside     bool
	retries    uint8 // how many requests this address has had before
	result     Result
	status     sip.Status // of its latest response
	started    time.Duration
	rang, took time.Duration // since it was started
}

func (b *branch) shard() *transaction.Shard { return b.context.req.Shard }
func (b *branch) proxy() *Proxy             { return b.context.req.proxy }

// wait lets the branch run for timeout from its start or, if that is zero, for otherwise from now.
func (b *branch) wait(timeout, ifLast, otherwise time.Duration) {
	if b.last {
		timeout = ifLast
	}
	switch {
	case timeout > 0:
		b.shard().At(&b.timer, b.started+timeout, b)
	case otherwise > 0:
		b.shard().After(&b.timer, otherwise, b)
	default:
		b.timer.Stop()
	}
}

func (b *branch) awaited() bool { return b.state == active || b.state == cancelling }

func (b *branch) timedOut() bool {
	return b.result == Silent || b.result == OnlyTrying || b.result == Unanswered
}

func (b *branch) ringing() bool { return b.status > sip.StatusTrying }

func (b *branch) settle(state branchState, result Result) {
	c := b.context
	b.state, b.result, b.took = state, result, b.shard().Now()-b.started
	b.timer.Stop()
	// A request other than INVITE gets no 100, and so its silence may be that of an element further on.
	if result == Unreachable || result == Silent && !c.over && c.req.Method == sip.MethodInvite {
		b.proxy().health.report(b.path.Flow, false)
	}
	c.passOver(b)
}

// Response implements transaction.Requester (RFC 3261 16.7).
func (b *branch) Response(in *transaction.Incoming) {
	c, status := b.context, in.Status
	if b.status == 0 && status != sip.StatusServiceUnavailable {
		b.proxy().health.report(b.path.Flow, true)
	}
	switch was := b.state; {
	case status == sip.StatusTrying:
		b.trying()
	case status.Success() && c.req.Method == sip.MethodInvite:
		b.take2xx(in)
	case status.Success():
		b.responded(status)
		c.success(b.newResponse(in))
	case was == ended:
	case status.Final():
		b.responded(status)
		c.failure(b.newResponse(in), was != left)
	default:
		b.status, b.rang = status, cmp.Or(b.rang, b.shard().Now()-b.started)
		if was != cancelling {
			b.state, b.result = active, Pending
			b.shard().After(&b.timer, b.proxy().settings.TimerC, b)
		}
		c.provisional(b.newResponse(in))
	}
}

func (b *branch) trying() {
	if b.status != 0 {
		return
	}
	b.status = sip.StatusTrying
	if b.state == active {
		failover := &b.context.req.Plan.Failover
		b.wait(failover.Trying, failover.LastTrying, b.proxy().settings.TimerC)
	}
}

func (b *branch) responded(status sip.Status) {
	b.status = status
	b.settle(ended, Responded)
}

// Failed implements transaction.Requester.
func (b *branch) Failed(err error) {
	switch {
	case b.state == ended:
		return
	case b.state == left:
		b.state = ended
	case errors.Is(err, transaction.ErrTimeout):
		b.settle(ended, b.slowness())
	case errors.Is(err, transaction.ErrUnreachable):
		b.settle(ended, Unreachable)
	default:
		b.settle(ended, Unsendable)
	}
	b.context.step()
}

func (b *branch) slowness() Result {
	switch {
	case b.ringing():
		return Unanswered
	case b.status != 0:
		return OnlyTrying
	}
	return Silent
}

// Expire implements transaction.Expirer: the failover timer, or Timer C (RFC 3261 16.8).
func (b *branch) Expire() {
	b.settle(left, b.slowness())
	if b.ringing() || b.last {
		b.cancel("")
	}
	b.context.step()
}

// resumedUntil returns how long a branch that was left may take, if it becomes the last candidate.
func (b *branch) resumedUntil() time.Duration {
	failover := &b.context.req.Plan.Failover
	if b.status == 0 {
		return b.started + failover.Trying
	}
	return b.shard().Now() + cmp.Or(failover.LastTrying, b.proxy().settings.TimerC)
}

func (b *branch) canResume() bool { return b.state == left && b.resumedUntil() > b.shard().Now() }

// resume makes a branch that was left the last candidate.
func (b *branch) resume() {
	b.state, b.result, b.last = active, Pending, true
	b.shard().At(&b.timer, b.resumedUntil(), b)
}

// cancel ends the branch without waiting for its answer.
func (b *branch) cancel(reason string) {
	if b.state == ended {
		return
	}
	if b.state == left {
		b.client.Mute() // or a peer that comes back to life would ring for a call that is long answered
	} else {
		b.took = b.shard().Now() - b.started
	}
	b.state = ended
	b.timer.Stop()
	if b.client != nil {
		b.client.Cancel(reason)
	}
}

// cancelAndWait cancels the branch and leaves the final response to it, since its 2xx may already be on the way.
func (b *branch) cancelAndWait(reason string) {
	b.state = cancelling
	b.timer.Stop()
	b.client.Cancel(reason)
}
