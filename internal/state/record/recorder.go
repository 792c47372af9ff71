package record

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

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

// Interceptor returns the one that gives account of each request outside a dialog. It goes last in a role's list.
// describe returns what the role knows of a request, or false if it has no account to give. An emergency request that
// the proxy has refused before the role saw it gets one all the same, by the role's lists of emergency numbers.
func (r *Recorder) Interceptor(lists func() *emergency.Lists, describe func(*proxy.Request, proxy.Outcome) (Entry, bool)) proxy.Interceptor {
	return proxy.Interceptor{Done: func(req *proxy.Request, outcome proxy.Outcome) {
		entry, ok := describe(req, outcome)
		if !ok && outcome.Screened {
			entry, ok = screenedEntry(lists(), req, outcome)
		}
		if level := levelOf(entry, outcome); ok && r.wanted(level) {
			r.record(level, req, entry, Call{Attempts: outcome.Attempts(), Status: outcome.Status(), Cancelled: outcome.Cancelled})
		}
	}}
}

func screenedEntry(lists *emergency.Lists, req *proxy.Request, outcome proxy.Outcome) (Entry, bool) {
	match, isEmergency := lists.All().Match(req.URI)
	if !isEmergency || req.Method == sip.MethodAck || outcome.Status().Success() {
		return Entry{}, false
	}
	reason := Because("RFC 3261 16.3", "the request from %s is refused: %s", req.Source.Remote, cmp.Or(outcome.Reason, outcome.Status().String()))
	return Entry{Service: match.Service, Dialled: match.Number, ICID: ims.ICID(req.Header), Decision: Words{reason}}, true
}

// levelOf makes a warning of an emergency request with which anything has gone wrong.
func levelOf(e Entry, outcome proxy.Outcome) slog.Level {
	served := outcome.Status() == sip.StatusMultipleChoices
	if outcome.Forwarded() {
		served = outcome.Status().Success() || outcome.Cancelled
	}
	if e.Service != "" && (!served || len(e.Faults) > 0 || outcome.FailedOver()) {
		return slog.LevelWarn
	}
	return slog.LevelDebug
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
