package pcscf

import (
	"encoding/hex"
	"errors"
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/ipsec"
	"mayday/internal/role/pcscf/registry"
	"mayday/internal/role/pcscf/secagree"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transaction"
)

// The refusals of RFC 3329.
const (
	statusExtensionRequired         sip.Status = 421
	statusSecurityAgreementRequired sip.Status = 494
)

// UseIPsec lets the role agree on IPsec with phones. x must be the network of its engine.
func (p *PCSCF) UseIPsec(x *secagree.Network) { p.ipsec = x }

// offersIPsec reports whether the sender of a request can have security associations.
// ESP in transport mode does not pass a NAT.
func (p *PCSCF) offersIPsec(req *proxy.Request) bool {
	source := req.Source
	return source.SPI != 0 || p.ipsec != nil && !p.policy.Load().Accept.RefuseIPsec &&
		source.Transport != sip.TLS && p.ipsec.ServerPort(source.Local.Addr()).IsValid() && !namesOtherAddress(req)
}

func namesOtherAddress(req *proxy.Request) bool {
	_, isAddress := sip.ParseIP(req.Via.Host)
	return isAddress && req.BehindNAT()
}

// registrationsOf returns those of a request's sender, the latest first. For a protected request its security
// association alone says who that is.
func (p *PCSCF) registrationsOf(req *proxy.Request) []*registry.Registration {
	if req.Source.SPI == 0 {
		return p.registry.Associated(req.Source, req.Via)
	}
	if s, stage := p.ipsec.CameBy(req.Source); stage == secagree.Established || stage == secagree.Superseded {
		return p.registry.ProtectedBy(s.Protection)
	}
	return nil
}

// agreement handles a REGISTER that offers IPsec or has come by it (TS 24.229 5.2.2.2).
// It takes the home network's final response itself, because a challenge must wait for the kernel.
type agreement struct {
	*registering
	ipsec    *secagree.Network
	by       *secagree.Set // nil if the request is unprotected
	proposed *secagree.Set // what a challenge would set up
	deferred *proxy.Deferred
}

// agree checks what a REGISTER says about security agreement. It returns nil if the phone is to do without,
// and false if it has refused the request.
func (r *registering) agree() (*agreement, bool) {
	req, x := r.req, r.role.ipsec
	mayDoWithout := req.Source.Transport == sip.TLS || !r.policy.Accept.RefuseIP
	if !r.role.offersIPsec(req) {
		if !mayDoWithout {
			req.Reject(sip.StatusForbidden, "IPsec is required here, and is not available to this phone")
		}
		return nil, mayDoWithout
	}
	offers := req.Header.List(ims.SecurityClient)
	offer, usable := ipsec.ParseList(offers).ChooseAsServer(x.Suites())
	if req.Source.SPI == 0 && !usable && !requiresSecAgree(req.Header) && mayDoWithout {
		return nil, true
	}
	by, stage := x.CameBy(req.Source)
	a := &agreement{registering: r, ipsec: x, by: by, proposed: x.NewSet(secagree.Offer{
		Local: req.Source.Local.Addr(), Chosen: offer, SecurityClient: offers, CameBy: by,
		Protection: secagree.Protection{Addr: req.Source.Remote.Addr(), Private: r.private, Emergency: r.contact.sos},
	})}
	if refusal := a.refusal(stage, usable); refusal != nil {
		if by != nil {
			x.Abandon(by)
		}
		r.noteFailure(refusal.Status)
		req.Respond(refusal)
		return nil, false
	}
	a.markIntegrity(stage)
	return a, true
}

// refusal makes the checks of TS 33.203 7.1 and 7.2, and returns nil if the request passes them.
func (a *agreement) refusal(stage secagree.Stage, usable bool) *sip.Message {
	switch {
	case a.req.Source.SPI != 0 && (stage == secagree.Abandoned || stage == secagree.Removed):
		return a.response(sip.StatusForbidden, "these security associations have been given up")
	case namesOtherAddress(a.req):
		return a.response(sip.StatusForbidden, "Via does not have the packet's address")
	case !usable:
		return a.agreementRequired("Security-Client offers nothing that is accepted here")
	case a.private == "":
		return a.response(sip.StatusForbidden, "Authorization must name one private identity")
	case a.by == nil:
		return a.cannotSetUp(a.ipsec.Check(a.proposed))
	case a.private != a.by.Protection.Private:
		return a.response(sip.StatusForbidden, "the private identity is not that of the security association")
	case stage != secagree.Temporary:
		return nil // Security-Client now has the parameters for the next challenge
	case !a.proposed.SameOffer(a.by):
		return a.agreementRequired("Security-Client is not what it was before the challenge")
	case ipsec.Canonical(a.req.Header.List(ims.SecurityVerify)) != ipsec.Canonical([]string{a.by.SecurityServer().String()}):
		return a.agreementRequired("Security-Verify is not the Security-Server of the challenge")
	}
	return nil
}

// markIntegrity vouches for the answer to a challenge, and for a refresh by the set of the last authentication.
// A set vouches only for its own kind of registration, so that the other kind is challenged and gets its own.
func (a *agreement) markIntegrity(stage secagree.Stage) {
	sameKind := a.by != nil && a.by.Protection == a.proposed.Protection
	a.req.Header.EditFields(sip.Authorization, func(value string) string {
		digest, mark := auth.ParseValue(value), ims.ProtectedNo
		if sameKind && digest.Get("username") == a.private &&
			(stage == secagree.Temporary && digest.Get("response") != "" || stage == secagree.Established && len(a.own) > 0) {
			mark = ims.ProtectedYes
		}
		return digest.With(ims.IntegrityProtected, mark).String()
	})
}

