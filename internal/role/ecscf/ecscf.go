// Package ecscf is the E-CSCF: it takes an emergency request to the PSAP for the caller's location (TS 24.229 5.11).
package ecscf

import (
	"sync"
	"sync/atomic"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/finder"
	"mayday/internal/psap/routing"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/state/record"
)

// Policy is the configuration that the E-CSCF's decisions depend on. It is not changed once it is in use.
type Policy struct {
	Lists    *emergency.Lists
	Finder   *finder.Finder
	Default  routing.Result // for when the Finder cannot be used
	Failover proxy.Failover
	// NetworkID names this network in inter-operator identifiers.
	NetworkID string

	LRFs []proxy.Target
	// LRFHeaders are the fields that an LRF may have put into the request.
	LRFHeaders []sip.Name
	// PairIdentities keeps P-Asserted-Identity to a tel and a SIP URI when a reference number joins it.
	PairIdentities bool

	BGCFs, IBCFs []proxy.Target
	// ViaIBCF reports whether a PSAP's host is to be reached through an IBCF. It may be nil.
	ViaIBCF func(host string) bool

	// TestPSAPs are the URIs of those that take test calls. Without any, a test call is refused like an ordinary one.
	TestPSAPs []string

	RefusedMethods []sip.Method
	// AssertedNumber is the emergency number in responses to a caller that dialled none. If it is empty none is asserted.
	AssertedNumber string
	// SessionExpires is the session interval to ask for, or 0.
	SessionExpires time.Duration
}

// ECSCF is the role.
type ECSCF struct {
	policy   atomic.Pointer[Policy]
	recorder record.Recorder
	proxy    *proxy.Proxy
	notifier *notifier
	searches sync.WaitGroup
}

// New returns an E-CSCF. It needs Attach before its first request.
func New(policy *Policy, recorder record.Recorder) *ECSCF {
	e := &ECSCF{recorder: recorder}
	e.policy.Store(policy)
	e.notifier = newNotifier(e)
	return e
}

// Role returns the E-CSCF's features, in the order of TS 24.229 5.11.2.
func (e *ECSCF) Role() proxy.Role {
	return proxy.Role{Interceptors: []proxy.Interceptor{
		e.admission(),      // the opening, step 1 and note 8
		e.dialogEvents(),   // 5.11.4
		localLocation(),    // step 5, from what is at hand
		lrfQuery(),         // steps 5 and 7
		e.remoteLocation(), // step 5, from location and LoST servers
		e.nextHop(),        // steps 6 and 8
		e.defaultRoute(),   // after a fault in those
		e.charging(),       // steps 2 to 4
		e.sessionTimer(),   // RFC 4028
		assertedNumber(),   // the responses
		e.callRecord(),
	}}
}

// SetPolicy has new requests decided by another policy.
func (e *ECSCF) SetPolicy(policy *Policy) { e.policy.Store(policy) }

// Attach gives the role the engine that it runs on, for the requests that it makes itself.
func (e *ECSCF) Attach(engine *proxy.Proxy) { e.proxy = engine }

// Close stops the role's timers, and waits for its lookups.
func (e *ECSCF) Close() {
	e.notifier.close()
	e.searches.Wait()
}
