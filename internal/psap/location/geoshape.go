package location

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"mayday/internal/psap/location/xmltree"
)

// Codes in the EPSG register.
const (
	epsgWGS84     = "4326"
	epsgWGS84In3D = "4979"
	epsgMetre     = "9001"
	epsgFoot      = "9002"
	epsgKilometre = "9036"
	epsgRadian    = "9101"
	epsgDegree    = "9102"
)

var (
	errUnknownCRS   = errors.New("its srsName is neither EPSG 4326 nor EPSG 4979")
	errDimension    = errors.New("a position does not have two or three coordinates")
	errManyVertices = fmt.Errorf("it has more than %d vertices", MaxVertices)
)

// readGeoShape reads a shape of RFC 5491 5.2. One that names no reference system is taken as WGS 84, the only one allowed.
func (l *Location) readGeoShape(e *xmltree.Element) (err error) {
	l.SRSName = cmp.Or(e.Attr("srsName"), e.Find("Polygon").Attr("srsName"), e.Find("pos").Attr("srsName"))
	crs := epsgCode(l.SRSName)
	switch {
	case crs != "" && crs != epsgWGS84 && crs != epsgWGS84In3D:
		return errUnknownCRS
	case l.Shape == ShapePolygon, l.Shape == ShapePrism:
		err = l.readRings(e.Find("LinearRing"), crs == epsgWGS84In3D || l.Shape == ShapePrism)
	default:
		l.Center, err = parsePos(coordinates(cmp.Or(e.Find("pos"), e.Find("coordinates"))))
	}
	if err != nil {
		return err
	}
	for _, m := range l.measures() {
		if err := m.read(e.Find(m.name), l.Shape == ShapeArcBand); err != nil {
			return err
		}
	}
	return nil
}

// epsgCode returns the code at the end of an EPSG name, however that is punctuated. Other names come back unchanged.
func epsgCode(name string) string {
	lower := strings.ToLower(name)
	// By custom, the form ".../epsg.xml#4326" puts the longitude first.
	if !strings.Contains(lower, "epsg") || strings.Contains(lower, "#") {
		return name
	}
	return cmp.Or(lower[len(strings.TrimRight(lower, "0123456789")):], name)
}

// measure is a length or an angle of a shape.
type measure struct {
	name  string
	value *float64
	unit  string // the EPSG code of the value's own unit
}

func (l *Location) measures() []measure {
	switch l.Shape {
	case ShapeCircle, ShapeSphere:
		return []measure{{"radius", &l.Radius, epsgMetre}}
	case ShapeEllipse, ShapeEllipsoid:
		return []measure{
			{"semiMajorAxis", &l.SemiMajorAxis, epsgMetre},
			{"semiMinorAxis", &l.SemiMinorAxis, epsgMetre},
			{"verticalAxis", &l.VerticalAxis, epsgMetre},
			{"orientation", &l.Orientation, epsgDegree},
		}
	case ShapeArcBand:
		return []measure{
			{"innerRadius", &l.InnerRadius, epsgMetre},
			{"outerRadius", &l.OuterRadius, epsgMetre},
			{"startAngle", &l.StartAngle, epsgDegree},
			{"openingAngle", &l.OpeningAngle, epsgDegree},
		}
	case ShapePrism:
		return []measure{{"height", &l.Height, epsgMetre}}
	}
	return nil
}

// read sets the measure from its element. Only those that move the shape's point are required.
func (m measure) read(e *xmltree.Element, required bool) error {
	text := e.Text()
	if text == "" && !required {
		return nil
	}
	value, err := parseDecimal(text)
	if err != nil {
		return fmt.Errorf("its %s is missing or not a number", m.name)
	}
	scale := m.scale(strings.ToLower(epsgCode(e.Attr("uom"))))
	if scale == 0 {
		return fmt.Errorf("its %s has an unknown unit", m.name)
	}
	*m.value = value * scale
	return nil
}

func (m measure) scale(uom string) float64 {
	if m.unit == epsgDegree {
		return degreesPer(uom)
	}
	return metresPer(uom)
}

func metresPer(uom string) float64 {
	switch uom {
	case epsgMetre, "", "m", "meter", "meters", "metre", "metres":
		return 1
	case epsgFoot, "ft":
		return 0.3048
	case epsgKilometre, "km":
		return 1000
	}
	return 0
}

func degreesPer(uom string) float64 {
	switch uom {
	case epsgDegree, "", "deg", "degree", "degrees":
		return 1
	case epsgRadian, "rad":
		return 180 / math.Pi
	}
	return 0
}

// readRings reads a polygon's outline and the holes beside it.
func (l *Location) readRings(outline *xmltree.Element, in3D bool) (err error) {
	l.Ring, err = readRing(outline, in3D)
	if err != nil || outline == nil {
		return err
	}
	for _, interior := range outline.Ancestor("Polygon").All("interior") {
		hole, err := readRing(interior.Find("LinearRing"), in3D)
		if err != nil {
			return err
		}
		l.Holes = append(l.Holes, hole)
	}
	return nil
}

// readRing reads a gml:LinearRing: one list of coordinates, or an element for each vertex.
func readRing(ring *xmltree.Element, in3D bool) ([]Pos, error) {
	var vertices [][]string
	if list := cmp.Or(ring.Find("posList"), ring.Find("coordinates")); list != nil {
		values := coordinates(list)
		vertices = slices.Collect(slices.Chunk(values, dimension(values, in3D || list.Attr("srsDimension") == "3")))
	} else if ring != nil {
		for _, pos := range ring.Children {
			vertices = append(vertices, coordinates(pos))
		}
	}
	if len(vertices) > MaxVertices {
		return nil, errManyVertices
	}
	positions := make([]Pos, len(vertices))
	for i, vertex := range vertices {
		var err error
		positions[i], err = parsePos(vertex)
		if err != nil {
			return nil, err
		}
	}
	return positions, nil
}

// dimension returns how many values of a list make a vertex. A ring's last vertex repeats its first, which reveals a
// wrong srsName.
func dimension(values []string, in3D bool) int {
	closes := func(n int) bool {
		return len(values) > n && len(values)%n == 0 && slices.Equal(values[:n], values[len(values)-n:])
	}
	if closes(2) != closes(3) {
		in3D = closes(3)
	}
	if in3D {
		return 3
	}
	return 2
}

// coordinates splits the text of a gml:pos, gml:posList or gml:coordinates into values.
func coordinates(e *xmltree.Element) []string {
	text := e.Text()
	decimalCommas := e != nil && !e.Is("coordinates") &&
		strings.Contains(text, " ") && !strings.Contains(text, ".") && !strings.Contains(text, ", ")
	return strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || r == ',' && !decimalCommas })
}

// parsePos reads latitude, longitude and perhaps altitude. Routing needs no altitude, so a bad one counts as none.
func parsePos(values []string) (pos Pos, err error) {
	if len(values) != 2 && len(values) != 3 {
		return Pos{}, errDimension
	}
	if len(values) == 3 {
		if alt, err := parseDecimal(values[2]); err == nil && isFinite(alt) {
			pos.Alt, pos.HasAlt = alt, true
		}
	}
	pos.Point, err = ParsePoint(values[0], values[1])
	return pos, err
}
