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

// LRF is the role.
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

// Role returns the LRF's features. It is a redirect server, and so forwards nothing and is in no call.
func (l *LRF) Role() proxy.Role {
	return proxy.Role{Interceptors: []proxy.Interceptor{
		l.redirection(),  // TS 24.229 5.12.2
		l.dialogEvents(), // RFC 4235
		l.callRecord(),
	}}
}
