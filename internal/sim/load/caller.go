// Package load simulates many callers: complete calls, or a flood of requests whose responses are only counted.
package load

import (
	"cmp"
	"context"
	"net/netip"
	"sync"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/body"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// Route is from where, to where and by what the load is sent.
type Route struct {
	From      netip.Addr
	To        netip.AddrPort
	Transport sip.Transport
}

// Caller places anonymous calls from one address and port, any number at once.
type Caller struct {
	agent   *agent.Agent
	calls   agent.Calls
	path    transaction.Path
	contact string
}

// NewCaller binds a free port.
func NewCaller(r Route) (*Caller, error) {
	listener, err := transport.Listen(netip.AddrPortFrom(r.From, 0), transport.Core)
	if err != nil {
		return nil, err
	}
	c := &Caller{agent: agent.New(listener, transport.Settings{})}
	hop := sip.Hop{Host: r.To.Addr().String(), Port: r.To.Port(), Transport: cmp.Or(r.Transport, sip.UDP)}
	c.contact = "<sip:load@" + c.agent.Addr().String() + ">"
	c.calls.Send = func(ctx context.Context, req *sip.Message) (*sip.Message, error) {
		return c.agent.Send(req, c.path).Final(ctx)
	}
	c.path, err = c.agent.PathTo(hop)
	if err != nil {
		c.Close()
		return nil, err
	}
	c.agent.Start(func(req *agent.Request) { c.calls.Handle(req, c.contact) })
	return c, nil
}

// Close drops all calls without a BYE.
func (c *Caller) Close() { c.agent.Close() }

// Attempt is how one call went.
type Attempt struct {
	Start time.Time
	// Rang and Answered count from Start, and are zero if it did not happen. An answer counts as ringing.
	Rang, Answered time.Duration
	Call           *agent.Call // if it was answered
	Err            error
}

// Dial places a call, and cancels it when ctx ends. accessInfo, if given, is its P-Access-Network-Info.
func (c *Caller) Dial(ctx context.Context, uri, accessInfo string) Attempt {
	invite := sip.NewRequest(sip.MethodInvite, uri, anonymous, "<"+uri+">")
	invite.Header.Add(sip.Contact, c.contact)
	if accessInfo != "" {
		invite.Header.Add(ims.PAccessNetworkInfo, accessInfo)
	}
	invite.SetBody(body.SDPType, agent.Offer(c.agent.Addr().Addr()))
	a := Attempt{Start: time.Now()}
	ringing := func() { a.Rang = cmp.Or(a.Rang, time.Since(a.Start)) }
	a.Call, a.Err = c.agent.Invite(agent.WhenRinging(ctx, ringing), &c.calls, invite, c.path)
	if a.Err == nil {
		ringing()
		a.Answered = time.Since(a.Start)
	}
	return a
}

const anonymous = `"Anonymous" <sip:anonymous@anonymous.invalid>`

// Pace starts count tasks at a steady rate a second, whatever has become of those before, and waits for them.
// It starts no more once ctx has ended.
func Pace(ctx context.Context, rate float64, count int, task func(n int)) {
	var running sync.WaitGroup
	for n, start := 0, time.Now(); n < count && sleepUntil(ctx, start, n, rate); n++ {
		running.Go(func() { task(n) })
	}
	running.Wait()
}

// sleepUntil waits for the turn of the nth of a series, and reports false if ctx has ended.
func sleepUntil(ctx context.Context, start time.Time, n int, rate float64) bool {
	if wait := time.Duration(float64(n)/rate*float64(time.Second)) - time.Since(start); wait > 0 {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}
