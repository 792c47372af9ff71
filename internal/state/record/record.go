// Package record tells what a role did with an emergency request, and why.
package record

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// Reason is one step of a decision, in words. It may hold an identity or a position, so it is never logged.
type Reason struct {
	Role   string `json:"role,omitempty"` // in a Record
	Clause string `json:"clause"`         // of TS 24.229, unless it names another document
	Text   string `json:"text"`
}

// Because returns a reason.
func Because(clause, format string, values ...any) Reason {
	return Reason{Clause: clause, Text: fmt.Sprintf(format, values...)}
}

// Explainer is a decision. It holds constants and values, and puts them into words only when asked.
type Explainer interface{ Reasons() []Reason }

// Locator is a decision that rests on where the caller is.
type Locator interface {
	// Location returns nil if that played no part.
	Location() *Location
}

// Call is one role's account of one request.
type Call struct {
	Arrived time.Time
	Time    time.Time // of its outcome
	Role    string
	Local   netip.AddrPort // where it arrived
	Inner   bool           // it came from another role of this node
	Awaits  bool           // another role of this node has got it, and may not be done with it yet
	CallID  string
	CSeq    string
	ICID    string
	Method  sip.Method
	Service emergency.Service // empty if the request was no emergency
	Test    bool

	Dialled  string
	From     string
	Asserted []string
	Faults   []string

	AtLRFs    []proxy.Attempt // which come before the others
	Attempts  []proxy.Attempt // whose Started counts from Arrived
	PSAP      string          // that has answered
	Status    sip.Status      // 0 if the request was ignored
	Cancelled bool

	Decision Explainer
}

// Reasons puts the decision into words.
func (c *Call) Reasons() []Reason { return c.Decision.Reasons() }

// Outcome says in a word how the request has ended.
func (c *Call) Outcome() string {
	switch {
	case c.Cancelled:
		return "cancelled"
	case c.Status == 0:
		return "ignored"
	case len(c.Attempts) == 0 && c.Status == sip.StatusMultipleChoices:
		return "redirected"
	case len(c.Attempts) == 0:
		return "refused"
	case c.Status.Success():
		return "answered"
	}
	return "failed"
}

// Recorder takes the account of each request from one role. The zero value discards them.
type Recorder struct {
	Role string
	// Log gets a warning for an emergency request that failed over or failed, and a debug line for any other.
	Log *slog.Logger
	// Observe, if set, gets every call. It is called inside the call's shard, so it must not wait.
	Observe func(Call)
	// IsInner, if set, tells the requests that come from another role of this node, and IsOwn the next hops that are one.
	IsInner func(*proxy.Request) bool
	IsOwn   func(netip.AddrPort) bool
}

// Entry is what a role knows of a request apart from its outcome.
type Entry struct {
	Service  emergency.Service
	Dialled  string // the number, if it was not a URN
	PSAP     string
	ICID     string
	Decision Explainer
	AtLRFs   []proxy.Attempt
	// Faults are what went wrong without stopping the request. They hold no identity or position.
	Faults []string
}

// Forwarded records a request that was sent on.
func (r *Recorder) Forwarded(req *proxy.Request, e Entry, outcome proxy.Outcome) {
	level := slog.LevelDebug
	if e.Service != "" && (len(e.Faults) > 0 || outcome.FailedOver() || !outcome.Response.Status.Success() && !outcome.Cancelled) {
		level = slog.LevelWarn
	}
	if r.wanted(level) {
		r.record(level, req, e, Call{Attempts: outcome.Attempts(), Status: outcome.Response.Status, Cancelled: outcome.Cancelled})
	}
}

// Refused records a request that was answered with status, or ignored if that is 0.
func (r *Recorder) Refused(req *proxy.Request, e Entry, status sip.Status) {
	level := slog.LevelDebug
	if e.Service != "" {
		level = slog.LevelWarn
	}
	if r.wanted(level) {
		r.record(level, req, e, Call{Status: status, Cancelled: status == sip.StatusRequestTerminated})
	}
}

