package ue

import (
	"cmp"
	"context"
	"errors"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/body"
)

const (
	anonymous = `"Anonymous" <sip:anonymous@anonymous.invalid>`
	allowed   = "INVITE, ACK, CANCEL, BYE, UPDATE, OPTIONS"
)

// Call places a call, within a registration if the phone has one, and follows a 380 that it may trust. A final response
// other than 2xx is an [*agent.Refusal]. A call that is not answered in time is cancelled.
func (p *Phone) Call(ctx context.Context, target Target) (*agent.Call, error) {
	c, err := p.connect(p.kindFor(target))
	if err != nil {
		return nil, err
	}
	return c.call(ctx, target)
}

func (c *connection) call(ctx context.Context, target Target) (*agent.Call, error) {
	registration := c.registration.Load()
	if registration == nil { // such a call is unprotected (5.1.6.8.2), whatever an earlier registration has left
		c.endSecurity()
	}
	call, err := c.invite(ctx, target, registration)
	if refusal, ok := errors.AsType[*agent.Refusal](err); ok && refusal.Response.Status == sip.StatusAlternativeService {
		return c.phone.followAlternative(ctx, target, registration, refusal)
	}
	return call, err
}

// kindFor chooses the connection for a call. The normal one serves an emergency only if there is no registration for it.
func (p *Phone) kindFor(target Target) Kind {
	if p.Registration(Normal) == nil || target.Service != "" && p.Registration(Emergency) != nil {
		return Emergency
	}
	return Normal
}

// invite makes one attempt at a call, within a registration or, if that is nil, without one.
func (c *connection) invite(ctx context.Context, target Target, registration *Registration) (*agent.Call, error) {
	ctx, cancel := c.phone.withTimeout(ctx)
	defer cancel()
	c.explainCall(target, registration)
	invite, digest := c.newInvite(target, registration), auth.NewClient(auth.Account{})
	if registration != nil { // credentials would give an anonymous caller away
		digest = auth.NewClient(c.phone.settings.Account.digestAccount())
	}
	for {
		call, err := c.agent.Invite(ctx, &c.calls, invite, c.path(sip.MethodInvite))
		if refusal, ok := errors.AsType[*agent.Refusal](err); !ok || !digest.Answer(invite, refusal.Response) {
			return call, err
		}
		incrementCSeq(invite)
	}
}

// newInvite follows 5.1.6.8.4, whose steps are numbered here. The other emergency calls (5.1.6.8.2, 5.1.6.8.3)
// and the ordinary one (5.1.3.1) differ only where it says so.
func (c *connection) newInvite(target Target, registration *Registration) *sip.Message {
	p := c.phone
	requestURI := cmp.Or(string(target.Service), target.Dialled) // step 1
	to := cmp.Or(target.Dialled, requestURI)                     // step 2
	from := anonymous
	if registration != nil {
		from = registration.identity(p.settings.Account) // step 3
	}
	invite := sip.NewRequest(sip.MethodInvite, requestURI, from, "<"+to+">")
	if registration != nil {
		invite.Header.Add(ims.PPreferredIdentity, from) // step 4
	}
	invite.Header.Add(sip.Route, "<"+p.hop(c.path(sip.MethodInvite).Flow.Remote).String()+";lr>")
	if c.kind == Normal && registration != nil { // an emergency registration's route ends at the P-CSCF
		for _, route := range registration.ServiceRoute {
			invite.Header.Add(sip.Route, route)
		}
	}
	invite.Header.Add(sip.Allow, allowed)
	invite.Header.Add(sip.Supported, agent.ReliableProvisionals+", gruu")
	invite.Header.Add(sip.Accept, body.SDPType+", "+ims.BodyType)
	p.addAccessInfo(invite) // step 6
	c.addSecAgree(invite)

	offer := agent.Offer(c.agent.Addr().Addr())
	if c.isOrdinary(target) { // it tells the callee neither the IMEI (RFC 7255) nor where the caller is
		invite.Header.Add(sip.Contact, c.dialogContact())
		invite.SetBody(body.SDPType, offer)
	} else {
		invite.Header.Add(sip.Contact, c.dialogContact()+p.instanceParam())
		p.setBodyAndLocation(invite, offer) // steps 5 and 7
	}
	return invite
}

// isOrdinary reports whether the phone takes a call for an ordinary one. It has no such calls on its emergency connection.
func (c *connection) isOrdinary(target Target) bool { return c.kind == Normal && target.Service == "" }

func (c *connection) explainCall(target Target, registration *Registration) {
	switch p, callee := c.phone, cmp.Or(string(target.Service), target.Dialled); {
	case registration == nil:
		p.explain("5.1.6.8.2", "calls %s without registration", callee)
	case c.kind == Emergency:
		p.explain("5.1.6.8.3", "calls %s within its emergency registration", callee)
	case c.isOrdinary(target):
		p.explain("5.1.3.1", "takes %s for an ordinary call, and so gives no position", callee)
	default:
		p.explain("5.1.6.8.4", "calls %s within its normal registration", callee)
	}
}
