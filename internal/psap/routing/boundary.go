package routing

import (
	"cmp"
	"math"
	"slices"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/planar"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
)

// overlapTolerance, in degrees, is about 10 m. Neighbours that were drawn apart overlap by less.
const overlapTolerance = 1e-4

// Boundary returns a polygon around a point within which every call for the service is routed alike: a service
// boundary (RFC 5222 5.5). Clients cache by it, so there is none where another area takes a part of the polygon,
// nor for one across the 180th meridian.
func (t *Table) Boundary(point location.Point, service emergency.Service) (location.Location, bool) {
	service = cmp.Or(service, emergency.SOS)
	a := t.areas.find(point, service)
	if a == nil {
		return location.Location{}, false
	}
	i := slices.IndexFunc(a.parts, func(p *polygon) bool { return p.contains(orb.Point{point.Lon, point.Lat}) })
	if i < 0 || a.parts[i].bound.Left() < -180 || a.parts[i].bound.Right() > 180 {
		return location.Location{}, false
	}
	for _, rival := range t.areas.ranked[:slices.Index(t.areas.ranked, a)] {
		if rival.serves(service) && slices.ContainsFunc(rival.parts, a.parts[i].overlaps) {
			return location.Location{}, false
		}
	}
	boundary := location.Location{Shape: location.ShapePolygon, Ring: positions(a.parts[i].rings[0], orb.CCW)}
	for _, hole := range a.parts[i].rings[1:] {
		boundary.Holes = append(boundary.Holes, positions(hole, orb.CW))
	}
	return boundary, true
}

// checkPositions winds a ring as GML wants it: the outline anticlockwise (RFC 5491 5.2.2).
func positions(ring orb.Ring, winding orb.Orientation) []location.Pos {
	vertices := make([]location.Pos, len(ring))
	for i, vertex := range ring {
		vertices[i].Point = location.Point{Lat: vertex.Lat(), Lon: vertex.Lon()}
	}
	if ring.Orientation() != winding {
		slices.Reverse(vertices)
	}
	return vertices
}

// overlaps looks for a point in both polygons, just beside the other's edges.
func (p *polygon) overlaps(other *polygon) bool {
	if !p.bound.Intersects(other.bound) {
		return false
	}
	step := max(overlapTolerance, min(p.bound.Right()-p.bound.Left(), p.bound.Top()-p.bound.Bottom())/256)
	inBoth := func(x, y float64) bool { return p.contains(orb.Point{x, y}) && other.contains(orb.Point{x, y}) }
	for _, ring := range other.rings {
		for i := range len(ring) - 1 {
			from, to := ring[i], ring[i+1]
			if !p.bound.Intersects(from.Bound().Extend(to)) {
				continue
			}
			length := planar.Distance(from, to)
			dx, dy := (to.X()-from.X())/length, (to.Y()-from.Y())/length
			for along := math.Min(step, length) / 2; along < length; along += step {
				x, y := from.X()+along*dx, from.Y()+along*dy
				if inBoth(x-dy*overlapTolerance, y+dx*overlapTolerance) || inBoth(x+dy*overlapTolerance, y-dx*overlapTolerance) {
					return true
				}
			}
		}
	}
	return false
}
