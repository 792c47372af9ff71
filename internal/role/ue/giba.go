package ue

import (
	"errors"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/auth"
)

// retryWithGIBA applies TS 23.167 K.3 to the result of a REGISTER. If the network asks for GIBA and the phone can use
// it, it switches to GIBA permanently and reports that the REGISTER must be sent again.
func (r *registerClient) retryWithGIBA(err error) bool {
	switch p := r.phone; {
	case r.kind != Emergency || r.giba || !refusesSecAgree(err):
	case p.settings.Account.Temporary == "":
		p.explain(annexK, "cannot follow the 420 with GIBA: it has no IMSI")
	case p.settings.NoGIBA:
		p.explain(annexK, "does not follow the 420 with GIBA: that is switched off")
	default:
		p.explain(annexK, "registers again by GIBA, as %s: the network does not support sec-agree", p.settings.Account.Temporary)
		r.switchToGIBA()
		return true
	}
	return false
}

func refusesSecAgree(err error) bool {
	refusal, ok := errors.AsType[*agent.Refusal](err)
	return ok && refusal.Response.Status == sip.StatusBadExtension && refusal.Response.Header.Contains(sip.Unsupported, ims.SecAgree)
}

// switchToGIBA follows 5.1.1.2.6: the network knows the phone by its address, so it gives no credentials.
func (r *registerClient) switchToGIBA() {
	r.giba, r.digest = true, auth.NewClient(auth.Account{})
	r.endSecurity()
	r.setContact()
	ims.RemoveSecAgree(&r.request.Header)
	r.request.Header.Remove(sip.Authorization)
	r.request.Header.Remove(sip.ProxyAuthorization)
	for _, field := range []sip.Name{sip.From, sip.To} {
		address, _ := sip.ParseAddress(r.request.Header.Get(field))
		address.URI = r.phone.settings.Account.Temporary
		r.request.Header.Set(field, address.String())
	}
}
