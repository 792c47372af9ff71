package routing

import (
	"math"
	"slices"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geo"
)

// polygon is an outline and its holes, made ready for point tests. Edges are straight in degrees (RFC 7946 3.1.1).
// They are indexed by bands of latitude, so that a test looks at only a few of a boundary's thousands of edges.
type polygon struct {
	bound          orb.Bound
	vertices       []orb.Point
	rings          orb.Polygon // parts of vertices
	edges          []int32     // band by band; i stands for the edge from vertex i to vertex i+1
	bandStarts     []int32     // in edges, and then its end
	bandsPerDegree float64
}

// newPolygons prepares a GeoJSON polygon, and returns its size on the globe in square metres.
// It gives two polygons for one across the 180th meridian, and none for one that encloses nothing.
func newPolygons(rings orb.Polygon) (parts []*polygon, size float64) {
	copies := wrapAtAntimeridian(rings)
	size = math.Abs(geo.Area(copies[0]))
	if size == 0 {
		return nil, 0
	}
	for _, rings := range copies {
		if p := newPolygon(rings); p != nil {
			parts = append(parts, p)
		}
	}
	return parts, size
}

func newPolygon(rings orb.Polygon) *polygon {
	p := new(polygon)
	var edges []int32
	travel := 0.0
	for _, ring := range rings {
		for i := range len(ring) - 1 {
			if rise := math.Abs(ring[i+1].Lat() - ring[i].Lat()); rise > 0 { // no ray crosses a level edge
				edges, travel = append(edges, int32(len(p.vertices)+i)), travel+rise
			}
		}
		p.vertices = append(p.vertices, ring...)
	}
	rest := p.vertices
	for _, ring := range rings {
		p.rings, rest = append(p.rings, rest[:len(ring)]), rest[len(ring):]
	}
	p.bound = orb.MultiPoint(p.vertices).Bound()
	// With bands as tall as the mean edge, an edge is in two bands on average, whatever the shape. The height caps the
	// number of bands for rings that lie far apart.
	height := p.bound.Top() - p.bound.Bottom()
	p.bandsPerDegree = float64(len(edges)) / max(travel, height)
	if len(edges) == 0 || math.IsInf(p.bandsPerDegree, 0) {
		return nil
	}
	bands := make([][]int32, p.band(p.bound.Top())+1)
	for _, i := range edges {
		from, to := p.band(p.vertices[i].Lat()), p.band(p.vertices[i+1].Lat())
		for band := min(from, to); band <= max(from, to); band++ {
			bands[band] = append(bands[band], i)
		}
	}
	p.edges, p.bandStarts = slices.Concat(bands...), make([]int32, len(bands)+1) // which the collector need not scan
	for i, band := range bands {
		p.bandStarts[i+1] = p.bandStarts[i] + int32(len(band))
	}
	return p
}

func (p *polygon) band(lat float64) int { return int((lat - p.bound.Bottom()) * p.bandsPerDegree) }

// contains counts the edges that a ray to the east crosses, so the winding of rings does not matter.
// A polygon holds its western and southern borders and not the others: a shared border belongs to one neighbour.
func (p *polygon) contains(point orb.Point) (inside bool) {
	if !p.bound.Contains(point) {
		return false
	}
	band := p.band(point.Lat())
	for _, i := range p.edges[p.bandStarts[band]:p.bandStarts[band+1]] {
		// Neighbours run along their border in opposite directions. Starting from the south, both round alike.
		south, north := p.vertices[i], p.vertices[i+1]
		if south.Lat() > north.Lat() {
			south, north = north, south
		}
		if south.Lat() <= point.Lat() && point.Lat() < north.Lat() {
			along := (point.Lat() - south.Lat()) / (north.Lat() - south.Lat())
			inside = inside != (point.Lon() < south.Lon()+along*(north.Lon()-south.Lon()))
		}
	}
	return inside
}
