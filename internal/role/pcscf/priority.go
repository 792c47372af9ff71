package pcscf

import (
	"strings"

	"mayday/internal/role/pcscf/registry"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// resourcePriority marks each request of a phone's emergency call or registration for the elements further on.
func (p *PCSCF) resourcePriority() proxy.Interceptor {
	request := func(req *proxy.Request) proxy.Verdict {
		if value := p.policyOf(req).ResourcePriority; fromPhone(req) && req.Marks.Emergency && value != "" {
			req.Header.Add(sip.ResourcePriority, value)
		}
		return proxy.Continue()
	}
	return proxy.Interceptor{Request: request, InDialog: request}
}

// IsEmergency tells what goes first under overload (TS 24.229 5.2.10.1). A phone gets priority only by asking for an
// emergency service or registration, never by a field that says so.
func (p *PCSCF) IsEmergency(req *transaction.Incoming, path *proxy.Token) bool {
	switch {
	case req.Source.Side == transport.Core:
		return path != nil && isCallBack(req.Message, p.registry.Get(path.Marks.RegistrationID))
	case req.Method == sip.MethodRegister:
		contact, _ := contactToBind(req.Header)
		return contact.sos
	}
	uri, _ := sip.ParseURI(req.RequestURI)
	return matches(p.policy.Load().Lists.Anywhere(), uri)
}

// isCallBack takes the core's word for the mark, which the network's edge must remove from anyone else's requests.
func isCallBack(req *sip.Message, to *registry.Registration) bool {
	return to != nil && (to.Emergency || strings.EqualFold(req.Header.Get(sip.Priority), sip.PSAPCallback))
}

// KeepsWhileDraining reports whether a new request is served although the node is shutting down.
// A phone has no other P-CSCF to turn to in time for an emergency call.
func (p *PCSCF) KeepsWhileDraining(req *proxy.Request) bool {
	return req.Source.Side == transport.Core || p.IsEmergency(req.Incoming, nil)
}
