package pcscf

import (
	"encoding/hex"
	"errors"
	"os"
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

// installDeadline is how long a challenge waits for the kernel. The phone's REGISTER has timed out by then.
const installDeadline = 32 * time.Second

// securityAgreement agrees on IPsec with a phone that registers (TS 24.229 5.2.2.2, TS 33.203 7.2).
func (p *PCSCF) securityAgreement() proxy.Interceptor {
	return proxy.Interceptor{
		Required: true,
		Request: func(req *proxy.Request) proxy.Verdict {
			if r := proxy.Value[registering](req); r != nil {
				return r.agree()
			}
			return proxy.Continue()
		},
		// The phone hears of the home network's 408 at once, and need not wait for its own timer.
		Failure: func(res *proxy.Response) proxy.Verdict {
			if proxy.Value[agreement](res.Request) != nil && res.Status == sip.StatusRequestTimeout {
				return proxy.Answer(res.Message)
			}
			return proxy.Continue()
		},
		Response: func(res *proxy.Response) proxy.Verdict {
			a := proxy.Value[agreement](res.Request)
			if a == nil {
				return proxy.Continue()
			}
			if keys, isChallenge := keysIn(res.Message); isChallenge {
				return a.holdChallenge(res, keys)
			}
			a.conclude(res)
			return proxy.Continue()
		},
		Done: func(req *proxy.Request, outcome proxy.Outcome) {
			if a := proxy.Value[agreement](req); a != nil && a.by != nil && outcome.Status().Success() {
				a.ipsec.Registered(a.by.Protection, a.latestExpiry())
			}
		},
	}
}

// agreement is the value of a REGISTER that offers IPsec or has come by it.
type agreement struct {
	*registering
	ipsec    *secagree.Network
	by       *secagree.Set // nil if the request is unprotected
	proposed *secagree.Set // what a challenge would set up
}

// agree checks what a REGISTER says about security agreement, and gives it an agreement unless it is to do without.
func (r *registering) agree() proxy.Verdict {
	req, x := r.req, r.role.ipsec
	mayDoWithout := req.Source.Transport == sip.TLS || !r.policy.Accept.RefuseIP
	if !r.role.offersIPsec(req) {
		if mayDoWithout {
			return proxy.Continue()
		}
		return req.Reject(sip.StatusForbidden, "IPsec is required here, and is not available to this phone")
	}
	offers := req.Header.List(ims.SecurityClient)
	offer, usable := ipsec.ParseList(offers).ChooseAsServer(x.Suites())
	if req.Source.SPI == 0 && !usable && !requiresSecAgree(req.Header) && mayDoWithout {
		return proxy.Continue()
	}
	by, stage := x.CameBy(req.Source)
	a := &agreement{registering: r, ipsec: x, by: by, proposed: x.NewSet(secagree.Offer{
		Local: req.Source.Local.Addr(), Chosen: offer, SecurityClient: offers, CameBy: by,
		Protection: secagree.Protection{Addr: req.Source.Remote.Addr(), Private: r.private, Emergency: r.contact.sos},
	})}
	if refusal := a.check(stage, usable); refusal != nil {
		if by != nil {
			x.Abandon(by)
		}
		r.noteFailure(refusal.Status)
		return proxy.Answer(refusal)
	}
	a.markIntegrity(stage)
	proxy.SetValue(req, a)
	return proxy.Continue()
}

// check makes the checks of TS 33.203 7.1 and 7.2, and returns the refusal if the request fails one.
func (a *agreement) check(stage secagree.Stage, usable bool) *sip.Message {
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

// holdChallenge passes on a 401 once its temporary set is in the kernel, and a refusal if that fails.
func (a *agreement) holdChallenge(res *proxy.Response, keys ipsec.Keys) proxy.Verdict {
	installed := func(failure error) proxy.Step {
		return func() proxy.Verdict {
			if failure != nil {
				res.Message, a.notChallenged = a.cannotSetUp(failure), true
			} else {
				res.Header.Set(ims.SecurityServer, a.proposed.SecurityServer().String())
			}
			return proxy.Continue()
		}
	}
	a.proposed.Keys = keys
	start := func(resume func(proxy.Step)) {
		if err := a.ipsec.Propose(a.proposed, func(err error) { resume(installed(err)) }); err != nil {
			resume(installed(err))
		}
	}
	return proxy.Suspend(installDeadline, start, installed(os.ErrDeadlineExceeded))
}

// conclude takes any other final response.
func (a *agreement) conclude(res *proxy.Response) {
	switch {
	case a.by == nil && res.Status.Success() && a.policy.Accept.RefuseIP:
		res.Message = a.response(sip.StatusForbidden, "the home network has not used AKA, and only IPsec is accepted here")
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
	a.refusal = why
	res := sip.NewResponse(a.req.Message, status)
	res.Header.Add(sip.Warning, transaction.Warning(why))
	return res
}
