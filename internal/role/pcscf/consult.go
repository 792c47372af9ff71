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

// initial is a phone's initial request from its arrival until it is answered or sent on.
type initial struct {
	*proxy.Request
	policy  *Policy
	caller  Caller
	session proxy.SessionID
	bearer  *bearer
}

// serve decides about a phone's initial request, and first asks the policy function if that can change the decision.
func (p *PCSCF) serve(req *proxy.Request) {
	in := &initial{Request: req, policy: p.policy.Load(), session: proxy.NewSessionID()}
	in.caller = Caller{Registrations: p.registrationsOf(req), Now: time.Now()}
	if p.pcc != nil {
		in.caller.Facts = p.recent.take(req.Source.Remote.Addr(), imeiIn(req.Message))
	}
	d := in.policy.decide(req.Message, req.URI, in.caller)
	if p.pcc == nil {
		p.act(in, d)
		return
	}
	question := in.policy.question(in, d)
	if !question.WantIdentities && !question.WaitForLocation {
		in.endBearerOnPanic(func() {
			p.openIfWanted(in, d, question)
			p.act(in, d)
		})
		return
	}
	deferred := req.Defer()
	in.bearer = p.openBearer(req.Shard, in.session, question, func(facts pcc.Facts) {
		deferred.Resume(func(cancelled bool) {
			if cancelled {
				in.bearer.end()
				p.recorder.Refused(req, d.entry(), sip.StatusRequestTerminated)
				return
			}
			in.endBearerOnPanic(func() { p.decideAgain(in, question, facts) })
		})
	})
}

// endBearerOnPanic runs a step that hands the bearer over. A request that is rescued goes on without it.
func (in *initial) endBearerOnPanic(step func()) {
	returned := false
	defer func() {
		if !returned {
			in.bearer.end()
		}
	}()
	step()
	returned = true
}

// question returns what to ask about a request, given what would be decided without asking.
func (p *Policy) question(in *initial, d *Decision) pcc.Request {
	q := pcc.Request{UE: in.Source.Remote.Addr(), Service: d.Match.Service, ICID: in.session.String()}
	if d.Registration != nil {
		q.Subscriber = d.Registration.Identities[0].URI()
	}
	if p.wantsBearer(in.Method, d) {
		q.Offer = pcc.SDP{Text: body.SDP(in.Message), FromUE: true}
	}
	if p.PCC.Location {
		// An ordinary number at home may be an emergency number where the phone really is.
		q.WantLocation = d.action == toECSCF || d.dependsOnPlace() || d.action == toHome && p.PCC.WaitForLocation && matches(p.Lists.Anywhere(), in.URI)
		q.WaitForLocation = q.WantLocation && p.PCC.WaitForLocation
	}
	q.WantIdentities = p.PCC.Identities && in.caller.Facts == nil && in.mayGoUnregistered(d, q.WaitForLocation)
	return q
}

// mayGoUnregistered reports whether the request may reach step 5 of 5.2.10.2. The function is asked only once, so if the
// location is awaited, that includes a request which it may still bring there.
func (in *initial) mayGoUnregistered(d *Decision, awaitsLocation bool) bool {
	if d.Registration == nil {
		return d.action == toECSCF || awaitsLocation
	}
	return awaitsLocation && d.action == toECSCF && !d.Registration.Emergency && hasGivenUp(in.Header, d.Match, d.Registration, in.caller.Now)
}

func (p *Policy) wantsBearer(method sip.Method, d *Decision) bool {
	return p.PCC.Bearers && method == sip.MethodInvite && (d.action == toECSCF || d.action == toHome)
}

func (p *PCSCF) openIfWanted(in *initial, d *Decision, question pcc.Request) {
	if in.policy.wantsBearer(in.Method, d) {
		in.bearer = p.openBearer(in.Shard, in.session, question, nil)
		in.bearer.decision = d
	}
}

// decideAgain decides with what the policy function has said, or without it if it has not.
func (p *PCSCF) decideAgain(in *initial, asked pcc.Request, facts pcc.Facts) {
	if facts.AccessInfo != "" {
		in.Header.Push(ims.PAccessNetworkInfo, facts.AccessInfo)
	}
	if known := in.caller.Facts; known != nil {
		facts.MSISDN, facts.IMSI, facts.IMEI = known.MSISDN, known.IMSI, known.IMEI
	}
	in.caller.Facts = &facts
	d := in.policy.decide(in.Message, in.URI, in.caller)
	question := in.policy.question(in, d)
	if !in.policy.wantsBearer(in.Method, d) || question.Service != asked.Service || question.Offer != asked.Offer {
		in.bearer.end()
		in.bearer, question.WaitForLocation = nil, false
		p.openIfWanted(in, d, question)
	}
	p.act(in, d)
}

// imeiIn returns the IMEI that a phone gives in +sip.instance, or "".
func imeiIn(req *sip.Message) string {
	contact, _ := sip.ParseAddress(req.Header.First(sip.Contact))
	return ims.IMEIOfInstance(contact.Params.Value("+sip.instance"))
}
