// Package location reads and writes where a caller is: PIDF-LO documents (RFC 4119, 5139, 5491, 7459) and the cell identities
// of P-Access-Network-Info (TS 24.229 7.2A.4). Its errors never hold a coordinate or a cell, because they reach logs.
package location

import (
	"errors"
	"strings"
)

// Shape is the kind of a location, by the name of its XML element.
type Shape string

// The shapes of RFC 5491 5.2, and the civic address of RFC 5139.
const (
	ShapePoint     Shape = "Point"
	ShapePolygon   Shape = "Polygon"
	ShapeCircle    Shape = "Circle"
	ShapeEllipse   Shape = "Ellipse"
	ShapeArcBand   Shape = "ArcBand"
	ShapeSphere    Shape = "Sphere"
	ShapeEllipsoid Shape = "Ellipsoid"
	ShapePrism     Shape = "Prism"
	ShapeCivic     Shape = "civicAddress"
)

// Holder is the element in which a location stands. It is empty for a bare shape.
type Holder string

// The holders of PIDF (RFC 3863, RFC 4479) and of LoST (RFC 5222).
const (
	Device          Holder = "device"
	Tuple           Holder = "tuple"
	Person          Holder = "person"
	LoSTLocation    Holder = "location"
	ServiceBoundary Holder = "serviceBoundary"
)

// Location is one shape or civic address. Lengths are in metres, angles in degrees clockwise from north.
// Fields that the shape does not have are zero.
type Location struct {
	Holder Holder
	Shape  Shape
	Method string // how it was found, such as "GPS" (RFC 4119 2.2.3)
	Err    error  // why it could not be read; the fields below are then incomplete

	SRSName string  // as written
	Center  Pos     // every shape but Polygon and Prism
	Ring    []Pos   // Polygon, and the base of a Prism
	Holes   [][]Pos // within Ring; only a service boundary has any (RFC 5222 5.5)

	Radius                       float64 // Circle, Sphere
	SemiMajorAxis, SemiMinorAxis float64 // Ellipse, Ellipsoid
	Orientation                  float64 // Ellipse, Ellipsoid
	VerticalAxis                 float64 // Ellipsoid
	InnerRadius, OuterRadius     float64 // ArcBand
	StartAngle, OpeningAngle     float64 // ArcBand
	Height                       float64 // Prism

	Confidence Confidence
	Civic      Civic
}

// Pos is a point with its altitude above the WGS 84 ellipsoid, if it has one.
type Pos struct {
	Point
	Alt    float64
	HasAlt bool
}

// Confidence is the chance that the caller is within a shape (RFC 7459 4.1). It is zero if none is stated.
type Confidence struct {
	Percent float64
	PDF     string // "normal", "rectangular" or "unknown"
}

// Civic is a civic address: its fields in document order.
type Civic []CivicField

// CivicField is an element of a civic address, such as A1 or HNO (RFC 5139 3).
type CivicField struct{ Name, Value string }

// Get returns the value of the named field, or the empty string.
func (c Civic) Get(name string) string {
	for _, field := range c {
		if strings.EqualFold(field.Name, name) {
			return field.Value
		}
	}
	return ""
}

// CivicNames returns the names of the fields of RFC 5139, in the order of its schema.
func CivicNames() []string {
	return strings.Fields("country A1 A2 A3 A4 A5 A6 PRM PRD RD STS POD POM RDSEC RDBR RDSUBBR " +
		"HNO HNS LMK LOC FLR NAM PC BLD UNIT ROOM SEAT PLC PCN POBOX ADDCODE")
}

// At returns the location that is a point.
func At(p Point) Location { return Location{Shape: ShapePoint, Center: Pos{Point: p}} }

// Address returns the first civic address that has a field.
func Address(locations []Location) (Location, bool) {
	for _, l := range locations {
		if len(l.Civic) > 0 {
			return l, true
		}
	}
	return Location{}, false
}

// Reasons for which a document gives no position although nothing in it is wrong.
var (
	ErrNoLocation = errors.New("the document holds no location")
	ErrCivicOnly  = errors.New("the location is a civic address without coordinates")
)

// Position returns the location to route on and the point that stands for it. It takes the first usable shape of a
// device, else of a tuple, and of a person as the last resort (RFC 5491 section 3). If none is usable, the error is
// that of the shape that would have been taken.
func Position(locations []Location) (Location, Point, error) {
	reason := ErrNoLocation
	for _, holder := range []Holder{Device, Tuple, LoSTLocation, "", Person} {
		for _, l := range locations {
			if l.Holder != holder {
				continue
			}
			point, err := l.Point()
			if err == nil {
				return l, point, nil
			}
			if errors.Is(reason, ErrNoLocation) || errors.Is(reason, ErrCivicOnly) {
				reason = err
			}
		}
	}
	return Location{}, Point{}, reason
}
