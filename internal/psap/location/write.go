package location

import (
	"strconv"
	"strings"
	"time"

	"mayday/internal/psap/location/xmltree"
)

// MediaType is that of a PIDF-LO document.
const MediaType = "application/pidf+xml"

const (
	pidfNamespace       = "urn:ietf:params:xml:ns:pidf"
	geoprivNamespace    = pidfNamespace + ":geopriv10"
	civicNamespace      = geoprivNamespace + ":civicAddr"
	confidenceNamespace = "urn:ietf:params:xml:ns:geopriv:conf"
	gmlNamespace        = "http://www.opengis.net/gml"
	geoShapeNamespace   = "http://www.opengis.net/pidflo/1.0"
)

// PIDF returns a PIDF-LO document that says that entity, a pres: URI, was here at the given time.
func (l Location) PIDF(entity string, at time.Time) []byte { return Presence(entity, at, l).Document() }

// Presence returns the top element of a PIDF-LO, with a tuple for each location (RFC 5491 section 3).
// Its usage rules are empty, which forbids passing the location on (RFC 4119 2.2.2).
func Presence(entity string, at time.Time, locations ...Location) *xmltree.Element {
	presence := xmltree.New("presence").With("xmlns", pidfNamespace).With("xmlns:gp", geoprivNamespace).With("entity", entity)
	for i, l := range locations {
		geopriv := xmltree.New("gp:geopriv",
			xmltree.New("gp:location-info", l.Element(), l.Confidence.element()),
			xmltree.New("gp:usage-rules"),
			xmltree.Leaf("gp:method", l.Method))
		presence.Add(xmltree.New("tuple",
			xmltree.New("status", geopriv),
			xmltree.Leaf("timestamp", at.UTC().Format(time.RFC3339)),
		).With("id", "location"+strconv.Itoa(i+1)))
	}
	return presence
}

// Element returns the shape (RFC 5491 5.2) or the civic address (RFC 5139), and nil for the zero Location.
func (l Location) Element() *xmltree.Element {
	var e *xmltree.Element
	switch l.Shape {
	case "":
		return nil
	case ShapeCivic:
		return l.Civic.element()
	case ShapePoint:
		e = xmltree.New("gml:Point", xmltree.Leaf("gml:pos", l.Center.text(l.in3D())))
	case ShapePolygon:
		e = l.polygon()
	case ShapePrism:
		e = xmltree.New("gs:Prism", xmltree.New("gs:base", l.polygon()))
	default:
		e = xmltree.New("gs:"+string(l.Shape), xmltree.Leaf("gml:pos", l.Center.text(l.in3D())))
	}
	for _, m := range l.measures() {
		if m.name != "verticalAxis" || l.Shape == ShapeEllipsoid {
			e.Add(xmltree.Leaf("gs:"+m.name, formatDecimal(*m.value)).With("uom", "urn:ogc:def:uom:EPSG::"+m.unit))
		}
	}
	crs := epsgWGS84
	if l.in3D() {
		crs = epsgWGS84In3D
	}
	return e.With("xmlns:gml", gmlNamespace).With("xmlns:gs", geoShapeNamespace).With("srsName", "urn:ogc:def:crs:EPSG::"+crs)
}

// in3D reports whether the shape is written with altitudes. A solid that came without one does not get an invented one.
func (l Location) in3D() bool {
	switch l.Shape {
	case ShapePolygon, ShapePrism:
		return len(l.Ring) > 0 && l.Ring[0].HasAlt
	case ShapePoint, ShapeSphere, ShapeEllipsoid:
		return l.Center.HasAlt
	}
	return false
}

func (l Location) polygon() *xmltree.Element {
	polygon := xmltree.New("gml:Polygon", xmltree.New("gml:exterior", linearRing(l.Ring, l.in3D())))
	for _, hole := range l.Holes {
		polygon.Add(xmltree.New("gml:interior", linearRing(hole, l.in3D())))
	}
	return polygon
}

func linearRing(ring []Pos, in3D bool) *xmltree.Element {
	var vertices []string
	for _, vertex := range ring {
		vertices = append(vertices, vertex.text(in3D))
	}
	if len(ring) > 0 && ring[0] != ring[len(ring)-1] {
		vertices = append(vertices, vertices[0])
	}
	return xmltree.New("gml:LinearRing", xmltree.Leaf("gml:posList", strings.Join(vertices, " ")))
}

func (p Pos) text(in3D bool) string {
	text := formatDecimal(p.Lat) + " " + formatDecimal(p.Lon)
	if in3D {
		text += " " + formatDecimal(p.Alt)
	}
	return text
}

// element leaves out extensions, whose namespaces were not kept.
func (c Civic) element() *xmltree.Element {
	address := xmltree.New(string(ShapeCivic)).With("xmlns", civicNamespace)
	for _, name := range CivicNames() {
		address.Add(xmltree.Leaf(name, c.Get(name)))
	}
	return address
}

func (c Confidence) element() *xmltree.Element {
	if c.Percent == 0 {
		return nil
	}
	return xmltree.Leaf("confidence", formatDecimal(c.Percent)).With("xmlns", confidenceNamespace).With("pdf", c.PDF)
}

func formatDecimal(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }
