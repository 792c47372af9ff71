package routing

import (
	"slices"

	"github.com/paulmach/orb"

	"mayday/internal/psap/location"
)

// Region is a service boundary that a LoST server gave, made ready for tests. The zero value contains nothing.
type Region struct {
	polygons  []*polygon
	addresses []location.Civic
}

// NewRegion takes the polygons and the civic addresses of a boundary. Other shapes add nothing.
func NewRegion(boundary []location.Location) (r Region) {
	for _, l := range boundary {
		switch {
		case l.Err != nil:
		case len(l.Civic) > 0:
			r.addresses = append(r.addresses, l.Civic)
		case l.Shape == location.ShapePolygon:
			if rings, ok := ringsOf(l); ok {
				parts, _ := newPolygons(rings)
				r.polygons = append(r.polygons, parts...)
			}
		}
	}
	return r
}

func ringsOf(l location.Location) (rings orb.Polygon, ok bool) {
	for _, vertices := range slices.Concat([][]location.Pos{l.Ring}, l.Holes) {
		if len(vertices) < 3 {
			return nil, false
		}
		var ring orb.Ring
		for _, vertex := range vertices {
			if vertex.Check() != nil {
				return nil, false
			}
			ring = append(ring, orb.Point{vertex.Lon, vertex.Lat})
		}
		rings = append(rings, append(ring, ring[0]))
	}
	return rings, true
}

// Contains reports whether a point lies in one of the polygons, or an address has all the fields of one of the
// addresses (RFC 5222 12.3).
func (r *Region) Contains(l *location.Location) bool {
	if l.Shape != location.ShapeCivic {
		return slices.ContainsFunc(r.polygons, func(p *polygon) bool { return p.contains(orb.Point{l.Center.Lon, l.Center.Lat}) })
	}
	differs := func(field location.CivicField) bool { return TextKey(field.Value) != TextKey(l.Civic.Get(field.Name)) }
	return slices.ContainsFunc(r.addresses, func(address location.Civic) bool { return !slices.ContainsFunc(address, differs) })
}

// Vertices returns how many the polygons have, as a measure of the memory that they take.
func (r *Region) Vertices() (n int) {
	for _, p := range r.polygons {
		n += len(p.vertices)
	}
	return n
}
