package location

import (
	"cmp"
	"errors"
	"strings"

	"mayday/internal/psap/location/xmltree"
)

// Limits on a document.
const (
	MaxDocumentSize = 256 << 10        // bytes; a larger document is refused
	MaxDepth        = xmltree.MaxDepth // nested elements; reading stops at a deeper one
	MaxLocations    = 64               // later locations are left out
	MaxVertices     = 4096             // in one polygon; one with more is unusable
)

var errNotClosed = errors.New("its element is not closed")

// ParsePIDF returns the locations in a PIDF-LO, HELD or LoST document, in document order.
//
// A location that cannot be read is returned with its Err set, and a document that breaks off gives the locations
// before the break. So ParsePIDF fails only if it finds no location at all.
func ParsePIDF(doc []byte) ([]Location, error) {
	root, err := xmltree.Parse(doc, MaxDocumentSize)
	locations := Within(root)
	if len(locations) == 0 {
		return nil, cmp.Or(err, ErrNoLocation)
	}
	return locations, nil
}

// Within returns the locations inside an element, in document order.
func Within(e *xmltree.Element) []Location { return appendLocations(nil, e, holderOf(e)) }

func appendLocations(locations []Location, parent *xmltree.Element, holder Holder) []Location {
	for _, e := range parent.Children {
		if len(locations) == MaxLocations {
			break
		}
		if e.Is("relative-location") {
			continue // its shapes are a landmark and an offset from it, not the caller's position (RFC 7035)
		}
		if shape := shapeOf(e); shape != "" {
			locations = append(locations, readLocation(e, shape, holder))
		} else {
			// The outermost holder counts, because gml:location is spelt like LoST's location.
			locations = appendLocations(locations, e, cmp.Or(holder, holderOf(e)))
		}
	}
	return locations
}

func shapeOf(e *xmltree.Element) Shape {
	return nameAmong(e, ShapePoint, ShapePolygon, ShapeCircle, ShapeEllipse, ShapeArcBand,
		ShapeSphere, ShapeEllipsoid, ShapePrism, ShapeCivic)
}

func holderOf(e *xmltree.Element) Holder {
	return nameAmong(e, Device, Tuple, Person, LoSTLocation, ServiceBoundary)
}

// nameAmong returns the one of names that the element bears, or the empty string.
func nameAmong[Name ~string](e *xmltree.Element, names ...Name) Name {
	for _, name := range names {
		if e.Is(string(name)) {
			return name
		}
	}
	return ""
}

func readLocation(e *xmltree.Element, shape Shape, holder Holder) Location {
	l := Location{Holder: holder, Shape: shape, Method: e.Ancestor("geopriv").Find("method").Text()}
	switch {
	case !e.Closed:
		l.Err = errNotClosed // its last number may be cut short
	case shape == ShapeCivic:
		l.Civic = readCivic(e)
	default:
		l.Confidence = readConfidence(e.Ancestor("location-info").Find("confidence"))
		l.Err = l.readGeoShape(e)
	}
	return l
}

func readCivic(address *xmltree.Element) Civic {
	var civic Civic
	for _, field := range address.Children {
		if value := field.Text(); value != "" {
			civic = append(civic, CivicField{field.Name, value})
		}
	}
	return civic
}

// readConfidence reads RFC 7459 4.1. Routing does not depend on it, so a bad value counts as none.
func readConfidence(e *xmltree.Element) Confidence {
	if e == nil {
		return Confidence{}
	}
	if percent, err := parseDecimal(e.Text()); err == nil && percent > 0 && percent <= 100 {
		return Confidence{Percent: percent, PDF: cmp.Or(strings.ToLower(e.Attr("pdf")), "unknown")}
	}
	return Confidence{}
}
