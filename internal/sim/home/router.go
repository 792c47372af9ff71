package home

import (
	"slices"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// router is the home network as its proxy sees it.
type router Simulator

// route sends a request for a subscriber to the phone, and any other to the network's own user agent.
func (r *router) route(req *proxy.Request) proxy.Verdict {
	req.Header.Remove(sip.Route) // the Service-Route has led here, and nothing lies beyond
	targets := []proxy.Target{{Hop: sip.HopAt(r.agent.Addr())}}
	if u := r.users[identityOf(req.RequestURI)]; u != nil && req.Method != sip.MethodSubscribe {
		registered := r.retarget(req, u)
		if !registered {
			return req.Reject(sip.StatusTemporarilyUnavailable, "the user is not registered")
		}
		targets = proxy.RouteTarget(req.Message)
	}
	req.Plan = &proxy.Plan{Side: transport.Core, Targets: targets, RecordRoute: req.Method == sip.MethodInvite}
	return proxy.Continue()
}

// retarget addresses a request to a binding, by way of its Path (TS 24.229 5.4.3.3, RFC 3327 5.4).
func (r *router) retarget(req *proxy.Request, u *user) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	b := u.bindingFor(req.URI, req.Header.Contains(sip.Priority, sip.PSAPCallback))
	if b == nil {
		return false
	}
	req.Header.Set(ims.PCalledPartyID, "<"+req.RequestURI+">")
	req.RequestURI = b.contact
	for _, entry := range b.path {
		req.Header.Add(sip.Route, entry)
	}
	return true
}

// bindingFor chooses the latest binding, of one device if uri is a GRUU. An emergency binding takes nothing but
// a PSAP's call back, and takes that first.
func (u *user) bindingFor(uri sip.URI, callback bool) (chosen *binding) {
	for _, b := range slices.Backward(u.bindings) {
		switch gr, isGRUU := uri.Params.Get("gr"); {
		case isGRUU && gr != b.device():
		case b.emergency && callback:
			return b
		case !b.emergency && chosen == nil:
			chosen = b
		}
	}
	return chosen
}
