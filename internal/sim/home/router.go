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

// Initial sends a request for a subscriber to the phone, and any other to the network's own user agent.
func (r *router) Initial(req *proxy.Request) {
	req.Header.Remove(sip.Route) // the Service-Route has led here, and nothing lies beyond
	plan := proxy.Plan{
		Side: transport.Core, Targets: []proxy.Target{{Hop: sip.HopAt(r.agent.Addr())}}, Handling: proxy.Plain{},
		RecordRoute: req.Method == sip.MethodInvite,
	}
	if u := r.users[identityOf(req.RequestURI)]; u != nil && req.Method != sip.MethodSubscribe {
		if !r.retarget(req, u) {
			req.Reject(sip.StatusTemporarilyUnavailable, "the user is not registered")
			return
		}
		plan.Targets = proxy.RouteTarget(req.Message)
	}
	req.Forward(plan)
}

func (r *router) Subsequent(req *proxy.Request) { req.Continue(proxy.Plain{}) }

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
