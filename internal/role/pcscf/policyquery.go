package pcscf

import (
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/pcc"
	"mayday/internal/sip"
	"mayday/internal/sip/body"
	"mayday/internal/sip/proxy"
)

// PCCPolicy is what the P-CSCF asks of the PCRF or PCF. The zero value asks nothing.
type PCCPolicy struct {
	Bearers bool
	// Identities applies step 5 of 5.2.10.2.
	Identities         bool
	RejectIMEIMismatch bool
	// Location asks where the caller of an emergency number is. Without WaitForLocation the answer counts for the
	// decision only if it has come by the time that is taken.
	Location, WaitForLocation bool
}

// queryMargin lets the policy function's client report that its own deadline has passed.
const queryMargin = 250 * time.Millisecond

// policyQuery asks the policy function who and where a caller is, if that can change the decision, and then decides
// again (TS 24.229 5.2.10.2 step 5). The session that it opens for that becomes the call's bearer.
func (p *PCSCF) policyQuery() proxy.Interceptor {
	return proxy.Interceptor{Request: ifDecided(func(req *proxy.Request, d *Decision) proxy.Verdict {
		if p.pcc == nil {
			return proxy.Continue()
		}
		asked := d.question(req)
		if !asked.WantIdentities && !asked.WaitForLocation {
			return proxy.Continue()
		}
		decideWith := func(facts pcc.Facts) proxy.Step {
			return func() proxy.Verdict { return decideAgain(req, d, asked, facts) }
		}
		start := func(resume func(proxy.Step)) {
			p.openBearer(req.Session, asked, func(facts pcc.Facts) { resume(decideWith(facts)) })
		}
		return proxy.Suspend(p.pcc.Deadline()+queryMargin, start, decideWith(pcc.Facts{Err: pcc.ErrLate}))
	})}
}

// question returns what to ask about a request, given what has been decided without asking.
func (d *Decision) question(req *proxy.Request) pcc.Request {
	p := d.policy
	q := pcc.Request{UE: req.Source.Remote.Addr(), Service: d.Match.Service, ICID: req.Session.ID.String()}
	if d.Registration != nil {
		q.Subscriber = d.Registration.Identities[0].URI()
	}
	if d.wantsBearer(req.Method) {
		q.Offer = pcc.SDP{Text: body.SDP(req.Message), FromUE: true}
	}
	if p.PCC.Location {
		// An ordinary number at home may be an emergency number where the phone really is.
		q.WantLocation = d.action == toECSCF || d.dependsOnPlace() || d.action == toHome && p.PCC.WaitForLocation && matches(p.Lists.Anywhere(), req.URI)
		q.WaitForLocation = q.WantLocation && p.PCC.WaitForLocation
	}
	q.WantIdentities = p.PCC.Identities && d.caller.Facts == nil && d.mayGoUnregistered(req.Header, q.WaitForLocation)
	return q
}

// mayGoUnregistered reports whether the request may reach step 5 of 5.2.10.2. The function is asked only once, so if the
// location is awaited, that includes a request which it may still bring there.
func (d *Decision) mayGoUnregistered(h sip.Header, awaitsLocation bool) bool {
	if d.Registration == nil {
		return d.action == toECSCF || awaitsLocation
	}
	return awaitsLocation && d.action == toECSCF && !d.Registration.Emergency && hasGivenUp(h, d.Match, d.Registration, d.caller.Now)
}

// decideAgain decides with what the policy function has said, or without it if it has not.
// A session that does not fit the new decision ends.
func decideAgain(req *proxy.Request, first *Decision, asked pcc.Request, facts pcc.Facts) proxy.Verdict {
	if req.Answered() {
		return proxy.Continue()
	}
	if facts.AccessInfo != "" {
		req.Header.Push(ims.PAccessNetworkInfo, facts.AccessInfo)
	}
	caller := first.caller
	if known := caller.Facts; known != nil {
		facts.MSISDN, facts.IMSI, facts.IMEI = known.MSISDN, known.IMSI, known.IMEI
	}
	caller.Facts = &facts
	d := first.policy.decide(req.Message, req.URI, caller)
	setDecision(req, d)
	question, b := d.question(req), bearerAttachment.Get(req.Session)
	if b != nil && (!d.wantsBearer(req.Method) || question.Service != asked.Service || question.Offer != asked.Offer) {
		b.end()
	}
	return proxy.Continue()
}

// imeiIn returns the IMEI that a phone gives in +sip.instance, or "".
func imeiIn(req *sip.Message) string {
	contact, _ := sip.ParseAddress(req.Header.First(sip.Contact))
	return ims.IMEIOfInstance(contact.Params.Value("+sip.instance"))
}
