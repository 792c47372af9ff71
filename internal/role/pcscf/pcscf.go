// Package pcscf is the P-CSCF: the first hop of a handset, which registers it, asserts who it is, and recognises its
// emergency calls (TS 24.229 5.2).
package pcscf

import (
	"sync/atomic"

	"mayday/internal/ims/pcc"
	"mayday/internal/role/pcscf/registry"
	"mayday/internal/role/pcscf/secagree"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

// PCSCF is the role.
type PCSCF struct {
	policy   atomic.Pointer[Policy]
	recorder record.Recorder
	key      proxy.Key
	proxy    *proxy.Proxy
	registry *registry.Registry
	ipsec    *secagree.Network // nil if it is off

	pcc    *pcc.Client // nil if there is no policy function
	recent recentIdentities
}

// Services is what a P-CSCF has for its whole life.
type Services struct {
	// Key makes the IDs of registrations.
	Key      proxy.Key
	Recorder record.Recorder
	// PCC and Registrations may be nil.
	PCC           *pcc.Client
	Registrations proxy.Store
}

// New returns a P-CSCF. It needs Attach before its first request.
func New(policy *Policy, s Services) *PCSCF {
	p := &PCSCF{key: s.Key, pcc: s.PCC, recorder: s.Recorder, recent: newRecentIdentities()}
	p.policy.Store(policy)
	p.registry = registry.New(p.subscribe, s.Registrations)
	return p
}

// Role returns the P-CSCF's features, in the order in which a request meets them. A response meets them in reverse.
// The clauses are those of TS 24.229.
func (p *PCSCF) Role() proxy.Role {
	return proxy.Role{IsEmergency: p.IsEmergency, Interceptors: []proxy.Interceptor{
		p.registration(),        // 5.2.2.1
		p.securityAgreement(),   // 5.2.2.2
		p.regEvents(),           // 5.2.3 to 5.2.5
		p.dialogParty(),         // 5.2.6.3.5
		ingress(),               // 5.2.1: what a phone may not assert
		p.recognition(),         // 5.2.10
		p.policyQuery(),         // 5.2.10.2 step 5
		p.fallbackRecognition(), // after a fault in those
		refusal(),               // 5.2.10.5
		p.termination(),         // 5.2.6.4
		p.bearers(),             // 5.2.7.2
		toHomeNetwork(),         // 5.2.2.1: Path
		nextHop(),               // 5.2.10.2 steps 1 and 2, 5.2.6.3.3
		assertedIdentity(),      // 5.2.6.3.1, 5.2.6.4.4
		p.charging(),            // 5.2.7.4
		p.resourcePriority(),    // 5.2.10
		p.keepAlive(),           // RFC 6223
		egress(),                // 4.4: what a phone may not learn
		p.callRecord(),
	}}
}

// policyOf returns the policy that a request began with, which a reload does not change.
func (p *PCSCF) policyOf(req *proxy.Request) *Policy {
	if d := proxy.Value[Decision](req); d != nil {
		return d.policy
	}
	return p.policy.Load()
}

// SetPolicy has new requests decided by another policy.
func (p *PCSCF) SetPolicy(policy *Policy) { p.policy.Store(policy) }

// Attach gives the role the engine that it runs on, for the requests that it makes itself.
func (p *PCSCF) Attach(engine *proxy.Proxy) { p.proxy = engine }

// Close stops the role's timers.
func (p *PCSCF) Close() { p.registry.Close() }

// Registrations returns how many there are.
func (p *PCSCF) Registrations() int { return p.registry.Len() }

// RestoreRegistration takes a registration from the store, or with a nil value its end on another node.
func (p *PCSCF) RestoreRegistration(key string, value []byte) error {
	return p.registry.Restore(key, value, p.acceptStored)
}

// acceptStored reports whether this node can serve a stored registration, and holds its security associations.
func (p *PCSCF) acceptStored(r *registry.Registration) (transport.Hold, bool) {
	switch {
	case !p.proxy.Serves(r.Source):
		return transport.Hold{}, false
	case r.Source.SPI == 0:
		return transport.Hold{}, true
	case p.ipsec == nil || r.Protection == (secagree.Protection{}):
		return transport.Hold{}, false
	}
	return p.ipsec.HoldSets(r.Protection), true
}
