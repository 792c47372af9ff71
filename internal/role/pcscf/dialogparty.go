package pcscf

import (
	"slices"

	"mayday/internal/role/pcscf/registry"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// dialogParty lets only the phone of a dialog send requests in it (TS 24.229 5.2.6.3.5, 5.2.6.3.9).
// A dialog goes on when its registration has ended.
func (p *PCSCF) dialogParty() proxy.Interceptor {
	return proxy.Interceptor{Required: true, InDialog: func(req *proxy.Request) proxy.Verdict {
		if !fromPhone(req) {
			return proxy.Continue()
		}
		// A token outlives its dialog. That may let a call end, and must not be a way to call without a registration.
		onlyEnds := req.Method == sip.MethodBye || req.Method == sip.MethodAck
		needsRegistration := !req.FromHolder() || req.Dialog == nil && !req.Marks.Emergency && !onlyEnds
		if needsRegistration && !p.fromRegistration(req) {
			return req.Reject(sip.StatusForbidden, "the sender is no party to this dialog")
		}
		return proxy.Continue()
	}}
}

// fromRegistration reports whether a request comes from where the dialog's registration now is.
func (p *PCSCF) fromRegistration(req *proxy.Request) bool {
	return slices.ContainsFunc(p.registrationsOf(req), func(r *registry.Registration) bool { return r.ID == req.Marks.RegistrationID })
}
