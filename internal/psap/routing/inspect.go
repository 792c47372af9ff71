package routing

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/planar"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
)

// Area is one of a table's areas, for those who inspect it.
type Area struct {
	Name, ID, File string
	Service        emergency.Service
	PSAPs          []PSAP

	area *area
}

func (a *area) view() Area { return Area{a.name, a.id, a.path, a.service, a.psaps, a} }

// Areas returns all areas. Where they overlap, the earlier wins.
func (t *Table) Areas() []Area {
	areas := make([]Area, len(t.areas.ranked))
	for i, a := range t.areas.ranked {
		areas[i] = a.view()
	}
	return areas
}

// Outline returns a copy of the area's polygons. One across the 180th meridian is there twice, once on each side.
func (a Area) Outline() (outline orb.MultiPolygon) {
	for _, part := range a.area.parts {
		outline = append(outline, part.rings.Clone())
	}
	return outline
}

// Samples yields a point on each side of the middle of each edge. Those outside show a hole, and the ground that
// a larger area has only between smaller ones.
func (a Area) Samples() iter.Seq[location.Point] {
	return func(yield func(location.Point) bool) {
		for _, part := range a.area.parts {
			for _, ring := range part.rings {
				for i := range len(ring) - 1 {
					if !yieldBeside(ring[i], ring[i+1], yield) {
						return
					}
				}
			}
		}
	}
}

func yieldBeside(from, to orb.Point, yield func(location.Point) bool) bool {
	length := planar.Distance(from, to)
	for _, side := range [...]float64{overlapTolerance / length, -overlapTolerance / length} {
		at := location.Point{Lon: (from.X()+to.X())/2 + side*(from.Y()-to.Y()), Lat: (from.Y()+to.Y())/2 + side*(to.X()-from.X())}
		if length > 0 && at.Check() == nil && !yield(at) {
			return false
		}
	}
	return true
}

// Overlaps yields the pairs of areas of one service that share ground and differ in their PSAPs, the winner first.
func (t *Table) Overlaps() iter.Seq2[Area, Area] {
	return func(yield func(Area, Area) bool) {
		for i, winner := range t.areas.ranked {
			for _, loser := range t.areas.ranked[i+1:] {
				if loser.service != winner.service {
					break // they are sorted by it
				}
				shares := func(p *polygon) bool {
					return slices.ContainsFunc(loser.parts, func(other *polygon) bool { return p.overlaps(other) || other.overlaps(p) })
				}
				if slices.ContainsFunc(winner.parts, shares) && !slices.Equal(winner.psaps, loser.psaps) && !yield(winner.view(), loser.view()) {
					return
				}
			}
		}
	}
}

// CellRow is a row of a cell table. Its cell's radio is zero, and its area AnyArea, if the table does not say.
type CellRow struct {
	Cell ims.Cell
	File string
	Row  int
}

// Cells yields every row of the cell tables.
func (t *Table) Cells() iter.Seq[CellRow] {
	return func(yield func(CellRow) bool) {
		var network CellKey
		var mcc, mnc string
		for _, table := range t.cells {
			for _, e := range table.entries {
				if e.Key>>39 != network || mcc == "" {
					network, mcc, mnc = e.Key>>39, fmt.Sprintf("%03d", e.Key>>49), fmt.Sprintf("%02d", e.Key>>39&(1<<10-1))
				}
				cell := ims.Cell{Radio: e.Key.Radio(), MCC: mcc, MNC: mnc, Area: e.Area, ID: e.Key.id()}
				if !yield(CellRow{cell, table.path, int(e.row)}) {
					return
				}
			}
		}
	}
}

// PlaceRow is a row of a table of civic addresses, access points or lines.
type PlaceRow struct {
	Source Source // ByCivic, ByAccessPoint or ByLine
	Key    string // whom it is for, in the form in which that is compared
	File   string
	Row    int
}

// Name returns the row's fields, from coarse to fine.
func (p PlaceRow) Name() string { return strings.Join(strings.Fields(p.Key), ", ") }

func (t *Table) placesBy(source Source) *placeTables {
	return map[Source]*placeTables{ByCivic: &t.civic, ByAccessPoint: &t.accessPoints, ByLine: &t.lines}[source]
}

// Places returns every row of those tables, in order.
func (t *Table) Places() (rows []PlaceRow) {
	for _, source := range [...]Source{ByCivic, ByAccessPoint, ByLine} {
		for _, table := range *t.placesBy(source) {
			first := len(rows)
			for key, a := range table.rows {
				rows = append(rows, PlaceRow{source, key, table.path, int(a.row)})
			}
			slices.SortFunc(rows[first:], func(a, b PlaceRow) int { return a.Row - b.Row })
		}
	}
	return rows
}

// RoutePlace routes a caller at the place of a row, which may be another table's.
func (t *Table) RoutePlace(p PlaceRow, service emergency.Service) Result {
	s := search{t, Query{Service: service}, Result{PSAPs: t.defaults, Source: Default, Service: emergency.SOS}}
	s.byPlace(*t.placesBy(p.Source), strings.Split(strings.TrimSuffix(p.Key, "\n"), "\n"), p.Source)
	return t.withService(s.Result, service)
}

// Lists returns each distinct list of PSAPs that an area, a table or a service has, the default's first.
func (t *Table) Lists() [][]PSAP { return slices.Clone(t.lists) }

// Own returns a result's PSAPs without the default's, and so none for a place that has no route.
func (t *Table) Own(r Result) []PSAP {
	if r.Source == Default {
		return nil
	}
	return t.withoutDefaults(r.PSAPs)
}
