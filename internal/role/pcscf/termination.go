package pcscf

import (
	"net/netip"
	"strings"

	"mayday/internal/role/pcscf/registry"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// termination is the value of an initial request to a phone: the registration that it follows.
type termination struct{ *registry.Registration }

// termination takes requests from the network to a phone (TS 24.229 5.2.6.4).
func (p *PCSCF) termination() proxy.Interceptor {
	return proxy.Interceptor{
		Request: p.followPath,
		InDialog: func(req *proxy.Request) proxy.Verdict {
			if !fromPhone(req) {
				p.resolveGRUU(req)
			}
			return proxy.Continue()
		},
		// It is the phone that is out of reach, and not the P-CSCF that has failed.
		Exhausted: func(best *proxy.Response) proxy.Verdict {
			if req := best.Request; proxy.Value[termination](req) != nil && best.Status == sip.StatusServiceUnavailable {
				return proxy.Answer(sip.NewResponse(req.Message, sip.StatusTemporarilyUnavailable))
			}
			return proxy.Continue()
		},
	}
}

// followPath sends an initial request to the phone whose Path it follows.
// That may be the Path of an emergency registration: so a PSAP calls back.
func (p *PCSCF) followPath(req *proxy.Request) proxy.Verdict {
	if fromPhone(req) {
		return proxy.Continue()
	}
	path := req.PopPath()
	if path == nil {
		return req.Reject(sip.StatusForbidden, "the top Route is no Path of this P-CSCF")
	}
	reg := p.registry.Get(path.Marks.RegistrationID)
	if reg == nil {
		return req.Reject(sip.StatusTemporarilyUnavailable, "the phone is no longer registered")
	}
	proxy.SetValue(req, &termination{reg})
	req.Marks.Emergency, req.Marks.RegistrationID = isCallBack(req.Message, reg), reg.ID
	req.Header.Remove(sip.Route)
	req.Plan = &proxy.Plan{Side: transport.Access, Targets: reg.Leg.Targets(), OnePeer: true, RecordRoute: !req.Method.Standalone()}
	return proxy.Continue()
}

// resolveGRUU addresses a target refresh to the phone itself, in place of its GRUU (5.2.10.3, 5.2.10.4), since no
// S-CSCF is on the path of an emergency call to do that. The dialog's token says which phone the GRUU stands for.
func (p *PCSCF) resolveGRUU(req *proxy.Request) {
	if !req.Method.RefreshesTarget() || !req.URI.Params.Has("gr") {
		return
	}
	flow := req.Token.Leg.Flow
	addr := netip.AddrPortFrom(flow.Remote.Addr(), req.Token.Leg.Hop.Port)
	if r := p.registry.Get(req.Marks.RegistrationID); r != nil && !strings.Contains(r.Contact, "@"+sip.HostPort(flow.Remote.Addr().String(), 0)+":") {
		addr = flow.Remote // behind a NAT its own port means nothing
	}
	req.RequestURI = "sip:" + addr.String() + flow.Transport.URIParam()
}