// Redirected records a request that was answered with 300.
func (r *Recorder) Redirected(req *proxy.Request, e Entry) {
	level := slog.LevelDebug
	if len(e.Faults) > 0 {
		level = slog.LevelWarn
	}
	if r.wanted(level) {
		r.record(level, req, e, Call{Status: sip.StatusMultipleChoices})
	}
}

func (r *Recorder) wanted(level slog.Level) bool {
	return r.Observe != nil || r.Log != nil && r.Log.Enabled(context.Background(), level)
}

func (r *Recorder) record(level slog.Level, req *proxy.Request, e Entry, c Call) {
	c.Role, c.CallID, c.Method, c.Service, c.ICID = r.Role, req.CallID, req.Method, e.Service, e.ICID
	if r.Log != nil && r.Log.Enabled(context.Background(), level) {
		attempts := make([]string, len(c.Attempts))
		for i, a := range c.Attempts {
			attempts[i] = Describe(a)
		}
		r.Log.Log(context.Background(), level, c.summary(), "method", string(c.Method), "service", string(c.Service),
			"icid", c.ICID, "status", int(c.Status), "attempts", strings.Join(attempts, "; "), "faults", strings.Join(e.Faults, "; "))
	}
	if r.Observe != nil {
		c.Time, c.Decision, c.Faults = req.Shard.Time(), e.Decision, e.Faults
		c.Arrived, c.Local, c.Inner = c.Time.Add(req.Arrived-req.Shard.Now()), req.Source.Local, r.IsInner != nil && r.IsInner(req)
		c.CSeq, c.Dialled, c.PSAP = req.Header.Get(sip.CSeq), e.Dialled, e.PSAP
		_, c.Test = emergency.ParseTest(req.RequestURI)
		c.AtLRFs, c.Awaits = slices.Clone(e.AtLRFs), c.Service != "" && slices.ContainsFunc(c.Attempts, r.mayGoOnInside)
		for _, attempts := range [...][]proxy.Attempt{c.AtLRFs, c.Attempts} {
			for i := range attempts {
				attempts[i].Started -= req.Arrived
			}
		}
		c.From, c.Asserted = req.Header.Get(sip.From), req.Header.List(ims.PAssertedIdentity)
		r.Observe(c)
	}
}

// mayGoOnInside reports whether an attempt has left a role of this node at work. One that is looking something up answers
// a CANCEL at once, and gives its account when the lookup ends.
func (r *Recorder) mayGoOnInside(a proxy.Attempt) bool {
	open := []proxy.Result{proxy.Pending, proxy.Silent, proxy.OnlyTrying, proxy.Unanswered}
	return (slices.Contains(open, a.Result) || a.Status == sip.StatusRequestTerminated) && r.IsOwn != nil && r.IsOwn(a.Addr)
}

func (c *Call) summary() string {
	switch {
	case c.Service == "" && len(c.Attempts) > 0:
		return "forwarded an ordinary request"
	case c.Service == "":
		return "refused a request that is no emergency"
	case c.Cancelled:
		return "an emergency request was cancelled"
	case c.Outcome() == "redirected":
		return "redirected an emergency request"
	case len(c.Attempts) == 0:
		return "refused an emergency request"
	case !c.Status.Success():
		return "an emergency request failed"
	case len(c.Attempts) > 1:
		return "an emergency request was delivered after failover"
	}
	return "an emergency request was delivered"
}

func targetName(a proxy.Attempt) string {
	if uri, err := sip.ParseAddressURI(a.Target.Route); err == nil {
		return strings.TrimSuffix(uri.String(), ";lr")
	}
	return a.Addr.String()
}

// Describe puts an attempt into words.
func Describe(a proxy.Attempt) string {
	name := targetName(a)
	switch took := a.Took.Round(time.Millisecond); a.Result {
	case proxy.Postponed, proxy.Skipped, proxy.Unresolved:
		return fmt.Sprintf("%s: %s", name, a.Result)
	case proxy.Responded:
		return fmt.Sprintf("%s: %s after %s", name, a.Status, took)
	default:
		return fmt.Sprintf("%s: %s after %s", name, a.Result, took)
	}
}

// Words is a decision that is in words already.
type Words []Reason

// Reasons implements Explainer.
func (w Words) Reasons() []Reason { return w }
