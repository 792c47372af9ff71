package pcscf

import (
	"slices"
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/ims/pcc"
	"mayday/internal/role/pcscf/registry"
	"mayday/internal/sip"
)

// Caller is what is known about the sender of a request.
type Caller struct {
	Registrations []*registry.Registration // of its flow, the latest first
	Now           time.Time
	Facts         *pcc.Facts // nil if the policy function was not asked
}

// decide applies TS 24.229 5.2.10 to an initial request from a phone.
// It looks for an emergency in the Request-URI alone, whatever Route says.
func (p *Policy) decide(req *sip.Message, requestURI sip.URI, caller Caller) *Decision {
	d := &Decision{policy: p, caller: caller, Facts: caller.Facts}
	normal, forEmergency := pick(req.Header, caller.Registrations)
	switch {
	case forEmergency != nil && (normal == nil || matches(p.Lists.ForCaller(forEmergency.HomeDomain), requestURI)):
		d.afterEmergencyRegistration(requestURI, forEmergency)
	case normal != nil:
		d.withinNormalRegistration(requestURI, normal, originOf(req.Header))
		if d.action == redirect && hasGivenUp(req.Header, d.Match, normal, caller.Now) {
			// The phone has given up on this registration for its call, and must not be sent round again.
			*d = Decision{policy: p, caller: caller, Facts: caller.Facts}
			d.unregistered(requestURI)
		}
	default:
		d.unregistered(requestURI)
	}
	if d.action == toECSCF {
		if refusal, refused := p.Refusals.match(req, d.Match.Service); refused {
			d.conclude(redirect, refusal) // 5.2.10.5
		}
	}
	if d.Registration == nil && d.action == toECSCF && d.Facts != nil {
		d.identify(imeiIn(req))
	}
	if d.Registration != nil && (d.action == toECSCF || d.action == toHome) {
		d.Asserted = d.Registration.Identities.Choose(req.Header.List(ims.PPreferredIdentity)...)
		if d.action == toECSCF {
			d.Asserted = d.Registration.Identities.Complete(d.Asserted)
		}
	}
	return d
}

// unregistered applies 5.2.10.2.
func (d *Decision) unregistered(requestURI sip.URI) {
	var isEmergency bool
	d.Match, isEmergency = d.policy.Lists.All().Match(requestURI)
	switch {
	case d.policy.Unregistered == Ignore:
		d.conclude(ignore, unregisteredIgnored)
	case !isEmergency:
		d.conclude(forbid, notAnEmergency)
	case d.policy.Unregistered == Refuse:
		d.conclude(redirect, unregisteredRefused)
	default:
		d.conclude(toECSCF, unregisteredAllowed)
	}
}

// afterEmergencyRegistration applies 5.2.10.3.
func (d *Decision) afterEmergencyRegistration(requestURI sip.URI, r *registry.Registration) {
	d.Registration = r
	var isEmergency bool
	d.Match, isEmergency = d.policy.Lists.ForCaller(r.HomeDomain).Match(requestURI)
	if !isEmergency {
		d.conclude(forbid, onlyEmergencies)
		return
	}
	d.conclude(toECSCF, emergencyRegistered)
}

// withinNormalRegistration applies 5.2.10.4. origin is zero if it cannot be determined.
func (d *Decision) withinNormalRegistration(requestURI sip.URI, r *registry.Registration, origin emergency.PLMN) {
	lists := d.policy.Lists
	if !lists.NamesCountry(origin) {
		origin = emergency.PLMN{}
	}
	d.Registration, d.Origin = r, origin
	var isEmergency bool
	d.Match, isEmergency = lists.ForCallerIn(r.HomeDomain, origin).Match(requestURI)
	switch {
	case !isEmergency:
		d.conclude(toHome, ordinary)
	case origin != emergency.PLMN{} && !lists.InOwnCountry(origin): // step 0A
		d.conclude(redirect, roaming)
	case lists.IsOwnDomain(r.HomeDomain):
		d.conclude(toECSCF, atHome)
	case d.policy.ServeInboundRoamers:
		d.conclude(toECSCF, inboundRoamerServed)
	default:
		d.conclude(redirect, homeElsewhere)
	}
}

func matches(lists emergency.Selection, requestURI sip.URI) bool {
	_, ok := lists.Match(requestURI)
	return ok
}

// pick returns the sender's registrations of each kind. Without a security association for each, both may share a
// flow, and so may several users: then it is the user that the request names, or else the latest.
func pick(h sip.Header, registrations []*registry.Registration) (normal, forEmergency *registry.Registration) {
	if len(registrations) == 0 {
		return nil, nil
	}
	user := registrations[0].AOR
	for _, name := range [...]sip.Name{sip.From, ims.PPreferredIdentity} {
		if i := slices.IndexFunc(registrations, func(r *registry.Registration) bool { return len(registrations) > 1 && isNamedIn(r, h, name) }); i >= 0 {
			user = registrations[i].AOR
		}
	}
	for _, r := range slices.Backward(registrations) { // so that the latest counts
		switch {
		case r.AOR != user:
		case r.Emergency:
			forEmergency = r
		default:
			normal = r
		}
	}
	return normal, forEmergency
}

func isNamedIn(r *registry.Registration, h sip.Header, name sip.Name) bool {
	_, found := r.Identities.Find(ims.ParseIdentity(h.First(name)))
	return found
}

// hasGivenUp reports whether a phone calls as one without registration: it names none of its identities, and has either
// just failed to register for emergency, or uses the form that 5.1.6.8.2 gives an anonymous call.
func hasGivenUp(h sip.Header, match emergency.Match, r *registry.Registration, now time.Time) bool {
	const justFailed = 2 * time.Minute
	if isNamedIn(r, h, sip.From) || isNamedIn(r, h, ims.PPreferredIdentity) {
		return false
	}
	return now.Sub(r.EmergencyFailed) < justFailed || match.Number == "" && strings.Contains(strings.ToLower(h.Get(sip.From)), "anonymous")
}

// originOf returns the network that a request comes from, by the cell that it names, or zero.
func originOf(h sip.Header) emergency.PLMN {
	cell := cellOf(h)
	return emergency.PLMN{MCC: cell.MCC, MNC: cell.MNC}
}
