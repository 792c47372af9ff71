package pcscf

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/ims/pcc"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// gibaLifetime bounds a registration that the P-CSCF grants itself. Nothing tells it when the address changes hands.
const gibaLifetime = 10 * time.Minute

// NoInterconnect describes the roamers whose home network this one cannot reach by IMS (TS 23.167 annex K).
type NoInterconnect struct {
	// All is set if that is every network but the operator's own. Otherwise it is those of Domains.
	All     bool
	Domains []string
	// GIBA is the addresses of phones that may be known by their address, because the gateway lets nobody spoof it.
	GIBA []netip.Prefix
}

// cannotReach reports whether an emergency REGISTER for a domain must be answered here.
func (p *Policy) cannotReach(domain string) bool {
	n := &p.NoInterconnect
	return len(p.Home) == 0 || !p.Lists.IsOwnDomain(domain) && (n.All || slices.Contains(n.Domains, strings.ToLower(domain)))
}

// answerHere applies TS 23.167 K.3 to an emergency REGISTER that no home network will see.
func (r *registering) answerHere() proxy.Verdict {
	req, addr := r.req, r.req.Source.Remote.Addr()
	giba := r.role.pcc != nil && slices.ContainsFunc(r.policy.NoInterconnect.GIBA, func(p netip.Prefix) bool { return p.Contains(addr) })
	switch {
	case !giba:
		r.fetchIdentities(func(pcc.Facts) {})
		return r.refuse(sip.NewResponse(req.Message, sip.StatusForbidden), "the phone's home network cannot be reached from here")
	case req.Header.Has(sip.Authorization) || req.Header.Has(ims.SecurityClient) || requiresSecAgree(req.Header):
		r.fetchIdentities(func(pcc.Facts) {})
		// On a 420 a phone that has GIBA tries that.
		return r.refuse(proxy.BadExtension(req.Message, ims.SecAgree), "the phone's home network cannot be reached from here, so only GIBA will do")
	}
	// Authentication must not rest on an answer about whoever had the address a moment ago, so it always asks.
	authenticateWith := func(facts pcc.Facts) proxy.Step {
		return func() proxy.Verdict { return r.authenticate(&facts) }
	}
	start := func(resume func(proxy.Step)) {
		r.fetchIdentities(func(facts pcc.Facts) { resume(authenticateWith(facts)) })
	}
	return proxy.Suspend(r.role.pcc.Deadline()+queryMargin, start, authenticateWith(pcc.Facts{}))
}

// refuse tells the phone whether it may call anonymously instead.
func (r *registering) refuse(res *sip.Message, why string) proxy.Verdict {
	if r.policy.Unregistered == Allow {
		body := r.policy.AlternativeService
		body.Action = ims.ActionAnonymousEmergencyCall
		res.SetBody(ims.BodyType, body.Body())
	}
	r.refusal = why
	r.noteFailure(res.Status)
	return proxy.Answer(res)
}

// fetchIdentities asks who has the phone's address, and keeps the answer for its INVITE.
// fetched is not called if there is nobody to ask, or no use for the answer.
func (r *registering) fetchIdentities(fetched func(pcc.Facts)) {
	p, addr, claimed := r.role, r.req.Source.Remote.Addr(), imeiIn(r.req.Message)
	if p.pcc == nil || !r.policy.PCC.Identities && len(r.policy.NoInterconnect.GIBA) == 0 {
		return
	}
	register := r.req.Session
	var session *pcc.Session
	session = p.pcc.Open(pcc.Request{UE: addr, Service: emergency.SOS, ICID: proxy.NewSessionID().String(), WantIdentities: true}, pcc.Events{
		Ready: func(facts pcc.Facts) {
			p.recent.put(addr, claimed, facts)
			register.Post(func() { session.End() }) // inside the shard, session has been set
			fetched(facts)
		},
	})
}

// authenticate registers a phone that names the IMSI which the packet core has for its address.
func (r *registering) authenticate(facts *pcc.Facts) proxy.Verdict {
	req := r.req
	user, _, _ := strings.Cut(strings.TrimPrefix(string(r.aor), "sip:"), "@")
	if facts.IMSI == "" || user != facts.IMSI || r.policy.PCC.RejectIMEIMismatch && imeiMismatch(imeiIn(req.Message), facts) {
		return r.refuse(sip.NewResponse(req.Message, sip.StatusForbidden), "the packet core does not confirm the phone's IMSI and IMEI")
	}
	res := sip.NewResponse(req.Message, sip.StatusOK)
	lifetime := min(gibaLifetime, r.contact.expiry(req.Header))
	if contact, _ := sip.ParseAddress(req.Header.First(sip.Contact)); lifetime > 0 {
		contact.Params = contact.Params.With("expires", sip.Seconds(lifetime))
		res.Header.Add(sip.Contact, contact.String())
	}
	for _, member := range r.policy.networkIdentities(facts) {
		res.Header.Add(ims.PAssociatedURI, member.Value)
	}
	r.path = proxy.RouteTo(req.Source, r.token)
	r.takeResponse(res)
	r.policy.askForKeepAlives(req, res)
	return proxy.Answer(res)
}
