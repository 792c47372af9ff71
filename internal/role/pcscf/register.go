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
	"mayday/internal/sip/transport"
)

// register takes a REGISTER to the home network (TS 24.229 5.2.2.1, 5.2.10.1).
func (p *PCSCF) register(req *proxy.Request) {
	r := p.newRegistering(req)
	policy := r.policy
	switch {
	case r.contact.sos && policy.cannotReach(req.URI.Host):
		r.answerHere()
		return
	case len(policy.Home) == 0:
		req.Reject(sip.StatusForbidden, "only emergency calls are served here")
		return
	case !policy.Accept.includes(req.Message, req.Source) && (policy.Accept.RefuseIPsec || !p.offersIPsec(req)): // or agree asks for IPsec
		req.Reject(sip.StatusForbidden, "registration with this kind of protection is not accepted here")
		return
	case requiresSecAgree(req.Header) && !p.offersIPsec(req):
		// On this a phone that can do without IPsec registers again without it.
		req.Respond(proxy.BadExtension(req.Message, ims.SecAgree))
		return
	}
	r.markIntegrity(req)
	agreement, ok := r.agree()
	if !ok {
		return
	}
	removeUntrusted(&req.Header)
	req.Header.Remove(sip.Route)
	req.Header.Remove(sip.Path)
	for _, name := range [...]sip.Name{sip.Require, sip.Supported} { // a registrar may refuse a Path without either
		if !req.Header.Contains(name, "path") {
			req.Header.Add(name, "path")
		}
	}
	req.Header.Add(ims.PVisitedNetworkID, policy.NetworkID)
	req.Header.Add(ims.PChargingVector, policy.originatingVector(proxy.NewSessionID()))
	if r.contact.sos && policy.ResourcePriority != "" {
		req.Header.Add(sip.ResourcePriority, policy.ResourcePriority)
	}
	plan := proxy.Plan{Side: transport.Core, Targets: policy.Home, Failover: policy.HomeFailover, Handling: r, Marks: proxy.Marks{Emergency: r.contact.sos}}
	if agreement != nil {
		agreement.forward(plan)
		return
	}
	req.Forward(plan)
}

func requiresSecAgree(h sip.Header) bool {
	return h.Contains(sip.Require, ims.SecAgree) || h.Contains(sip.ProxyRequire, ims.SecAgree)
}

// registering handles one REGISTER.
type registering struct {
	towardsPhone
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
}

