package finder

import (
	"cmp"
	"fmt"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
	"mayday/internal/psap/routing"
	"mayday/internal/state/record"
)

// Finding is where a caller is and who answers there.
type Finding struct {
	Route routing.Result

	// Location is the best that is known, whichever source chose the route: the caller's shape, else its address,
	// else the position that a table gives. Its Shape is empty if there is none.
	Location location.Location
	Document []byte          // the PIDF-LO that holds Location, if it came in the request or as a document of its own
	Position *location.Point // that of the shape, else the table's; nil if there is none
	Cell     ims.Cell        // the one that chose the route, else the most trustworthy; zero if there is none

	Faults []string // lookups that failed; they hold no identity, URL path or position
	Panic  string   // the cause and the stack, if the default route was taken for one

	service emergency.Service
	steps   []step
}

// ForRecord returns where the caller was taken to be.
func (f *Finding) ForRecord() *record.Location {
	l := &record.Location{Source: f.Route.Source.String(), Area: f.Route.Area}
	if f.Route.Source == routing.Default && f.Route.ByService {
		l.Source = "service"
	}
	if f.Position != nil {
		l.Lat, l.Lon = &f.Position.Lat, &f.Position.Lon
	}
	if f.Cell != (ims.Cell{}) {
		l.Cell = f.Cell.String()
	}
	return l
}

// locate fills in where the caller is.
func (f *Finding) locate(candidates []Candidate) {
	for _, c := range candidates {
		f.Cell = cmp.Or(f.Cell, c.query.Cell)
		if f.Position == nil && c.query.Position != nil || f.Location.Shape == "" && c.query.Civic != nil {
			f.Location, f.Document, f.Position = *c.location, c.document, c.query.Position
		}
	}
	if f.Route.Source != routing.Default { // the step that chose the route goes first
		last := &f.steps[len(f.steps)-1]
		f.Cell = cmp.Or(last.query.Cell, f.Cell)
		f.useTablePosition(last)
	}
	for i := range f.steps {
		f.useTablePosition(&f.steps[i])
	}
}

// useTablePosition uses the position that a table gave for a step, if the caller gave none.
func (f *Finding) useTablePosition(s *step) {
	if f.Position != nil || s.local.Place == (location.Point{}) {
		return
	}
	f.Position = &s.local.Place
	if f.Location.Shape == "" {
		f.Location = location.At(s.local.Place)
		f.Location.Method = map[Source]string{Cell: "Cell", AccessPoint: "802.11", Line: "Wiremap"}[s.source] // IANA's method tokens
	}
}

// Reasons implements record.Explainer.
func (f *Finding) Reasons() (reasons []record.Reason) {
	const locating, routingBy = "5.11.2 step 5", "5.11.2 step 6"
	add := func(holds bool, clause, format string, values ...any) {
		if holds {
			reasons = append(reasons, record.Because(clause, format, values...))
		}
	}
	add(f.Panic != "", routingBy, "an internal fault stopped the search")
	add(f.Panic == "" && len(f.steps) == 0, locating, "the request has no location")
	for _, s := range f.steps {
		if s.err != nil {
			add(true, locating, "%s is not used: %v", s.origin(), s.err)
			continue
		}
		add(true, locating, "%s gives %s", s.providedBy, s.content())
		add(s.lostErr != nil, routingBy, "LoST gives no PSAP: %v", s.lostErr)
		add(true, routingBy, "%s", s.outcome(f.service))
	}
	add(f.Route.ByService, routingBy, "the PSAPs of %s come first", f.Route.Service)
	add(f.Route.Source == routing.Default && !f.Route.ByService, routingBy, "the default PSAP takes the call")
	return reasons
}

func (c Candidate) origin() string {
	switch c.source {
	case Cell:
		return "the cell"
	case Reference:
		return c.providedBy
	}
	return "the " + c.subject() + " in " + c.providedBy
}

func (c Candidate) subject() string {
	if c.source == Civic {
		return "address"
	}
	return strings.ReplaceAll(string(c.source), "_", " ")
}

func (c Candidate) content() string {
	switch c.source {
	case Position:
		return fmt.Sprintf("a %s at %.5f, %.5f", c.location.Shape, c.query.Position.Lat, c.query.Position.Lon)
	case Civic:
		var fields []string
		for _, field := range c.query.Civic {
			fields = append(fields, field.Name+"="+field.Value)
		}
		return "the address " + strings.Join(fields, ", ")
	case Cell:
		return "the cell " + c.query.Cell.String()
	}
	return "the " + c.subject() + " " + cmp.Or(c.query.AccessPoint, c.query.Line)
}

func (s step) outcome(service emergency.Service) string {
	switch subject, r := s.subject(), s.local; {
	case s.mapping != nil:
		return fmt.Sprintf("LoST maps the %s to %s, which serves %s", subject, cmp.Or(s.mapping.route.Area, "a PSAP"), s.mapping.route.Service)
	case r.Area != "" && r.ByService:
		return fmt.Sprintf("the %s lies in %s", subject, r.Area)
	case r.Area != "":
		return fmt.Sprintf("the %s lies in %s, which serves %s", subject, r.Area, r.Service)
	case r.Source != routing.Default:
		return fmt.Sprintf("the %s table names the %[1]s's PSAP", subject)
	case s.source == Position, r.Place != location.Point{}:
		return fmt.Sprintf("the %s lies in no area for %s", subject, service)
	default:
		return fmt.Sprintf("the %s is in no table", subject)
	}
}
