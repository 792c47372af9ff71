package pcscf

import (
	"net/netip"
	"slices"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/role/pcscf/registry"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// Subsequent implements proxy.Role: TS 24.229 5.2.6.3.5 and 5.2.6.3.9 from the phone, 5.2.6.4 towards it.
// A dialog goes on when its registration has ended.
func (p *PCSCF) Subsequent(req *proxy.Request) {
	bearer := p.bearers.find(req.Token.Marks.Session)
	if req.Source.Side == transport.Core {
		removePrivate(&req.Header)
		p.resolveGRUU(req)
		req.Continue(fromPhone{media: bearer.follow(req.Message, false)})
		return
	}
	// A token outlives its dialog. That may let a call end, and must not be a way to call without a registration.
	onlyEnds := req.Method == sip.MethodBye || req.Method == sip.MethodAck
	if needsOwner := !req.FromHolder() || req.Dialog == nil && !req.Token.Marks.Emergency && !onlyEnds; needsOwner && !p.fromOwner(req) {
		req.Reject(sip.StatusForbidden, "the sender is no party to this dialog")
		return
	}
	removeUntrusted(&req.Header)
	if req.Token.Marks.RegistrationID != 0 {
		req.Header.Remove(ims.PPreferredIdentity)
	}
	p.policy.Load().mark(req, req.Token.Marks)
	if bearer != nil && bearer.accessInfo != "" && req.Method != sip.MethodAck {
		req.Header.Push(ims.PAccessNetworkInfo, bearer.accessInfo) // it may have come too late for the INVITE
	}
	req.Continue(towardsPhone{media: bearer.follow(req.Message, true)})
}

// fromOwner reports whether a request comes from where the dialog's registration now is.
func (p *PCSCF) fromOwner(req *proxy.Request) bool {
	return slices.ContainsFunc(p.registrationsOf(req), func(r *registry.Registration) bool { return r.ID == req.Token.Marks.RegistrationID })
}

// resolveGRUU addresses a target refresh to the phone itself, in place of its GRUU (5.2.10.3, 5.2.10.4), since no
// S-CSCF is on the path of an emergency call to do that. The dialog's token says which phone the GRUU stands for.
func (p *PCSCF) resolveGRUU(req *proxy.Request) {
	if !req.Method.RefreshesTarget() || !req.URI.Params.Has("gr") {
		return
	}
	flow := req.Token.Leg.Flow
	addr := netip.AddrPortFrom(flow.Remote.Addr(), req.Token.Leg.Hop.Port)
	if r := p.registry.Get(req.Token.Marks.RegistrationID); r != nil && !strings.Contains(r.Contact, "@"+sip.HostPort(flow.Remote.Addr().String(), 0)+":") {
		addr = flow.Remote // behind a NAT its own port means nothing
	}
	req.RequestURI = "sip:" + addr.String() + flow.Transport.URIParam()
}
