// Package testcall places scheduled test calls (RFC 6881 section 15) to a node's own E-CSCF, which routes them as it
// would an emergency call from the same place, but only to PSAPs that accept tests.
package testcall

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"mayday/internal/base/guard"
	"mayday/internal/config"
	"mayday/internal/ims"
	"mayday/internal/psap/location"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/body"
	"mayday/internal/sip/transport"
)

// Result is how a call went when it was last placed.
type Result struct {
	Name   string     `json:"name"`
	Time   time.Time  `json:"time"`
	OK     bool       `json:"ok"`
	Status sip.Status `json:"status,omitempty"`
	CallID string     `json:"call_id"`
}

const (
	// firstDelay gives peers that were started with this node time to come up.
	firstDelay = 10 * time.Second
	// answerTimeout is about how long a handset waits for an answer.
	answerTimeout = 10 * time.Second
)

// Tester runs one schedule.
type Tester struct {
	ecscf netip.AddrPort
	log   *slog.Logger
	stop  context.CancelFunc
	done  chan struct{}

	mu      sync.Mutex
	results []Result
}

// Start places the calls one after another, once in each interval.
func Start(s config.TestCalls, ecscf netip.AddrPort, log *slog.Logger) *Tester {
	ctx, stop := context.WithCancel(context.Background())
	t := &Tester{ecscf: ecscf, log: log, stop: stop, done: make(chan struct{})}
	go func() {
		defer close(t.done)
		for wait := min(firstDelay, s.Interval); ; wait = s.Interval {
			select {
			case <-time.After(wait):
			case <-ctx.Done():
				return
			}
			for _, call := range s.Calls {
				t.try(ctx, call)
			}
		}
	}()
	return t
}

// Close cancels a call that is under way.
func (t *Tester) Close() {
	t.stop()
	<-t.done
}

// Results returns the latest result of each call that has been placed. A nil Tester has none.
func (t *Tester) Results() []Result {
	if t == nil {
		return []Result{}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return append([]Result{}, t.results...)
}

func (t *Tester) try(ctx context.Context, call config.TestCall) {
	if ctx.Err() != nil {
		return
	}
	uri := call.Service.TestURN()
	invite := sip.NewRequest(sip.MethodInvite, uri, `"Mayday test call" <sip:test@test.invalid>`, "<"+uri+">")
	result := Result{Name: call.Name, Time: time.Now().UTC(), CallID: invite.Header.Get(sip.CallID)}
	status, err := guard.Call(func() (sip.Status, error) { return t.place(ctx, invite, call) })
	if ctx.Err() != nil {
		return
	}
	result.Status, result.OK = status, err == nil
	if err != nil {
		t.log.Warn("a test call has failed", "name", call.Name, "cause", err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if i := slices.IndexFunc(t.results, func(r Result) bool { return r.Name == call.Name }); i >= 0 {
		t.results[i] = result
	} else {
		t.results = append(t.results, result)
	}
}

func (t *Tester) place(ctx context.Context, invite *sip.Message, call config.TestCall) (sip.Status, error) {
	listener, err := transport.Listen(netip.AddrPortFrom(t.ecscf.Addr(), 0), transport.Core)
	if err != nil {
		return 0, err
	}
	phone := agent.New(listener, transport.Settings{})
	defer phone.Close()
	path, err := phone.PathTo(sip.Hop{Host: t.ecscf.Addr().String(), Port: t.ecscf.Port()})
	if err != nil {
		return 0, err
	}
	contact := "<sip:test@" + phone.Addr().String() + ">"
	calls := &agent.Calls{Send: func(ctx context.Context, req *sip.Message) (*sip.Message, error) {
		return phone.Send(req, path).Final(ctx)
	}}
	phone.Start(func(req *agent.Request) { calls.Handle(req, contact) })

	invite.Header.Add(sip.Contact, contact)
	invite.SetBody(body.SDPType, agent.Offer(phone.Addr().Addr()))
	if call.Position != nil {
		location.Convey(invite, *call.Position)
	}
	if call.AccessInfo != "" {
		invite.Header.Add(ims.PAccessNetworkInfo, call.AccessInfo)
	}
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	answered, err := phone.Invite(ctx, calls, invite, path)
	if refusal, ok := errors.AsType[*agent.Refusal](err); ok {
		return refusal.Response.Status, err
	} else if err != nil {
		return 0, err
	}
	byeCtx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_ = answered.HangUp(byeCtx) // it fails if the PSAP has hung up first
	return answered.Answer.Status, nil
}
