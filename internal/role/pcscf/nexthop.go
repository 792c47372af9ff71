package pcscf

import (
	"slices"

	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// nextHop sends a phone's initial request to an E-CSCF or to the home network.
func nextHop() proxy.Interceptor {
	return proxy.Interceptor{
		Required: true,
		Request: ifDecided(func(req *proxy.Request, d *Decision) proxy.Verdict {
			// What the phone has preloaded must not steer the call.
			req.Header.Remove(sip.Route)
			switch d.action {
			case toECSCF:
				req.Plan = planEmergency(req, d)
			case toHome:
				req.Plan = planOrdinary(req, d)
			}
			return proxy.Continue()
		}),
		Failure: func(res *proxy.Response) proxy.Verdict {
			if d := proxy.Value[Decision](res.Request); d != nil && d.action == toECSCF && shouldFailOver(res.Status) {
				return proxy.FailOver()
			}
			return proxy.Continue()
		},
		// With no E-CSCF left, this network cannot handle the call (TS 24.229 5.2.10.5).
		Exhausted: func(best *proxy.Response) proxy.Verdict {
			if d := proxy.Value[Decision](best.Request); d != nil && d.action == toECSCF {
				return proxy.Answer(d.alternativeService(best.Request))
			}
			return proxy.Continue()
		},
	}
}

// planEmergency does steps 1 and 2 of 5.2.10.2, which 5.2.10.3 and 5.2.10.4 share.
func planEmergency(req *proxy.Request, d *Decision) *proxy.Plan {
	// 1: a URN stays as it was received, and a number becomes its URN.
	if _, isURN := emergency.ParseService(req.RequestURI); !isURN {
		req.RequestURI = string(d.Match.Service)
	}
	// 2: each target puts its E-CSCF on top of Route.
	failover := d.policy.Failover
	failover.Patient = req.Method != sip.MethodInvite // without a 100, an E-CSCF that is itself failing over seems silent
	return &proxy.Plan{Side: transport.Core, Targets: d.policy.ECSCFs, Failover: failover, RecordRoute: !req.Method.Standalone()}
}

// planOrdinary sends a registered phone's request along its Service-Route (5.2.6.3.3).
// A registrar outside IMS gives none, and gets the request itself.
func planOrdinary(req *proxy.Request, d *Decision) *proxy.Plan {
	for _, route := range slices.Backward(d.Registration.ServiceRoute) {
		req.Header.Push(sip.Route, route)
	}
	targets := d.policy.Home
	if req.Header.Has(sip.Route) {
		targets = proxy.RouteTarget(req.Message)
	}
	return &proxy.Plan{Side: transport.Core, Targets: targets, Failover: d.policy.HomeFailover, RecordRoute: !req.Method.Standalone()}
}
