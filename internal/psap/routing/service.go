package routing

import (
	"maps"
	"slices"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
)

// within reports whether a service is another or one of its sub-services (RFC 5031 3).
func within(service, other emergency.Service) bool {
	for ok := true; ok; service, ok = service.Parent() {
		if service == other {
			return true
		}
	}
	return false
}

// withService adds the PSAPs that the service asked for and its parents have of their own. They go before an answer
// for a broader service, as an area around the whole world would: an eCall needs a PSAP that can read its data.
func (t *Table) withService(r Result, asked emergency.Service) Result {
	if len(t.services) == 0 {
		return r
	}
	found, psaps := r.Service, t.withoutDefaults(r.PSAPs)
	if r.Source == Default {
		psaps = nil
	}
	var before, after []PSAP
	for service, ok := asked, true; ok; service, ok = service.Parent() {
		own, listed := t.services[service]
		switch {
		case !listed:
		case r.Source != Default && within(found, service):
			after = append(after, t.withoutDefaults(own)...)
		default:
			before = append(before, t.withoutDefaults(own)...)
			if !r.ByService {
				r.ByService, r.Service, r.AreaID = true, service, ""
			}
		}
	}
	if before != nil || after != nil {
		r.PSAPs = distinct(slices.Concat(before, psaps, after, t.defaults))
	}
	return r
}

// withoutDefaults cuts off the default's PSAPs that end a list. The first of a list is always its own.
func (t *Table) withoutDefaults(psaps []PSAP) []PSAP {
	for len(psaps) > 1 && slices.Contains(t.defaults, psaps[len(psaps)-1]) {
		psaps = psaps[:len(psaps)-1]
	}
	return psaps
}

// Mapped returns the route for an answer from a LoST server, of which it takes PSAPs, Area, AreaID and Service.
// The PSAPs that the table itself gave for the location follow.
func (t *Table) Mapped(mapping, local Result, asked emergency.Service) Result {
	mapping.Source, mapping.Place = ByLoST, local.Place
	mapping.PSAPs = distinct(slices.Concat(mapping.PSAPs, local.PSAPs))
	if local.ByService && !within(mapping.Service, local.Service) {
		return t.withService(mapping, asked)
	}
	return mapping
}

// Services returns, sorted, sos and every service that has an area or PSAPs of its own.
func (t *Table) Services() []emergency.Service { return t.servicesOf(t.areas.ranked) }

// ServicesAt is like [Table.Services], but counts only the areas around a point.
func (t *Table) ServicesAt(point location.Point) []emergency.Service {
	var areas []*area
	for _, rank := range t.areas.around(point) {
		areas = append(areas, t.areas.ranked[rank])
	}
	return t.servicesOf(areas)
}

func (t *Table) servicesOf(areas []*area) []emergency.Service {
	services := slices.AppendSeq([]emergency.Service{emergency.SOS}, maps.Keys(t.services))
	for _, a := range areas {
		services = append(services, a.service)
	}
	slices.Sort(services)
	return slices.Compact(services)
}

// HasArea reports whether an area has the given [Result.AreaID].
func (t *Table) HasArea(id string) bool {
	return slices.ContainsFunc(t.areas.ranked, func(a *area) bool { return a.id == id })
}
