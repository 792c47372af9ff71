package ue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/body"
)

// ErrSpoofed marks a 380 that asks for an emergency call and does not come from the phone's P-CSCF. If phones obeyed
// such a response, any callee could make its callers flood a PSAP.
var ErrSpoofed = errors.New("the 380 is spoofed")

// verdict is the phone's decision on a 380.
type verdict uint8

const (
	obey verdict = iota
	noEmergency
	unverifiable
	spoofed
	alreadyEmergency
)

func (v verdict) String() string {
	return [...]string{
		obey:             "obeys the 380: it says emergency, and P-Asserted-Identity is the P-CSCF's Path URI",
		noEmergency:      "does not obey the 380: it has no ims-3gpp body that says emergency",
		unverifiable:     "does not obey the 380: no registration gave a Path URI to check it by",
		spoofed:          "does not obey the 380: P-Asserted-Identity is not the P-CSCF's Path URI, so it is spoofed",
		alreadyEmergency: "does not obey the 380: the call was within an emergency registration already",
	}[v]
}

// checkAlternativeService applies 5.1.3.1 to a 380 for a call within a registration, which may be nil.
//
// The action element plays no part. Without "emergency-registration" the phone must still attempt an emergency call
// by 5.1.6, and having no CS domain it has no other way than the one that this action names.
func checkAlternativeService(res *sip.Message, registration *Registration) verdict {
	isPath := func(asserted string) bool {
		address, _ := sip.ParseAddress(asserted)
		return sameURI(address.URI, registration.Path)
	}
	switch {
	case alternativeService(res).Type != ims.TypeEmergency:
		return noEmergency
	case registration == nil || registration.Path == "":
		return unverifiable
	case !slices.ContainsFunc(res.Header.List(ims.PAssertedIdentity), isPath):
		return spoofed
	case registration.Kind == Emergency: // doing the same again would be a loop (TS 23.167 7.2)
		return alreadyEmergency
	}
	return obey
}

// alternativeService returns what a response's ims-3gpp body says, or the zero value.
func alternativeService(res *sip.Message) (service ims.AlternativeService) {
	parts, _ := body.Parts(res) // what can be read is enough
	if i := slices.IndexFunc(parts, func(part body.Part) bool { return part.Type == ims.BodyType }); i >= 0 {
		service, _ = ims.ParseAlternativeService(parts[i].Body)
	}
	return service
}

// alternativeTarget takes the service from the 380's Contact, and nothing but an emergency service.
func alternativeTarget(res *sip.Message, dialled Target) Target {
	for value := range res.Header.Values(sip.Contact) {
		contact, _ := sip.ParseAddress(value)
		if service, ok := emergency.ParseService(contact.URI); ok {
			return Target{Service: service}
		}
	}
	return Target{Service: cmp.Or(dialled.Service, emergency.SOS)}
}

// followAlternative takes a 380. If it may, it registers for emergency and calls again (5.1.6.8.4). That happens once,
// since only a 380 within a normal registration is obeyed.
func (p *Phone) followAlternative(ctx context.Context, dialled Target, registration *Registration, refusal *agent.Refusal) (*agent.Call, error) {
	res := refusal.Response
	if reason := alternativeService(res).Reason; reason != "" {
		p.explain("7.6", "is told: %s", reason)
	}
	v := checkAlternativeService(res, registration)
	p.explain("5.1.3.1", "%s", v)
	if v == spoofed {
		return nil, fmt.Errorf("%w: %w", ErrSpoofed, refusal)
	} else if v != obey {
		return nil, refusal
	}
	return p.RegisterAndCall(ctx, alternativeTarget(res, dialled))
}
