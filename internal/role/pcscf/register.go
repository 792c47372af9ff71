package pcscf

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/role/pcscf/registry"
	"mayday/internal/role/pcscf/secagree"
	"mayday/internal/sip"
	"mayday/internal/sip/auth"
	"mayday/internal/sip/proxy"
)

// registration admits a phone's REGISTER, and binds the phone when the home network accepts it (TS 24.229 5.2.2.1,
// 5.2.10.1).
func (p *PCSCF) registration() proxy.Interceptor {
	return proxy.Interceptor{Required: true, Request: p.admitRegister, Response: func(res *proxy.Response) proxy.Verdict {
		if r := proxy.Value[registering](res.Request); r != nil {
			r.takeResponse(res.Message)
		}
		return proxy.Continue()
	}}
}

func (p *PCSCF) admitRegister(req *proxy.Request) proxy.Verdict {
	if !fromPhone(req) || req.Method != sip.MethodRegister {
		return proxy.Continue()
	}
	r := p.newRegistering(req)
	proxy.SetValue(req, r)
	req.Marks.Emergency = r.contact.sos
	switch policy := r.policy; {
	case r.contact.sos && policy.cannotReach(req.URI.Host):
		return r.answerHere()
	case len(policy.Home) == 0:
		return req.Reject(sip.StatusForbidden, "only emergency calls are served here")
	case !policy.Accept.includes(req.Message, req.Source) && (policy.Accept.RefuseIPsec || !p.offersIPsec(req)): // or agree asks for IPsec
		return req.Reject(sip.StatusForbidden, "registration with this kind of protection is not accepted here")
	case requiresSecAgree(req.Header) && !p.offersIPsec(req):
		// On this a phone that can do without IPsec registers again without it.
		r.refusal = "the phone requires IPsec, which is not available to it"
		return proxy.Answer(proxy.BadExtension(req.Message, ims.SecAgree))
	}
	r.markIntegrity(req)
	return proxy.Continue()
}

func requiresSecAgree(h sip.Header) bool {
	return h.Contains(sip.Require, ims.SecAgree) || h.Contains(sip.ProxyRequire, ims.SecAgree)
}

// registering is the value of a phone's REGISTER.
type registering struct {
	role   *PCSCF
	policy *Policy
	req    *proxy.Request

	id         uint64
	aor        ims.Identity
	contact    contact
	hasContact bool
	private    string
	protection secagree.Protection      // once the home network has accepted it
	own        []*registry.Registration // of the phone that sends the request
	token      string
	path       string // as it was last sent

	refusal       string // why the P-CSCF has refused it, for the record
	notChallenged bool   // the home network's challenge could not be passed on
}

func (p *PCSCF) newRegistering(req *proxy.Request) *registering {
	r := &registering{role: p, policy: p.policy.Load(), req: req, aor: ims.ParseIdentity(req.Header.Get(sip.To))}
	r.contact, r.hasContact = contactToBind(req.Header)
	r.own = p.registrationsOf(req)

	// The ID is keyed so that nobody can choose a contact that displaces someone else's.
	mac := hmac.New(sha256.New, p.key[:])
	fmt.Fprintf(mac, "%t %q %q", r.contact.sos, r.aor, cmp.Or(r.contact.instance, r.contact.uri))
	r.id = binary.BigEndian.Uint64(mac.Sum(nil)) | 1
	if i := slices.IndexFunc(r.own, r.isBindingOf); i >= 0 && p.registry.Get(r.id) == nil {
		r.id = r.own[i].ID // which it has got under another key, at a start without the store
	}
	r.token = req.PathToken(proxy.Marks{RegistrationID: r.id, Emergency: r.contact.sos})
	return r
}

// isBindingOf cannot tell flows apart that differ only in their reg-id, and so passes over all but the first.
func (r *registering) isBindingOf(known *registry.Registration) bool {
	_, regID, _ := strings.Cut(r.contact.instance, " ")
	return known.AOR == r.aor && known.AskedForEmergency == r.contact.sos && known.Contact == r.contact.uri &&
		known.Instance == r.contact.device() && cmp.Or(regID, "1") == "1"
}

// refreshes returns the registration that the request would replace, if it comes on that registration's own flow.
func (r *registering) refreshes() *registry.Registration {
	source := r.req.Source
	if i := slices.IndexFunc(r.own, func(reg *registry.Registration) bool {
		return reg.ID == r.id && (reg.Source == source || source.SPI != 0)
	}); i >= 0 {
		return r.own[i]
	}
	return nil
}

// markIntegrity writes integrity-protected, in place of anything that the phone wrote (5.2.2.2, 5.2.2.3).
// On ip-assoc-yes the home network may skip its challenge, so that needs the same phone, contact and private identity.
func (r *registering) markIntegrity(req *proxy.Request) {
	usernames := 0
	for value := range req.Header.All(sip.Authorization) {
		digest := auth.ParseValue(value)
		usernames, r.private = usernames+digest.Count("username"), strings.Clone(digest.Get("username"))
	}
	if usernames != 1 {
		r.private = "" // there is no telling which one the home network checks
	}
	pending, yes := ims.IPAssociationPending, ims.IPAssociationYes
	if req.Source.Transport == sip.TLS {
		pending, yes = ims.TLSPending, ims.TLSYes
	}
	req.Header.EditFields(sip.Authorization, func(value string) string {
		digest := auth.ParseValue(value).Without(ims.IntegrityProtected)
		switch known := r.refreshes(); {
		case req.Header.Has(ims.SecurityClient) || strings.HasPrefix(strings.ToUpper(digest.Get("algorithm")), "AKA"):
			digest = digest.With(ims.IntegrityProtected, ims.ProtectedNo)
		case known != nil && known.Private == r.private && r.private != "":
			digest = digest.With(ims.IntegrityProtected, yes)
		case digest.Get("response") != "":
			digest = digest.With(ims.IntegrityProtected, pending)
		}
		return digest.String()
	})
}

// takeResponse binds the phone before it hears of that, since its next request may follow at once.
func (r *registering) takeResponse(res *sip.Message) {
	switch {
	case res.Status.Success():
		r.accept(res)
	case res.Status == sip.StatusForbidden && !r.notChallenged && r.refreshes() != nil:
		r.role.registry.Remove(r.id)
	}
	r.noteFailure(res.Status)
	// The keys of an AKA challenge are for the P-CSCF alone.
	for _, name := range [...]sip.Name{sip.WWWAuthenticate, sip.ProxyAuthenticate} {
		res.Header.EditFields(name, func(value string) string {
			if digest := auth.ParseValue(value); digest.Count("ck")+digest.Count("ik") > 0 {
				return digest.Without("ck").Without("ik").String()
			}
			return value
		})
	}
}

// isRefusal reports whether a response to a REGISTER is a failure, and no challenge.
func isRefusal(status sip.Status) bool {
	return status.Class() > 2 && status != sip.StatusUnauthorized && status != sip.StatusProxyAuthRequired
}

// noteFailure remembers that a phone could not register for emergency, so that it is not sent round to try again.
func (r *registering) noteFailure(status sip.Status) {
	if !r.contact.sos || !isRefusal(status) {
		return
	}
	for _, reg := range r.own {
		r.role.registry.Edit(reg.ID, func(b *registry.Binding) { b.Amend().EmergencyFailed = time.Now() })
	}
}
