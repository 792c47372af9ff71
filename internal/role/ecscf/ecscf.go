// Package ecscf is the E-CSCF: it takes an emergency request to the PSAP for the caller's location (TS 24.229 5.11).
package ecscf

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/ims"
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

// ECSCF is the role. It implements proxy.Role.
type ECSCF struct {
	policy   atomic.Pointer[Policy]
	recorder record.Recorder
	proxy    *proxy.Proxy
	calls    calls
	notifier notifier
	searches sync.WaitGroup
}

// New returns an E-CSCF. It needs Attach before its first request.
func New(policy *Policy, recorder record.Recorder) *ECSCF {
	e := &ECSCF{recorder: recorder}
	e.policy.Store(policy)
	e.notifier = notifier{role: e, timers: container.NewTimerHeap((*watcher).expire), departed: container.NewTTLCache[departure, dialogState](departedFor, maxDeparted)}
	return e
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

// Initial implements proxy.Role.
func (e *ECSCF) Initial(req *proxy.Request) {
	policy := e.policy.Load()
	d := policy.admit(req.Message, req.URI)
	switch {
	case !d.IsEmergency() && isDialogSubscription(req.Message):
		e.notifier.subscribe(req)
	case !d.IsEmergency():
		req.Reject(sip.StatusForbidden, notAnEmergency)
		e.recorder.Refused(req, d.entry(), sip.StatusForbidden)
	case d.methodRefused:
		res := sip.NewResponse(req.Message, sip.StatusMethodNotAllowed)
		res.Header.Add(sip.Allow, policy.allowedMethods())
		req.Respond(res)
		entry := d.entry()
		entry.ICID = ims.ICID(req.Header)
		e.recorder.Refused(req, entry, res.Status)
	default:
		e.locate(e.newCall(req, policy, d))
	}
}

// Rescue implements proxy.Rescuer: the request goes to the default PSAPs, with nobody asked.
func (e *ECSCF) Rescue(req *proxy.Request) {
	policy := e.policy.Load()
	d := policy.admit(req.Message, req.URI)
	if !d.IsEmergency() {
		return
	}
	for _, c := range e.calls.list(req.CallID) {
		if c.dialog == nil && c.callerTag == req.FromTag {
			c.end() // it is of the attempt that has failed
		}
	}
	d.Finding = &finder.Finding{Route: policy.Default, Faults: []string{"an internal fault has stopped the search"}}
	e.newCall(req, policy, d).forward(false)
}

func (p *Policy) allowedMethods() string {
	var allowed []string
	for _, method := range [...]sip.Method{
		sip.MethodInvite, sip.MethodAck, sip.MethodCancel, sip.MethodBye, sip.MethodPrack, sip.MethodUpdate, sip.MethodInfo,
		sip.MethodMessage, sip.MethodOptions,
	} {
		if !slices.Contains(p.RefusedMethods, method) {
			allowed = append(allowed, string(method))
		}
	}
	return strings.Join(allowed, ", ")
}
