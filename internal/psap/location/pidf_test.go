package location_test

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"mayday/internal/psap/location"
)

const viennaPos = "48.25 16.375"

func vienna() location.Point { return location.Point{Lat: 48.25, Lon: 16.375} }

func held(holder, shapes string) string {
	return fmt.Sprintf("<%s><gp:geopriv><gp:location-info>%s</gp:location-info></gp:geopriv></%[1]s>", holder, shapes)
}

func presence(holders ...string) string {
	return "<presence>" + strings.Join(holders, "") + "</presence>"
}

func point(pos string) string { return "<gml:Point><gml:pos>" + pos + "</gml:pos></gml:Point>" }

func circle(radius string) string {
	return "<gs:Circle><gml:pos>" + viennaPos + "</gml:pos><gs:radius>" + radius + "</gs:radius></gs:Circle>"
}

func polygon(posList string) string {
	return "<Polygon><exterior><LinearRing><posList>" + posList + "</posList></LinearRing></exterior></Polygon>"
}

func arcBand(inner, outer, opening string) string {
	return "<ArcBand><pos>" + viennaPos + "</pos><innerRadius>" + inner + "</innerRadius><outerRadius>" + outer +
		"</outerRadius><startAngle>0</startAngle><openingAngle>" + opening + "</openingAngle></ArcBand>"
}

func position(doc string) (location.Location, location.Point, error) {
	locations, err := location.ParsePIDF([]byte(doc))
	if err != nil {
		return location.Location{}, location.Point{}, err
	}
	return location.Position(locations)
}

func near(a, b location.Point, degrees float64) bool {
	return math.Abs(a.Lat-b.Lat) <= degrees && math.Abs(math.Remainder(a.Lon-b.Lon, 360)) <= degrees
}

func TestThePositionIsFoundDespiteFlawsAroundIt(t *testing.T) {
	here, elsewhere := point(viennaPos), point("47 15")
	for name, doc := range map[string]string{
		"device before tuple":     presence(held("tuple", elsewhere), held("dm:device", here)),
		"tuple before person":     presence(held("dm:person", elsewhere), held("tuple", here)),
		"first of two devices":    presence(held("device", here), held("device", elsewhere)),
		"broken shape beside it":  presence(held("device", point("north")+here)),
		"absurd device":           presence(held("device", point("0 0")), held("person", here)),
		"unclosed shape before":   presence(held("device", "<Point><pos>47 15"), held("person", here)),
		"cut short after it":      "<presence>" + held("tuple", here) + "<device><Point><pos>47 1",
		"junk after it":           presence(held("tuple", here)) + "\r\n--boundary<<",
		"bare ampersand":          presence(held("tuple", "<civicAddress><NAM>B & B</NAM></civicAddress>"+here)),
		"landmark of RFC 7035":    presence(held("tuple", "<relative-location><reference>"+elsewhere+"</reference></relative-location>"+here)),
		"XML 1.1":                 `<?xml version="1.1"?>` + here,
		"wrongly declared UTF-16": "\r\n" + `<?xml version="1.0" encoding="UTF-16"?>` + here,
		"decimal commas":          point("48,25 16,375"),
		"comma between":           point("48.25, 16.375"),
		"CDATA":                   point("<![CDATA[" + viennaPos + "]]>"),
		"altitude not a number":   point(viennaPos + " NaN"),
		"other letter case":       `<POINT SRSNAME="URN:OGC:DEF:CRS:EPSG:6.6:4326"><POS>` + viennaPos + "</POS></POINT>",
		"old coordinates":         "<Point><coordinates>48:15:00N,16:22:30E</coordinates></Point>",
		"circle without radius":   circle(""),
		"ring not closed":         polygon("48.2 16.35 48.3 16.35 48.3 16.4 48.2 16.4"),
		"undeclared altitudes":    polygon("48.2 16.35 9 48.3 16.35 9 48.3 16.4 9 48.2 16.4 9 48.2 16.4 9 48.2 16.35 9"),
		"ring without area":       polygon(strings.Repeat(viennaPos+" ", 4)),
		"band all the way around": arcBand("1000", "2000", "360"),
	} {
		if _, got, err := position(doc); err != nil || !near(got, vienna(), 1e-9) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestUnusableLocationsSayWhyWithoutCoordinates(t *testing.T) {
	for _, c := range []struct{ doc, want string }{
		{point("NaN 16.375"), "not a finite number"},
		{point("48.25 -Inf"), "not a finite number"},
		{point("48.25 1e999"), "not a number of degrees"},
		{point("148.25 16.375"), "swapped"},
		{point("16.375E 48.25N"), "swapped"},
		{point("48.25 216.375"), "out of range"},
		{point("0.0 0.0"), "both 0"},
		{point("48.25"), "two or three coordinates"},
		{"<Circle/>", "two or three coordinates"},
		{circle("-1"), "negative"},
		{circle("NaN"), "not a finite number"},
		{circle("100001"), "more than 100 km"},
		{circle("wide"), "radius"},
		{`<Circle><pos>48.25 16.375</pos><radius uom="urn:ogc:def:uom:EPSG::9036">101</radius></Circle>`, "more than 100 km"},
		{`<Circle><pos>48.25 16.375</pos><radius uom="furlong">1</radius></Circle>`, "unknown unit"},
		{`<Point srsName="urn:ogc:def:crs:EPSG::3857"><pos>48.25 16.375</pos></Point>`, "srsName"},
		{`<Point srsName="urn:ogc:def:crs:OGC:1.3:CRS84"><pos>16.375 48.25</pos></Point>`, "srsName"},
		{polygon("48.25 16.375 52 16.375 52 20 48.25 16.375"), "more than 100 km"},
		{polygon("48.25 16.375 48.3 16.4"), "fewer than three"},
		{polygon(strings.Repeat("48.25 16.375 ", location.MaxVertices+1)), "vertices"},
		{arcBand("2000", "1000", "90"), "inner radius"},
		{arcBand("1000", "2000", "361"), "opening angle"},
		{arcBand("1000", "", "90"), "outerRadius is missing"},
		{"<Point><pos>48.25 16.3", "not closed"},
		{"<presence><48.25/>", "not well-formed"},
		{`<!DOCTYPE p [<!ENTITY here "48.25 16.375">]>` + point("&here;"), "two or three coordinates"},
		{strings.Repeat("<a>", location.MaxDepth-1) + point(viennaPos), "not closed"},
		{strings.Repeat("<a>", location.MaxDepth) + point(viennaPos), "nested"},
		{point(viennaPos) + strings.Repeat(" ", location.MaxDocumentSize), "larger than 256 KiB"},
		{strings.Repeat(point("0 0"), location.MaxLocations) + point(viennaPos), "both 0"},
		{presence(held("device", "<civicAddress/>"), held("person", point("0 0"))), "both 0"},
	} {
		_, _, err := position(c.doc)
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "48.25") || strings.Contains(err.Error(), "16.3") {
			t.Errorf("%.90s: got %v, want %q", c.doc, err, c.want)
		}
	}
}

func TestNoShapeIsToldApartFromABadOne(t *testing.T) {
	for doc, want := range map[string]error{
		presence(held("tuple", "")): location.ErrNoLocation,
		presence(held("tuple", "<civicAddress><A1>Wien</A1></civicAddress>")): location.ErrCivicOnly,
	} {
		if _, _, err := position(doc); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", doc, err, want)
		}
	}
}

