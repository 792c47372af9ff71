package location_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"mayday/internal/base/testenv"
	"mayday/internal/psap/location"
)

func rewritten(t rapid.TB, l location.Location) location.Location {
	t.Helper()
	doc := l.PIDF("pres:<&>@example.com", time.Unix(0, 0))
	got, err := location.ParsePIDF(doc)
	if err != nil || len(got) != 1 {
		t.Fatalf("got %v, %v from %s", got, err, doc)
	}
	got[0].Holder, got[0].SRSName = l.Holder, l.SRSName
	return got[0]
}

func TestEveryRFCLocationIsWrittenAsItWasRead(t *testing.T) {
	byName := func(a, b location.CivicField) int { return strings.Compare(a.Name, b.Name) }
	for _, row := range testenv.Table(t, "data/pidf-lo/expected.tsv") {
		locations, _ := location.ParsePIDF(example(t, row["file"]))
		for _, want := range locations {
			got := rewritten(t, want)
			slices.SortFunc(got.Civic, byName)
			slices.SortFunc(want.Civic, byName)
			if !reflect.DeepEqual(got, want) {
				t.Errorf("%s: got %+v, want %+v", row["file"], got, want)
			}
		}
	}
}

func TestAPolygonKeepsItsHolesAndEveryDigit(t *testing.T) {
	ring := func(t *rapid.T) (vertices []location.Pos) {
		for range rapid.IntRange(3, 11).Draw(t, "vertices") {
			point := location.Point{Lat: rapid.Float64Range(-90, 90).Draw(t, "latitude"), Lon: rapid.Float64Range(-180, 180).Draw(t, "longitude")}
			vertices = append(vertices, location.Pos{Point: point})
		}
		return append(vertices, vertices[0])
	}
	rapid.Check(t, func(t *rapid.T) {
		want := location.Location{Shape: location.ShapePolygon, Ring: ring(t)}
		for range rapid.IntRange(0, 2).Draw(t, "holes") {
			want.Holes = append(want.Holes, ring(t))
		}
		if got := rewritten(t, want); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	})
}

func TestAWrittenCircleHasTheNamespacesAndUnitsOfRFC5491(t *testing.T) {
	circle := location.Location{Shape: location.ShapeCircle, Center: location.Pos{Point: location.Point{Lat: 42.5463, Lon: -73.2512}}, Radius: 850.24}
	path := filepath.Join(t.TempDir(), "pidf.xml")
	if err := os.WriteFile(path, circle.PIDF("pres:a@example.com", time.Now()), 0o600); err != nil {
		t.Fatal(err)
	}
	in := func(namespace, name string) string {
		return "/*[namespace-uri()='" + namespace + "' and local-name()='" + name + "']"
	}
	const pidf, geoShape = "urn:ietf:params:xml:ns:pidf", "http://www.opengis.net/pidflo/1.0"
	shape := in(pidf, "presence") + in(pidf, "tuple") + in(pidf, "status") + in(pidf+":geopriv10", "geopriv") +
		in(pidf+":geopriv10", "location-info") + in(geoShape, "Circle") + "[@srsName='urn:ogc:def:crs:EPSG::4326']"
	query := "concat(" + shape + in("http://www.opengis.net/gml", "pos") + ",'/'," + shape + in(geoShape, "radius") + "[@uom='urn:ogc:def:uom:EPSG::9001'])"
	got, err := exec.Command(testenv.Tool(t, "xmllint", "libxml2-utils"), "--nonet", "--xpath", query, path).CombinedOutput()
	if strings.TrimSpace(string(got)) != "42.5463 -73.2512/850.24" {
		t.Errorf("got %s, %v", got, err)
	}
}
