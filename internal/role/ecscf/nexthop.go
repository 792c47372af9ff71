package ecscf

import (
	"mayday/internal/psap/finder"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// nextHop sends the request to each PSAP in turn, directly or by a BGCF or an IBCF (TS 24.229 5.11.2 steps 6 and 8).
// The proxy does steps 9 to 11: it record-routes, saves the dialog and routes.
func (e *ECSCF) nextHop() proxy.Interceptor {
	return proxy.Interceptor{
		Request:   ifAdmitted(e.plan),
		Attempt:   addressPSAP,
		Failure:   tryNextPSAP,
		Exhausted: noPSAPLeft,
		Done: func(req *proxy.Request, outcome proxy.Outcome) {
			if target := outcome.Target(); target >= 0 {
				callAttachment.Get(req.Session).psap = proxy.Value[Decision](req).Routes[target].PSAP.URI
			}
		},
	}
}

// defaultRoute sends a request to the default PSAPs, with nobody asked, if a fault has left it without a plan.
func (e *ECSCF) defaultRoute() proxy.Interceptor {
	return proxy.Interceptor{Request: ifAdmitted(func(req *proxy.Request, d *Decision) proxy.Verdict {
		if req.Plan != nil {
			return proxy.Continue()
		}
		d.Finding = &finder.Finding{Route: d.policy.Default, Faults: []string{"an internal fault has stopped the search"}}
		d.Redirection, d.Routes, d.spared = nil, nil, nil
		return e.plan(req, d)
	})}
}

func (e *ECSCF) plan(req *proxy.Request, d *Decision) proxy.Verdict {
	if d.Finding == nil {
		return proxy.Continue()
	}
	if log := e.recorder.Log; d.Finding.Panic != "" && log != nil {
		log.Error("recovered from a panic, and took the default route; please report it", "panic", d.Finding.Panic)
	}
	d.policy.route(d)
	if d.test && len(d.Routes) == 0 {
		return req.Reject(sip.StatusNotFound, "no PSAP on this route takes test calls")
	}
	targets := make([]proxy.Target, len(d.Routes))
	for i := range d.Routes {
		targets[i] = d.Routes[i].Target
	}
	req.Plan = &proxy.Plan{Side: transport.Core, Targets: targets, Failover: d.policy.Failover, RecordRoute: !req.Method.Standalone()}
	return proxy.Continue()
}

// addressPSAP names the PSAP to a next hop that is not the PSAP. The proxy puts the next hop's own Route on top.
func addressPSAP(out *proxy.Outgoing) proxy.Verdict {
	if d := proxy.Value[Decision](out.Request); d != nil {
		switch route := &d.Routes[out.Target]; route.Via {
		case ToBGCF:
			out.RequestURI = route.PSAP.URI
		case ToIBCF:
			out.Header.Push(sip.Route, route.PSAP.Route)
		}
	}
	return proxy.Continue()
}

// tryNextPSAP goes on after any failure, a 6xx included: one PSAP cannot decline for the others.
func tryNextPSAP(res *proxy.Response) proxy.Verdict {
	if res.Request.Token != nil {
		return proxy.Continue()
	}
	return proxy.FailOver()
}

// noPSAPLeft passes on a PSAP's refusal of the call. If none could even be reached it answers 480,
// which by 5.2.10.2 makes the P-CSCF try another E-CSCF.
func noPSAPLeft(best *proxy.Response) proxy.Verdict {
	req, class := best.Request, best.Status.Class()
	if req.Token != nil || class != 3 && class != 5 && best.Status != sip.StatusRequestTimeout {
		return proxy.Continue()
	}
	return req.Reject(sip.StatusTemporarilyUnavailable, "no PSAP could be reached")
}