func TestOtherEncodingsGiveTheSameAddress(t *testing.T) {
	for _, c := range []struct {
		declared, city string
		encoding       encoding.Encoding
	}{
		{"UTF-8", "Döbling", unicode.UTF8BOM},
		{"UTF-16", "Döbling", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)},
		{"UTF-16BE", "Döbling", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
		{"ISO-8859-2", "Łódź", charmap.ISO8859_2},
		{"Shift_JIS", "東京", japanese.ShiftJIS},
		{"UTF-8", "Döbling", charmap.Windows1252},
		{"ISO-8859-1", "Döbling", unicode.UTF8},
	} {
		doc, err := c.encoding.NewEncoder().String(`<?xml version="1.0" encoding="` + c.declared + `"?>` +
			presence(held("tuple", "<civicAddress><A3>"+c.city+"</A3></civicAddress>")))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := location.ParsePIDF([]byte(doc)); err != nil || got[0].Civic.Get("A3") != c.city {
			t.Errorf("%v declared as %s: got %+v, %v", c.encoding, c.declared, got, err)
		}
	}
}

func TestTheCentroidOfARegularPolygonIsItsCentreAnywhere(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := location.Point{Lat: rapid.Float64Range(-80, 80).Draw(t, "latitude"), Lon: rapid.Float64Range(-180, 180).Draw(t, "longitude")}
		if rapid.Bool().Draw(t, "on the 180th meridian") {
			want.Lon = 179.999
		}
		if near(want, location.Point{}, 1e-6) {
			t.Skip("0, 0 is refused")
		}
		corners, radius := rapid.IntRange(3, 14).Draw(t, "corners"), rapid.Float64Range(0.001, 0.5).Draw(t, "radius")
		winding := rapid.SampledFrom([]float64{1, -1}).Draw(t, "winding")
		var list string
		for corner := range corners + 1 {
			sin, cos := math.Sincos(winding * 2 * math.Pi * float64(corner%corners) / float64(corners))
			list += fmt.Sprintf("%v %v ", want.Lat+radius*sin, math.Remainder(want.Lon+radius*cos, 360))
		}
		if _, got, err := position(polygon(list)); err != nil || !near(got, want, 1e-7) {
			t.Fatalf("%s: got %v, %v; want %v", list, got, err, want)
		}
	})
}

func TestADocumentCutAnywhereNeverGivesAnotherPosition(t *testing.T) {
	doc := presence(held("device", circle("30")))
	whole := strings.Index(doc, "</gp:location-info>")
	for end := range len(doc) {
		if _, got, err := position(doc[:end]); (err == nil) != (end >= whole) || err == nil && got != vienna() {
			t.Errorf("%s: got %v, %v", doc[:end], got, err)
		}
	}
}

func FuzzParsePIDF(f *testing.F) {
	for _, shape := range []string{point("37:46:30N 122:25:10W"), circle("30"), arcBand("1", "2", "90"), polygon("1 1 1 1.1 1.1 1 1 1")} {
		f.Add(`<?xml version="1.0" encoding="ISO-8859-1"?>` + presence(held("device", shape)))
	}
	f.Fuzz(func(t *testing.T, doc string) {
		if _, p, err := position(doc); err == nil && !(math.Abs(p.Lat) <= 90 && math.Abs(p.Lon) <= 180) {
			t.Fatalf("routes on %v", p)
		}
	})
}
