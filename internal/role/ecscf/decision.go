package ecscf

import (
	"slices"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/finder"
	"mayday/internal/psap/routing"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/state/record"
)

const notAnEmergency = "the Request-URI is neither an emergency service URN nor an emergency number"

// Decision is what the E-CSCF does with an initial request.
type Decision struct {
	Match emergency.Match // zero if the request is no emergency
	// Finding is what the E-CSCF's own maps and lookups say, and Redirection what an LRF has said.
	Finding     *finder.Finding
	Redirection *Redirection // nil if none was asked
	Routes      []Route      // in the order to try

	policy        *Policy
	methodRefused bool
	test          bool
	spared        []string // the PSAPs that take no test calls
}

// Route is one way to one PSAP.
type Route struct {
	Offer
	Via NextHop
	// Target is the next hop's own address.
	Target proxy.Target
}

// NextHop is the kind of element to which the E-CSCF sends.
type NextHop uint8

// The kinds of next hop in TS 24.229 5.11.2.
const (
	ToPSAP NextHop = iota
	ToBGCF
	ToIBCF
)

// Offer is a PSAP, with the fields that an LRF wants the request to bring to it.
type Offer struct {
	PSAP   routing.PSAP
	Fields sip.Header
}

// IsEmergency reports whether the request is one for an E-CSCF.
func (d *Decision) IsEmergency() bool { return d.Match.Service != "" }

// admit applies the opening and note 8 of TS 24.229 5.11.2.
func (p *Policy) admit(req *sip.Message, requestURI sip.URI) *Decision {
	if service, ok := emergency.ParseTest(req.RequestURI); ok && len(p.TestPSAPs) > 0 && req.Method == sip.MethodInvite {
		return &Decision{policy: p, Match: emergency.Match{Service: service}, test: true}
	}
	match, ok := p.Lists.All().Match(requestURI)
	if !ok || req.Method == sip.MethodRegister {
		return &Decision{policy: p}
	}
	return &Decision{policy: p, Match: match, methodRefused: slices.Contains(p.RefusedMethods, req.Method)}
}

// route applies steps 6 and 8: the LRF's PSAPs, and then the E-CSCF's own, which end with the default.
func (p *Policy) route(d *Decision) {
	var offers []Offer
	if d.Redirection != nil {
		offers = slices.Clip(d.Redirection.Offers)
	}
	for _, psap := range d.Finding.Route.PSAPs {
		if !slices.ContainsFunc(offers, func(o Offer) bool { return o.PSAP.URI == psap.URI }) {
			offers = append(offers, Offer{PSAP: psap})
		}
	}
	for _, offer := range offers {
		through := func(via NextHop, hops []proxy.Target, standby bool) {
			for _, hop := range hops {
				hop.Inside, hop.Standby = true, standby
				d.Routes = append(d.Routes, Route{offer, via, hop})
			}
		}
		switch psap := offer.PSAP; {
		case d.test && !slices.Contains(p.TestPSAPs, psap.URI):
			d.spared = append(d.spared, psap.URI)
		case psap.Tel:
			through(ToBGCF, p.BGCFs, false)
		case p.ViaIBCF != nil && p.ViaIBCF(psap.Hop.Host):
			through(ToIBCF, p.IBCFs, false)
		default:
			d.Routes = append(d.Routes, Route{offer, ToPSAP, proxy.Target{Hop: psap.Hop, Route: psap.Route}})
			through(ToIBCF, p.IBCFs, true) // if it turns out to have no address of an IP version that is spoken here
		}
	}
}

func (d *Decision) entry() record.Entry {
	e := record.Entry{Service: d.Match.Service, Dialled: d.Match.Number, Decision: d}
	if d.Finding != nil {
		e.Faults = slices.Clip(d.Finding.Faults)
	}
	if r := d.Redirection; r != nil {
		e.AtLRFs = r.Attempts
		if r.Fault != "" {
			e.Faults = append(e.Faults, r.Fault)
		}
	}
	return e
}

// Location implements record.Locator.
func (d *Decision) Location() *record.Location {
	if d.Finding == nil {
		return nil
	}
	l := d.Finding.ForRecord()
	if r := d.Redirection; r != nil && r.Fault == "" {
		l.Source, l.Area = "lrf", ""
	}
	return l
}

// Reasons implements record.Explainer.
func (d *Decision) Reasons() (reasons []record.Reason) {
	add := func(clause, format string, values ...any) {
		reasons = append(reasons, record.Because(clause, format, values...))
	}
	switch r := d.Redirection; {
	case !d.IsEmergency():
		add("5.11.2", notAnEmergency)
	case d.methodRefused:
		add("5.11.2 note 8", "policy refuses this method")
	case d.Finding == nil: // it was cancelled after a fault
	case r == nil:
		reasons = d.Finding.Reasons()
	case r.Fault != "":
		add("5.11.2 step 5", "%s", r.Fault)
		reasons = append(reasons, d.Finding.Reasons()...)
	default:
		for _, offer := range r.Offers {
			add("5.11.2 step 6", "the LRF names %s", offer.PSAP.URI)
		}
		if reference := r.Offers[0].reference(); reference != "" {
			add("5.11.2 step 7", "the LRF gives the reference number %s", reference)
		}
	}
	for _, psap := range d.spared {
		add("RFC 6881 15", "%s is passed over, since it takes no test calls", psap)
	}
	if len(d.Routes) > 0 && d.Routes[0].Via == ToBGCF {
		add("5.11.2 step 6", "%s is on the PSTN, so the request goes to a BGCF", d.Routes[0].PSAP.URI)
	} else if len(d.Routes) > 0 && d.Routes[0].Via == ToIBCF {
		add("5.11.2 step 8", "policy has %s reached through an IBCF", d.Routes[0].PSAP.URI)
	}
	return reasons
}
