package pcscf

import (
	"slices"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// originating handles any initial request from a phone (TS 24.229 5.2.6.3).
type originating struct {
	towardsPhone
	role     *PCSCF
	decision *Decision // nil once the request has ended
	marks    proxy.Marks
	bearer   *bearer
}

// originate does to a request what all that a phone begins have in common.
func (p *PCSCF) originate(req *initial, d *Decision) originating {
	o := originating{role: p, decision: d, bearer: req.bearer, marks: proxy.Marks{Emergency: d.action == toECSCF, Session: req.session}}
	if d.Registration != nil {
		o.marks.RegistrationID = d.Registration.ID
	}
	if len(d.Asserted) > 0 {
		assert(&req.Header, d.Asserted)
	}
	d.policy.mark(req.Request, o.marks)
	if o.media = o.bearer.begin(req.Message, true); !req.Method.Standalone() {
		o.keep = d.policy.keepFor(req.Request)
	}
	return o
}

// forward sends the request on. handling is o, or embeds it.
func (o *originating) forward(req *initial, handling proxy.Handling, targets []proxy.Target, failover proxy.Failover) {
	req.bearer.forwarded(req.Forward(proxy.Plan{
		Side: transport.Core, Targets: targets, Failover: failover, Handling: handling,
		RecordRoute: !req.Method.Standalone(), Marks: o.marks,
	}))
}

func (o *originating) Ended(req *proxy.Request, outcome proxy.Outcome) {
	o.bearer.settle(outcome)
	entry := o.decision.entry()
	entry.ICID = ims.ICID(req.Header)
	o.role.recorder.Forwarded(req, entry, outcome)
	o.decision, o.bearer, o.media = nil, nil, nil
}

// Shared implements proxy.Shareable.
func (o *originating) Shared() proxy.Handling { return towardsPhone{keep: o.keep} }

// assert puts identities in the place of those that the phone prefers.
func assert(h *sip.Header, identities []ims.Member) {
	h.Remove(ims.PPreferredIdentity)
	for _, member := range identities {
		h.Add(ims.PAssertedIdentity, member.Value)
	}
}

// mark adds what each request from a phone carries: its dialog's charging identifier and, in an emergency, its
// priority but no orig-ioi.
func (p *Policy) mark(req *proxy.Request, marks proxy.Marks) {
	switch {
	case req.Method == sip.MethodAck: // RFC 7315 5.7
	case req.Token != nil && !req.Token.ByCaller: // the network began the dialog, and has its own
	case marks.Emergency:
		req.Header.Add(ims.PChargingVector, ims.ChargingVector(marks.Session.String()))
	default:
		req.Header.Add(ims.PChargingVector, p.originatingVector(marks.Session))
	}
	if marks.Emergency && p.ResourcePriority != "" {
		req.Header.Add(sip.ResourcePriority, p.ResourcePriority)
	}
}

// forwardOrdinary sends a registered phone's request along its Service-Route, whatever route the phone has preloaded
// (5.2.6.3.3). A registrar outside IMS gives none, and gets the request itself.
func (p *PCSCF) forwardOrdinary(req *initial, d *Decision) {
	req.Header.Remove(sip.Route)
	for _, route := range slices.Backward(d.Registration.ServiceRoute) {
		req.Header.Push(sip.Route, route)
	}
	o, targets := p.originate(req, d), d.policy.Home
	if req.Header.Has(sip.Route) {
		targets = proxy.RouteTarget(req.Message)
	}
	o.forward(req, &o, targets, d.policy.HomeFailover)
}
