package proxy

import (
	"strings"

	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
)

// Originate sends a request of the role's own, other than INVITE, with the failover of a forwarded one. It passes the
// given interceptor alone, whose Done hook gets the outcome. It must not be called from inside a shard.
func (p *Proxy) Originate(req *sip.Message, plan Plan, i Interceptor) {
	shard := p.Transactions.Shard(req.Header.Get(sip.CallID))
	shard.Do(func() { p.newOwnRequest(asIncoming(shard, req), plan, i).newContext().step() })
}

// asIncoming returns a request of the role's own in the form of one that has been received.
func asIncoming(shard *transaction.Shard, req *sip.Message) *transaction.Incoming {
	in := &transaction.Incoming{Message: req, Shard: shard}
	in.CallID = req.Header.Get(sip.CallID)
	in.CSeq, _ = sip.ParseSequence(req.Header.Get(sip.CSeq))
	return in
}

// Query sends an edited copy of the request to a redirect server, for a hook that suspends meanwhile. The copy and its
// responses pass the given interceptor alone, whose Done hook gets the outcome, perhaps before Query has returned.
func (r *Request) Query(query *sip.Message, plan Plan, i Interceptor) *Request {
	in := *r.Incoming
	in.Message = query
	own := r.proxy.newOwnRequest(&in, plan, i)
	own.loopMark = r.loopMark
	own.forward()
	return own
}

// newOwnRequest gives the request a session of its own, so that it waits behind no call's messages.
func (p *Proxy) newOwnRequest(in *transaction.Incoming, plan Plan, i Interceptor) *Request {
	s := &Session{CallID: strings.Clone(in.CallID), proxy: p, shard: in.Shard, chains: newChains(i)}
	return &Request{Incoming: in, Session: s, Arrived: in.Shard.Now(), proxy: p, Plan: &plan}
}

// AddContact returns an Attempt hook that gives a request of the role's own a Contact, with the address and the
// transport by which it leaves.
func AddContact(user string) func(*Outgoing) Verdict {
	return func(out *Outgoing) Verdict {
		out.Header.Add(sip.Contact, ContactAt(out.Flow(), user))
		return Continue()
	}
}

// RouteTarget returns the target of a request that goes where its Route or Request-URI says. It is zero, and so
// cannot be located, if these name no SIP element.
func RouteTarget(req *sip.Message) []Target {
	hop, _ := req.NextHop()
	return []Target{{Hop: hop}}
}
