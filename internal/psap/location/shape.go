package location

import (
	"errors"
	"fmt"
	"math"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/geo"
	"github.com/paulmach/orb/planar"
)

// MaxUncertainty is how far, in metres, a shape may reach from its centre and still be routed on.
// It is about the range of the largest terrestrial cell: beyond it, the serving cell says more.
const MaxUncertainty = 100_000

var (
	errNegative    = errors.New("a radius or an axis is negative")
	errTooVague    = fmt.Errorf("it reaches more than %d km from its centre", MaxUncertainty/1000)
	errArcRadii    = errors.New("the inner radius exceeds the outer")
	errArcAngle    = errors.New("the opening angle is not between 0 and 360 degrees")
	errFewVertices = errors.New("it has fewer than three vertices")
)

// Point returns the point that stands for the location: its centre, the centroid of a polygon or prism, or the
// middle of an arc band. It fails for a location that is unreadable, absurd or too vague to route on.
func (l Location) Point() (point Point, err error) {
	switch {
	case l.Shape == ShapeCivic:
		return Point{}, ErrCivicOnly
	case l.Err != nil:
		err = l.Err
	case l.Shape == ShapePolygon, l.Shape == ShapePrism:
		point, err = centroid(l.Ring)
	case l.Shape == ShapeArcBand:
		point, err = l.middleOfArcBand()
	default:
		point, err = l.Center.Point, checkExtent(l.Center.Point, l.Radius, l.SemiMajorAxis, l.SemiMinorAxis)
	}
	if err != nil {
		return Point{}, fmt.Errorf("unusable %s: %w", l.Shape, err)
	}
	return point, nil
}

// checkExtent checks a centre and the horizontal distances that a shape reaches from it.
func checkExtent(center Point, distances ...float64) error {
	for _, distance := range distances {
		switch {
		case !isFinite(distance):
			return errNotFinite
		case distance < 0:
			return errNegative
		case distance > MaxUncertainty:
			return errTooVague
		}
	}
	return center.Check()
}

// middleOfArcBand returns a point on the band's bisector. The origin is the antenna, where the caller is not.
func (l Location) middleOfArcBand() (Point, error) {
	inner, outer := l.InnerRadius, l.OuterRadius
	switch err := checkExtent(l.Center.Point, inner, outer); {
	case err != nil:
		return Point{}, err
	case !isFinite(l.StartAngle) || !isFinite(l.OpeningAngle):
		return Point{}, errNotFinite
	case inner > outer:
		return Point{}, errArcRadii
	case l.OpeningAngle < 0 || l.OpeningAngle > 360:
		return Point{}, errArcAngle
	}
	distance := (inner + outer) / 2
	if l.OpeningAngle > 180 {
		// Such a band tells little of the direction. Its centroid is nearer to most of it than its middle is.
		half := l.OpeningAngle / 2 * math.Pi / 180
		distance *= math.Sin(half) / half
	}
	bearing := math.Mod(l.StartAngle, 360) + l.OpeningAngle/2
	middle := fromOrb(geo.PointAtBearingAndDistance(l.Center.toOrb(), bearing, distance))
	return middle, middle.Check()
}

// centroid works in degrees, which for a shape within [MaxUncertainty] is as good as the plane of RFC 7459 5.1.1.
func centroid(vertices []Pos) (Point, error) {
	if len(vertices) < 3 {
		return Point{}, errFewVertices
	}
	ring := make(orb.Ring, len(vertices))
	for i, vertex := range vertices {
		if err := vertex.Check(); err != nil {
			return Point{}, err
		}
		// Counting from the first vertex keeps a ring across the 180th meridian in one piece.
		ring[i] = orb.Point{vertices[0].Lon + math.Remainder(vertex.Lon-vertices[0].Lon, 360), vertex.Lat}
	}
	center, area := planar.CentroidArea(ring)
	if bound := ring.Bound(); area == 0 || !bound.Contains(center) { // a line, or a ring that crosses itself
		center = bound.Center()
	}
	reach := 0.0
	for _, vertex := range ring {
		reach = max(reach, geo.DistanceHaversine(center, vertex))
	}
	point := fromOrb(center)
	return point, checkExtent(point, reach)
}

func (p Point) toOrb() orb.Point { return orb.Point{p.Lon, p.Lat} }

func fromOrb(p orb.Point) Point { return Point{Lat: p.Lat(), Lon: math.Remainder(p.Lon(), 360)} }
