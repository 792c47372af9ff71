package routing

import (
	"cmp"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
)

// Query is what is known about a call. A field is zero if the call lacks it.
type Query struct {
	Service     emergency.Service // sos if empty
	Position    *location.Point
	Civic       location.Civic
	Cell        ims.Cell
	AccessPoint string // its MAC address
	Line        string // the identifier of a fixed line
}

// Source is what chose the PSAPs.
type Source uint8

// The sources of a route.
const (
	Default        Source = iota // nothing else gave an answer
	ByPosition                   // the caller's position lies in an area
	ByCell                       // a cell table names the cell's PSAP
	ByCellPosition               // a cell table gives the cell's position, which lies in an area
	ByCivic                      // a table gives a PSAP, or a position in an area, for the address
	ByAccessPoint                // or for the access point
	ByLine                       // or for the line
	ByLoST                       // a LoST server
)

// String returns a short name, fit for a metric's label.
func (s Source) String() string {
	return [...]string{"default", "position", "cell", "cell_position", "civic", "access_point", "line", "lost"}[s]
}

// Result is a route with its reasons.
type Result struct {
	PSAPs   []PSAP // in the order to try, ending with the default's; never empty; shared, so read-only
	Source  Source
	Area    string            // the area's name for people, if an area was used
	AreaID  string            // its feature's id, else its name; empty unless the area's PSAPs come first
	Service emergency.Service // that of the first PSAPs: the one asked for or a parent of it
	File    string            // the area file or table that named the PSAPs
	// ByService is set if the service's own PSAPs come before those of the source.
	ByService bool
	// Place is the first position that a table's row gave, even if it led to no area. It is zero if there is none.
	Place location.Point

	// Why the sources before this one gave nothing. All are false for what the query lacked.
	PositionInNoArea bool
	CellUnknown      bool
	CellInNoArea     bool
}

// Route chooses the PSAPs for a call by the first field of the query that gives an answer, else the default.
// For a position or a cell it does not allocate, unless the service has PSAPs of its own.
func (t *Table) Route(q Query) Result {
	q.Service = cmp.Or(q.Service, emergency.SOS)
	s := search{t, q, Result{PSAPs: t.defaults, Source: Default, Service: emergency.SOS}}
	_ = s.byPosition() ||
		len(q.Civic) > 0 && s.byPlace(t.civic, civicKey(q.Civic), ByCivic) ||
		s.byCell() ||
		q.AccessPoint != "" && s.byPlace(t.accessPoints, PlaceKey{MACKey(q.AccessPoint)}, ByAccessPoint) ||
		q.Line != "" && s.byPlace(t.lines, PlaceKey{TextKey(q.Line)}, ByLine)
	return t.withService(s.Result, q.Service)
}

// RouteLocation routes any shape or civic address. It fails for a shape that is unusable.
func (t *Table) RouteLocation(l location.Location, service emergency.Service) (Result, error) {
	if l.Shape == location.ShapeCivic {
		return t.Route(Query{Service: service, Civic: l.Civic}), nil
	}
	point, err := l.Point()
	if err != nil {
		return t.Route(Query{Service: service}), err
	}
	return t.Route(Query{Service: service, Position: &point}), nil
}

// search is a query on its way to a result. Each method reports whether it found the answer.
type search struct {
	table *Table
	query Query
	Result
}

func (s *search) byPosition() bool {
	s.PositionInNoArea = s.query.Position != nil && !s.byArea(*s.query.Position, ByPosition)
	return s.Source == ByPosition
}

func (s *search) byCell() bool {
	if s.query.Cell == (ims.Cell{}) {
		return false
	}
	for _, table := range s.table.cells {
		if entry := table.find(s.query.Cell); entry != nil {
			source := ByCell
			if entry.psaps == NoList {
				source = ByCellPosition
			}
			s.CellInNoArea = !s.byRow(entry.Answer, table.path, source)
			return !s.CellInNoArea
		}
	}
	s.CellUnknown = true
	return false
}

func (s *search) byPlace(tables placeTables, key PlaceKey, source Source) bool {
	table, row := tables.find(key)
	return table != nil && s.byRow(row, table.path, source)
}

func (s *search) byRow(row Answer, path string, source Source) bool {
	s.Place = cmp.Or(s.Place, row.position())
	if row.psaps == NoList {
		return s.byArea(row.position(), source)
	}
	s.PSAPs, s.Source, s.File = s.table.lists[row.psaps], source, path
	return true
}

func (s *search) byArea(point location.Point, source Source) bool {
	a := s.table.areas.find(point, s.query.Service)
	if a != nil {
		s.PSAPs, s.Source, s.Area, s.AreaID, s.Service, s.File = a.psaps, source, a.name, a.id, a.service, a.path
	}
	return a != nil
}
