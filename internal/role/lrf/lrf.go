// Package lrf is the location retrieval function: it tells an E-CSCF which PSAPs answer for a caller, and tells the
// PSAP where that caller is (TS 24.229 5.12, TS 23.167 6.2.3). It also serves its maps by LoST.
package lrf

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/finder"
	"mayday/internal/psap/routing"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/state/record"
)

// Policy is the configuration that the LRF's decisions depend on. It is not changed once it is in use.
type Policy struct {
	Lists  *emergency.Lists
	Routes *routing.Table
	Finder *finder.Finder
	// NetworkID names this network in term-ioi.
	NetworkID string

	Numbers Numbers
	// HoldTime is how long a call is kept after its end, and MaxAge how long if no E-CSCF reports on it.
	HoldTime, MaxAge time.Duration
	MaxCalls         int

	// BaseURL is where PSAPs reach the HTTP server, without a final slash. It is empty if there is none.
	BaseURL string
	PSAPs   []PSAP
	// LoSTSource is the LoST server's name in its answers.
	LoSTSource string
}

// LRF is the role. It implements proxy.Role.
type LRF struct {
	policy   atomic.Pointer[Policy]
	lost     atomic.Pointer[lostServer]
	recorder record.Recorder
	log      *slog.Logger
	proxy    *proxy.Proxy
	calls    *calls

	running context.Context // of the lookups
	stop    context.CancelFunc
}

// New returns an LRF. It needs Attach before its first request. store may be nil.
func New(policy *Policy, store proxy.Store, recorder record.Recorder) *LRF {
	l := &LRF{recorder: recorder, log: cmp.Or(recorder.Log, slog.New(slog.DiscardHandler))}
	l.calls = newCalls(store, l.subscribe)
	l.SetPolicy(policy)
	l.running, l.stop = context.WithCancel(context.Background())
	return l
}

// SetPolicy has new requests decided by another policy.
func (l *LRF) SetPolicy(policy *Policy) {
	l.calls.setPolicy(policy)
	l.lost.Store(&lostServer{Policy: policy, lastUpdated: time.Now()})
	l.policy.Store(policy)
}

// Attach gives the role the engine that it runs on, for its subscriptions.
func (l *LRF) Attach(engine *proxy.Proxy) { l.proxy = engine }

// Close stops the role's timers and lookups.
func (l *LRF) Close() {
	l.stop()
	l.calls.close()
}

// Calls returns how many are kept.
func (l *LRF) Calls() int { return l.calls.len() }

// Initial implements proxy.Role.
func (l *LRF) Initial(req *proxy.Request) {
	policy := l.policy.Load()
	match, ok := policy.Lists.All().Match(req.URI)
	if !ok {
		match.Service, ok = emergency.ParseTest(req.RequestURI) // the E-CSCF knows which PSAPs take it
	}
	if !ok || req.Method == sip.MethodRegister {
		req.Reject(sip.StatusForbidden, notAnEmergency)
		l.recorder.Refused(req, record.Entry{Decision: &decision{}}, sip.StatusForbidden)
		return
	}
	found, search := policy.Finder.Find(req.Message, match.Service)
	if search == nil {
		l.redirect(req, policy, match.Service, found)
		return
	}
	deferred := req.Defer()
	go func() {
		// The E-CSCF waits for the whole deadline, and the 300 must reach it before then.
		ctx, cancel := context.WithTimeout(l.running, policy.Finder.Deadline()*4/5)
		defer cancel()
		found := search(ctx)
		deferred.Resume(func(cancelled bool) {
			if !cancelled {
				l.redirect(req, policy, match.Service, found)
			}
		})
	}()
}

// Subsequent implements proxy.Role. A redirect server record-routes no dialog.
func (l *LRF) Subsequent(req *proxy.Request) {
	req.Reject(sip.StatusCallDoesNotExist, "an LRF is in no call")
}
