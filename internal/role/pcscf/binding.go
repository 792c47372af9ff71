package pcscf

import (
	"slices"
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/role/pcscf/registry"
	"mayday/internal/sip"
)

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