// forward sends the request on.
func (a *agreement) forward(plan proxy.Plan) {
	plan.Handling, a.deferred = a, a.req.Defer()
	a.deferred.Consult(a.req.Message, plan)
}

func (a *agreement) EditResponse(*sip.Message) {}

func (a *agreement) Ended(_ *proxy.Request, outcome proxy.Outcome) {
	res := outcome.Response.Clone()
	keys, isChallenge := keysIn(res)
	if !isChallenge {
		a.deferred.ResumeInside(func(bool) { a.conclude(res) })
		return
	}
	a.proposed.Keys = keys
	if err := a.ipsec.Propose(a.proposed, func(err error) { a.deferred.Resume(func(bool) { a.challenge(res, err) }) }); err != nil {
		a.deferred.ResumeInside(func(bool) { a.challenge(res, err) })
	}
}

// keysIn returns the keys of an AKA challenge (TS 24.229 7.2A.1).
func keysIn(res *sip.Message) (ipsec.Keys, bool) {
	for value := range res.Header.All(sip.WWWAuthenticate) {
		digest := auth.ParseValue(value)
		ck, badCK := hex.DecodeString(digest.Get("ck"))
		ik, badIK := hex.DecodeString(digest.Get("ik"))
		if size := len(ipsec.Key{}); res.Status == sip.StatusUnauthorized && badCK == nil && badIK == nil && len(ck) == size && len(ik) == size {
			return ipsec.Keys{CK: ipsec.Key(ck), IK: ipsec.Key(ik)}, true
		}
	}
	return ipsec.Keys{}, false
}

// challenge passes on a 401, once its temporary set is in the kernel or has failed to get there.
func (a *agreement) challenge(res *sip.Message, failure error) {
	if failure != nil {
		res = a.cannotSetUp(failure)
		a.noteFailure(res.Status)
	} else {
		res.Header.Set(ims.SecurityServer, a.proposed.SecurityServer().String())
		a.registering.EditResponse(res)
	}
	a.req.Respond(res)
}

// conclude passes on any other final response.
func (a *agreement) conclude(res *sip.Message) {
	switch {
	case a.by == nil && res.Status.Success() && a.policy.Accept.RefuseIP:
		res = a.response(sip.StatusForbidden, "the home network has not used AKA, and only IPsec is accepted here")
	case a.by == nil:
	case res.Status.Success():
		a.protection = a.by.Protection
		for _, ended := range a.ipsec.Establish(a.by, a.latestExpiry()) {
			for _, reg := range a.role.registry.ProtectedBy(ended) {
				a.role.registry.Remove(reg.ID) // or its calls would go to whoever now has its ports
			}
		}
	case res.Status == sip.StatusForbidden:
		a.ipsec.Abandon(a.by)
	}
	if a.registering.EditResponse(res); a.by != nil && res.Status.Success() {
		a.ipsec.Registered(a.by.Protection, a.latestExpiry())
	}
	a.req.Respond(res)
}

// latestExpiry returns when the registrations end that the phone has had so far.
func (a *agreement) latestExpiry() (latest time.Time) {
	for _, reg := range a.role.registry.ProtectedBy(a.by.Protection) {
		if reg.Expires.After(latest) {
			latest = reg.Expires
		}
	}
	return latest
}

// cannotSetUp returns the response for a set that cannot be made, or nil without a cause.
func (a *agreement) cannotSetUp(cause error) *sip.Message {
	switch {
	case cause == nil:
		return nil
	case errors.Is(cause, secagree.ErrPortInUse), errors.Is(cause, secagree.ErrSPIInUse):
		return a.response(sip.StatusForbidden, cause.Error())
	case errors.Is(cause, ipsec.ErrInUse):
		return a.response(sip.StatusForbidden, secagree.ErrSPIInUse.Error())
	case errors.Is(cause, secagree.ErrNoRoom):
		res := a.response(sip.StatusServiceUnavailable, cause.Error())
		res.Header.Add(sip.RetryAfter, "10")
		return res
	}
	return a.response(sip.StatusServerInternalError, "the security associations could not be set up")
}

// agreementRequired lists what is supported: in a 494, or a 421 if the phone shows no sign of knowing it (RFC 3329 2.3.2).
func (a *agreement) agreementRequired(why string) *sip.Message {
	res := a.response(statusSecurityAgreementRequired, why)
	res.Reason = "Security Agreement Required"
	if h := a.req.Header; a.by == nil && !h.Has(ims.SecurityClient) && !requiresSecAgree(h) && !h.Contains(sip.Supported, ims.SecAgree) {
		res.Status, res.Reason = statusExtensionRequired, "Extension Required"
	}
	supported := ipsec.Offer(a.ipsec.Suites(), ipsec.Parameters{})
	for i := range supported {
		supported[i].Q = 100 * (len(supported) - i)
	}
	res.Header.Add(ims.SecurityServer, supported.String())
	res.Header.Add(sip.Require, ims.SecAgree)
	return res
}

func (a *agreement) response(status sip.Status, why string) *sip.Message {
	res := sip.NewResponse(a.req.Message, status)
	res.Header.Add(sip.Warning, transaction.Warning(why))
	return res
}
