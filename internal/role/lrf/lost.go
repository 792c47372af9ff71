package lrf

import (
	"cmp"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
	"mayday/internal/psap/location/lost"
	"mayday/internal/psap/routing"
)

// mappingLifetime is how long a client may go on using a mapping after the maps have changed.
const mappingLifetime = 10 * time.Minute

var appUniqueString = regexp.MustCompile(`^([a-zA-Z0-9\-]+\.)+[a-zA-Z0-9]+$`)

// IsLoSTSource reports whether a name may be that of a LoST server (RFC 5222 section 15).
func IsLoSTSource(name string) bool { return appUniqueString.MatchString(name) }

// lostServer is an authoritative server for the operator's own maps. It asks no other server.
type lostServer struct {
	*Policy
	lastUpdated time.Time
	boundaries  boundaries
}

// ServeHTTP implements http.Handler. Maps are no secret, so it asks for no credentials.
func (s *lostServer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, ok := readBody(w, r)
	if !ok {
		return
	}
	res := failure(lost.BadRequest, "the document is not a LoST query")
	if request, err := lost.ParseRequest(body); err == nil {
		res = s.answer(request)
		res.Path = slices.Concat(request.Path, []string{s.LoSTSource})
	}
	res.Source = s.LoSTSource
	reply(w, lost.MediaType, res.Marshal())
}

func (s *lostServer) answer(request lost.Request) lost.Response {
	switch service, isEmergency := emergency.ParseService(request.Service); {
	case slices.Contains(request.Path, s.LoSTSource):
		return failure(lost.Loop, "the query has been here before")
	case request.Kind == lost.GetServiceBoundary:
		return s.getServiceBoundary(request.Key)
	case request.Service != "" && !isEmergency:
		return failure(lost.ServiceNotImplemented, "only urn:service:sos and its sub-services are mapped")
	case request.Kind == lost.ListServices:
		return lost.Response{Kind: lost.ListServicesResponse, Services: children(service, s.Routes.Services())}
	default:
		return s.answerAtLocation(request, service)
	}
}

func failure(code lost.Code, message string) lost.Response { return lost.Failure("", code, message) }

// answerAtLocation uses the first location whose profile is known (RFC 5222 12.1).
func (s *lostServer) answerAtLocation(request lost.Request, service emergency.Service) lost.Response {
	var unknown []string
	for _, l := range request.Locations {
		switch profile := cmp.Or(l.Profile, lost.ProfileOf(l.Location)); {
		case profile != lost.Geodetic2D && profile != lost.Civic:
			unknown = append(unknown, profile)
		case l.Shape == "" || profile != lost.ProfileOf(l.Location):
			return failure(lost.LocationInvalid, "the location is not one of its profile")
		case request.Kind == lost.ListServicesByLocation:
			return s.listServicesByLocation(l, service)
		default:
			return s.findService(request, l, service)
		}
	}
	if unknown == nil {
		return failure(lost.BadRequest, "the query holds no location")
	}
	res := failure(lost.LocationProfileUnrecognized, "use geodetic-2d or civic")
	res.Exceptions[0].UnsupportedProfiles = strings.Join(unknown, " ")
	return res
}

// findService applies RFC 5222 section 8.
func (s *lostServer) findService(request lost.Request, l lost.Location, service emergency.Service) lost.Response {
	if service == "" {
		return failure(lost.BadRequest, "the query names no service")
	}
	route, err := s.Routes.RouteLocation(l.Location, service)
	if err != nil {
		return failure(lost.LocationInvalid, err.Error())
	}
	mapping := s.mapping(route)
	switch boundary, ok := s.boundaryAround(l.Location, service); {
	case ok && request.BoundaryByValue:
		mapping.Boundary = []location.Location{boundary}
	case ok:
		mapping.BoundaryKey = s.boundaries.add(boundary)
	}
	res := lost.Response{Kind: lost.FindServiceResponse, Mappings: []lost.Mapping{mapping}, LocationUsed: l.ID, Exceptions: warnings(route, service)}
	if request.ValidateLocation {
		res.Validation.Unchecked = slices.DeleteFunc(location.CivicNames(), func(name string) bool { return l.Civic.Get(name) == "" })
	}
	return res
}

// mapping names only the first PSAP, because a mapping's URIs have no order and no scheme twice (RFC 5222 section 5).
func (s *lostServer) mapping(route routing.Result) lost.Mapping {
	uri := route.PSAPs[0].URI
	m := lost.Mapping{
		DisplayName: cmp.Or(route.Area, uri), // optional, but Kamailio 5.6 crashes without one
		Service:     string(route.Service), URIs: []string{uri},
		Expires: lost.ExpiresAt(time.Now().Add(mappingLifetime)), LastUpdated: s.lastUpdated,
		Source: s.LoSTSource, SourceID: digest(fmt.Appendln(nil, route.AreaID, route.Service, uri)),
	}
	numbers := s.Lists.Local().Numbers()
	if i := slices.IndexFunc(numbers, func(n emergency.Match) bool { return n.Service == route.Service }); i >= 0 {
		m.ServiceNumber = numbers[i].Number
	}
	return m
}

// boundaryAround gives none for a civic address, whose boundary would have to be civic too.
func (s *lostServer) boundaryAround(l location.Location, service emergency.Service) (location.Location, bool) {
	if point, err := l.Point(); err == nil {
		return s.Routes.Boundary(point, service)
	}
	return location.Location{}, false
}

// warnings says how a mapping falls short of what was asked for (RFC 5222 13.2).
func warnings(route routing.Result, asked emergency.Service) (warnings []lost.Exception) {
	if route.Service != asked {
		warnings = append(warnings, lost.Exception{Code: lost.ServiceSubstitution, Message: "a broader service answers at this location"})
	}
	if route.Source == routing.Default && !route.ByService {
		warnings = append(warnings, lost.Exception{Code: lost.DefaultMappingReturned, Message: "the location lies in no area"})
	}
	return warnings
}

// getServiceBoundary applies RFC 5222 section 9.
func (s *lostServer) getServiceBoundary(key string) lost.Response {
	boundary, ok := s.boundaries.find(key)
	if !ok {
		return failure(lost.NotFound, "no service boundary has this key")
	}
	return lost.Response{Kind: lost.GetServiceBoundaryResponse, Boundary: []location.Location{boundary}}
}

// listServicesByLocation applies RFC 5222 section 11. It leaves out what only a broader service would answer.
func (s *lostServer) listServicesByLocation(l lost.Location, parent emergency.Service) lost.Response {
	var available []emergency.Service
	for _, service := range s.Routes.Services() {
		route, err := s.Routes.RouteLocation(l.Location, service)
		if err != nil {
			return failure(lost.LocationInvalid, err.Error())
		}
		available = append(available, route.Service)
	}
	return lost.Response{Kind: lost.ListServicesByLocationResponse, Services: children(parent, available), LocationUsed: l.ID}
}

// children returns what lies one level below parent on the way to any of the services. Below none lies the top-level
// service (RFC 5222 section 10).
func children(parent emergency.Service, services []emergency.Service) (urns []string) {
	for _, service := range services {
		for ok := true; ok; service, ok = service.Parent() {
			if above, hasParent := service.Parent(); hasParent && above == parent || !hasParent && parent == "" {
				urns = append(urns, string(service))
			}
		}
	}
	slices.Sort(urns)
	return slices.Compact(urns)
}
