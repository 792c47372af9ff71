package node

import (
	"context"
	"time"
)

const (
	drainPoll = 20 * time.Millisecond
	// ackWait is a round trip to a phone (TS 24.229 7.7). A callee that gets no ACK ends the call (RFC 3261 13.3.1.4).
	ackWait = 2 * time.Second
	// flushWait gives the last responses and CANCELs time to leave.
	flushWait = 50 * time.Millisecond
)

// Drain sends new work elsewhere, and waits until the requests under way have ended and the calls just answered have had
// time for their ACK, or else until drain_timeout has passed or ctx ends.
// An INVITE that still rings then is cancelled and gets 503, so that its sender tries another node.
// Calls that are up are not touched: their state is in the store once Close has returned.
func (n *Node) Drain(ctx context.Context) {
	n.draining.Store(true)
	for _, e := range n.Elements() {
		e.Proxy.Drain(e.keepsWhileDraining)
	}
	ctx, cancel := context.WithTimeout(ctx, n.current.Load().DrainTimeout)
	defer cancel()
	n.awaitIdle(ctx)
	if n.Pending() > 0 {
		for _, e := range n.Elements() {
			e.Proxy.AbortPending()
		}
	}
	time.Sleep(min(flushWait, n.current.Load().DrainTimeout))
}

// awaitIdle returns when no request is pending and no call can still be waiting for its ACK. An ACK has no transaction,
// so while any call is up, it waits ackWait after the last sign of an answer.
func (n *Node) awaitIdle(ctx context.Context) {
	busy, calls := time.Now(), 0
	tick := time.Tick(drainPoll)
	for {
		pending, before := n.Pending(), calls
		calls = n.dialogs()
		if pending > 0 || calls > before {
			busy = time.Now()
		} else if calls == 0 || time.Since(busy) >= ackWait {
			return
		}
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
	}
}

func (n *Node) dialogs() (dialogs int) {
	for _, e := range n.Elements() {
		dialogs += e.Proxy.Dialogs()
	}
	return dialogs
}

// Pending returns how many requests have no final response yet.
func (n *Node) Pending() (requests int) {
	for _, e := range n.Elements() {
		requests += e.Proxy.Transactions.Pending()
	}
	return requests
}
