package finder

import (
	"errors"
	"slices"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
	"mayday/internal/psap/routing"
)

// step is a candidate that was tried, with its result.
type step struct {
	Candidate
	local   routing.Result // the table's answer
	mapping *mapping       // a LoST server's, which goes before it
	lostErr error          // why there is no mapping, if one was wanted
}

// decide takes the route of the first candidate that gives one (TS 24.229 5.11.2 step 6).
func (f *Finder) decide(candidates []Candidate, service emergency.Service, servers lookups) *Finding {
	found := &Finding{Route: f.table.Route(routing.Query{Service: service}), service: service}
	for i := 0; i < len(candidates) && found.Route.Source == routing.Default; i++ {
		if candidates[i].references != nil {
			candidates = slices.Concat(candidates[:i], dereferenced(candidates[i], servers), candidates[i+1:])
		}
		s := f.try(candidates[i], service, servers)
		found.steps = append(found.steps, s)
		switch {
		case s.mapping != nil:
			found.Route = f.table.Mapped(s.mapping.route, s.local, service)
		case s.local.Source != routing.Default:
			found.Route = s.local
		case errors.Is(s.err, errHostNotAllowed):
			found.Faults = append(found.Faults, "location by reference: "+s.err.Error())
		}
	}
	found.locate(candidates)
	return found
}

// dereferenced returns the candidates that replace a location URI: at least one.
func dereferenced(reference Candidate, servers lookups) []Candidate {
	locations, document, err := servers.dereference(reference.references)
	if err != nil {
		return []Candidate{{source: Reference, providedBy: reference.providedBy, err: err}}
	}
	return candidatesIn(locations, document, reference.providedBy)
}

func (f *Finder) try(c Candidate, service emergency.Service, servers lookups) step {
	s := step{Candidate: c}
	if c.err != nil {
		return s
	}
	c.query.Service = service
	s.local = f.table.Route(c.query)
	// A table's row that names a PSAP is the operator's explicit choice, so LoST is not asked.
	if namedByRow := s.local.Source != routing.Default && s.local.Area == ""; f.lost == nil || namedByRow {
		return s
	}
	switch {
	case c.query.Position != nil: // every server knows a point (RFC 5222 12.2)
		s.mapping, s.lostErr = servers.findService(location.At(*c.query.Position), service)
	case c.query.Civic != nil:
		s.mapping, s.lostErr = servers.findService(*c.location, service)
	case s.local.Place != location.Point{}:
		s.mapping, s.lostErr = servers.findService(location.At(s.local.Place), service)
	}
	return s
}