func (p *PCSCF) newRegistering(req *proxy.Request) *registering {
	r := &registering{role: p, policy: p.policy.Load(), req: req, aor: ims.ParseIdentity(req.Header.Get(sip.To))}
	r.keep = r.policy.keepFor(req)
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

func (r *registering) EditRequest(out *sip.Message, _ int, flow transport.Flow) {
	r.path = proxy.RouteTo(flow, r.token)
	if contact, _ := sip.ParseAddress(out.Header.First(sip.Contact)); contact.Params.Has("reg-id") {
		r.path = strings.TrimSuffix(r.path, ">") + ";ob>" // RFC 5626 5.1
	}
	out.Header.Push(sip.Path, r.path)
}

func (r *registering) TriesNext(status sip.Status) bool { return givesWay(status) }

func (r *registering) Exhausted(req *proxy.Request, _ *sip.Message) *sip.Message {
	return sip.NewResponse(req.Message, sip.StatusServerTimeout)
}

// EditResponse binds the phone before it hears of that, since its next request may follow at once.
func (r *registering) EditResponse(res *sip.Message) {
	switch {
	case res.Status.Success():
		r.accept(res)
	case res.Status == sip.StatusForbidden && r.refreshes() != nil:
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
	r.towardsPhone.EditResponse(res)
}

// noteFailure remembers that a phone could not register for emergency, so that it is not sent round to try again.
func (r *registering) noteFailure(status sip.Status) {
	if !r.contact.sos || status.Class() <= 2 || status == sip.StatusUnauthorized || status == sip.StatusProxyAuthRequired {
		return
	}
	for _, reg := range r.own {
		r.role.registry.Edit(reg.ID, func(b *registry.Binding) { b.Amend().EmergencyFailed = time.Now() })
	}
}

// accept acts on a 200.
func (r *registering) accept(res *sip.Message) {
	registrations, asked := r.role.registry, r.req.Header
	others := registrations.OfUser(r.aor)
	for _, reg := range others {
		if takesBack(asked, reg) {
			registrations.Remove(reg.ID)
		}
	}
	if !r.hasContact || r.contact.expiry(asked) == 0 {
		return
	}
	granted, listed := r.contact.findIn(res)
	switch {
	case !res.Header.Has(sip.Contact) && res.Header.Has(sip.Expires): // a registrar that is short of RFC 3261 10.3
		granted, listed = contact{sos: r.contact.sos}, true
	case granted.sos != r.contact.sos && slices.ContainsFunc(others, func(reg *registry.Registration) bool {
		return reg.ID != r.id && reg.Contact == granted.uri && reg.Emergency == granted.sos
	}):
		granted = contact{sos: r.contact.sos} // that entry is the phone's other registration
	}
	lifetime := sip.Expiry(granted.expires, res.Header.Get(sip.Expires), r.contact.expires, asked.Get(sip.Expires))
	if !listed || lifetime == 0 {
		registrations.Remove(r.id)
		return
	}
	for _, reg := range r.own {
		if device := r.contact.device(); reg.Source == r.req.Source && reg.Instance != "" && device != "" && reg.Instance != device {
			registrations.Remove(reg.ID) // its address has gone to this device
		}
	}
	reg := &registry.Registration{
		ID: r.id, Emergency: granted.sos, AskedForEmergency: r.contact.sos, Expires: time.Now().Add(lifetime),
		AOR: r.aor, Private: r.private, Identities: implicitSet(res, asked.Get(sip.To)),
		ServiceRoute: res.Header.List(sip.ServiceRoute), Path: r.pathIn(res),
		Contact: r.contact.uri, Source: r.req.Source, Instance: r.contact.device(), Leg: r.req.Leg(), Protection: r.protection,
	}
	if !r.policy.BindToFlow && r.req.Source.Transport != sip.TLS {
		reg.Listens = registry.ListensAt(r.req.Source, r.req.Via)
	}
	if len(reg.Identities) > 0 {
		reg.HomeDomain = r.policy.homeDomain(reg)
		registrations.Put(reg, r.req.Hold().For(reg.Emergency))
	}
}

// takesBack reports whether a REGISTER asks for the end of a registration of its user.
func takesBack(asked sip.Header, reg *registry.Registration) bool {
	for value := range asked.Values(sip.Contact) {
		c, _ := parseContact(value)
		if value == "*" && !reg.Emergency || c.uri == reg.Contact && c.sos == reg.AskedForEmergency && c.expiry(asked) == 0 {
			return true
		}
	}
	return false
}

// pathIn returns the P-CSCF's own URI as the phone will see it in Path. The phone needs it to believe a 380.
func (r *registering) pathIn(res *sip.Message) string {
	own := r.path
	if paths := res.Header.List(sip.Path); len(paths) > 0 && strings.Contains(paths[len(paths)-1], r.token) {
		own = paths[len(paths)-1]
	} else {
		res.Header.Add(sip.Path, own)
	}
	address, _ := sip.ParseAddress(own)
	return address.URI
}

// implicitSet returns the identities in P-Associated-URI, or the registered one if a registrar outside IMS sends none.
func implicitSet(res *sip.Message, registered string) (set ims.ImplicitSet) {
	values := res.Header.List(ims.PAssociatedURI)
	if len(values) == 0 {
		address, _ := sip.ParseAddress(registered)
		values = []string{"<" + address.URI + ">"} // the display name is only the phone's word
	}
	for _, value := range values {
		if member, ok := ims.NewMember(value); ok {
			set = append(set, member)
		}
	}
	return set
}

// homeDomain returns the domain that tells a user's home network (5.2.10.3): that of the first of its SIP URIs that
// names a known network. A brand's domain may not, while the identity derived from the IMSI does.
func (p *Policy) homeDomain(r *registry.Registration) (first string) {
	for _, member := range append(slices.Clip(r.Identities), ims.Member{Identity: r.AOR}) {
		if domain := member.Identity.Domain(); p.Lists.IsKnownDomain(domain) {
			return domain
		} else if first == "" {
			first = domain
		}
	}
	return first
}
