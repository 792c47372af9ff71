package proxy

import (
	"cmp"
	"errors"
	"strconv"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

type branchState uint8

const (
	active     branchState = iota // the relay waits for it
	cancelling                    // by the caller, and the relay waits for its last word
	left                          // too slow: others are tried, and it may still come first
	ended                         // nothing from it counts any more, except a 2xx
)

// branch is the request as sent to one candidate.
type branch struct {
	relay  *relay
	client *transaction.Client // nil after parking
	target int
	flow   transport.Flow // as planned; a large request may have gone by TCP instead
	dial   transport.Dial
	token  string      // in the Record-Route that it was given
	sent   *sentFields // for a branch to a phone
	timer  transaction.Timer

	state      branchState
	last       bool // no candidate comes after it
	inside     bool
	result     Result
	status     sip.Status // of its latest response
	started    time.Duration
	rang, took time.Duration // since it was started
}

// send starts a branch (RFC 3261 16.6).
func (r *relay) send(c candidate) {
	if r.req.Method == sip.MethodAck {
		r.sendAck(c)
		return
	}
	b := &branch{
		relay: r, target: c.target, flow: c.path.Flow, dial: c.path.Dial,
		last: r.exhausted(), inside: r.plan.Targets[c.target].Inside, result: Pending, started: r.shard.Now(),
	}
	r.branches = append(r.branches, b)
	out := r.req.Clone()
	r.editRequest(out, c.target, b.flow)
	if route := r.plan.Targets[c.target].Route; route != "" {
		out.Header.Push(sip.Route, route)
	}
	if r.plan.RecordRoute {
		b.recordRoute(out)
	}
	if b.flow.Side == transport.Access {
		b.sent = rememberSent(out)
	}
	c.path.Mark, c.path.Emergency = r.req.loopMark, r.plan.Marks.Emergency
	c.path.Persist = b.last && r.req.Token != nil
	var err error
	if b.client, err = r.shard.Send(out, c.path, b); err != nil {
		b.settle(ended, Unsendable)
		return
	}
	b.wait(r.plan.Failover.Silence, r.plan.Failover.LastSilence, 0)
}

// sendAck sends an ACK, which nobody answers. If there is another way to try, it waits a moment for bad news.
func (r *relay) sendAck(c candidate) {
	link, err := r.shard.SendAck(r.req.Message, c.path)
	switch {
	case err != nil:
	case r.exhausted() || link.Transport.Reliable() && c.path.Dial == transport.DialNever: // it has been written
		r.endSearch()
	default:
		r.waiting = true
		r.shard.OnFailure(link, func() {
			r.waiting = false
			r.req.Header.Pop(sip.Via)
			r.step()
		})
	}
}

// wait lets the branch run for patience from its start or, if that is zero, for otherwise from now.
func (b *branch) wait(patience, ifLast, otherwise time.Duration) {
	r := b.relay
	if b.last {
		patience = ifLast
	}
	switch {
	case patience > 0:
		r.shard.At(&b.timer, b.started+patience, b)
	case otherwise > 0:
		r.shard.After(&b.timer, otherwise, b)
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
	b.state, b.result, b.took = state, result, b.relay.shard.Now()-b.started
	b.timer.Stop()
	// A request other than INVITE gets no 100, and so its silence may be that of an element further on.
	if r := b.relay; result == Unreachable || result == Silent && r.search != nil && r.req.Method == sip.MethodInvite {
		r.proxy.health.report(b.flow, false)
	}
	b.relay.passOver(b)
}

// Response implements transaction.Requester (RFC 3261 16.7).
func (b *branch) Response(res *transaction.Incoming) {
	r := b.relay
	if b.status == 0 && res.Status != sip.StatusServiceUnavailable {
		r.proxy.health.report(b.flow, true)
	}
	if res.Status == sip.StatusTrying {
		if b.status == 0 {
			b.status = res.Status
			if b.state == active {
				b.wait(r.plan.Failover.Trying, r.plan.Failover.LastTrying, r.proxy.settings.TimerC)
			}
		}
		return
	}
	if res.Header.Pop(sip.Via); b.sent != nil {
		b.sent.restore(res.Message)
	} else if !res.Header.Has(sip.Via) && r.search != nil {
		restore(&res.Header, sip.Via, r.req.Header.List(sip.Via))
	}
	if !res.Header.Has(sip.ContentLength) {
		res.Header.Add(sip.ContentLength, strconv.Itoa(len(res.Body)))
	}
	callee := b.rewriteRecordRoute(res)
	was := b.state
	switch {
	case res.Status.Success():
		b.status = res.Status
		b.settle(ended, Responded)
		if r.success(res, &callee); res.CSeq.Method == sip.MethodInvite {
			b.park()
		}
	case was == ended:
	case res.Status.Final():
		b.status = res.Status
		b.settle(ended, Responded)
		r.failure(res.Message, was != left)
	default:
		b.rang = cmp.Or(b.rang, r.shard.Now()-b.started)
		if b.status = res.Status; was != cancelling {
			b.state, b.result = active, Pending
			r.shard.After(&b.timer, r.proxy.settings.TimerC, b)
		}
		r.provisional(res.Message)
	}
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
	b.relay.step()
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
	b.relay.step()
}

// resume makes a branch that was left the last candidate, if it may still answer.
func (b *branch) resume() bool {
	r := b.relay
	deadline := b.started + r.plan.Failover.Trying
	if b.status != 0 {
		deadline = r.shard.Now() + cmp.Or(r.plan.Failover.LastTrying, r.proxy.settings.TimerC)
	}
	if b.state != left || deadline <= r.shard.Now() {
		return false
	}
	b.state, b.result, b.last = active, Pending, true
	r.shard.At(&b.timer, deadline, b)
	return true
}

// cancel ends the branch without waiting for its answer.
func (b *branch) cancel(reason string) {
	if b.state == ended {
		return
	}
	if b.state == left {
		b.client.Mute() // or a peer that comes back to life would ring for a call that is long answered
	} else {
		b.took = b.relay.shard.Now() - b.started
	}
	b.state = ended
	b.timer.Stop()
	b.client.Cancel(reason)
}

// cancelAndWait cancels the branch and leaves the final response to it, since its 2xx may already be on the way.
func (b *branch) cancelAndWait(reason string) {
	b.state = cancelling
	b.timer.Stop()
	b.client.Cancel(reason)
}
