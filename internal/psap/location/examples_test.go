package location_test

import (
	"bytes"
	"math"
	"strconv"
	"strings"
	"testing"

	"mayday/internal/base/testenv"
	"mayday/internal/psap/location"
)

func example(t testing.TB, name string) []byte {
	t.Helper()
	doc := testenv.ReadShared(t, "data/pidf-lo/"+name)
	if strings.HasSuffix(name, ".sip") {
		const end = "</presence>"
		doc = doc[bytes.Index(doc, []byte("<presence")) : bytes.Index(doc, []byte(end))+len(end)]
	}
	return doc
}

func TestRFCExamplesGiveTheirPrintedValues(t *testing.T) {
	files := map[string][]map[string]string{}
	for _, row := range testenv.Table(t, "data/pidf-lo/expected.tsv") {
		files[row["file"]] = append(files[row["file"]], row)
	}
	for file, rows := range files {
		t.Run(file, func(t *testing.T) {
			locations, err := location.ParsePIDF(example(t, file))
			if err != nil || len(locations) != len(rows) {
				t.Fatalf("got %d locations and %v, want %d", len(locations), err, len(rows))
			}
			for i, row := range rows {
				checkRow(t, locations[i], row)
			}
		})
	}
}

func checkRow(t *testing.T, l location.Location, row map[string]string) {
	for pair := range strings.SplitSeq(row["other"], ";") {
		name, value, _ := strings.Cut(pair, "=")
		row[name] = value
	}
	var civic []string
	for _, field := range l.Civic {
		civic = append(civic, field.Name+"="+field.Value)
	}
	for name, got := range map[string]string{
		"holder": string(l.Holder), "shape": strings.TrimSuffix(string(l.Shape), "Address"), "srs": l.SRSName,
		"civic": strings.Join(civic, ";"), "pdf": l.Confidence.PDF,
	} {
		if got != row[name] {
			t.Errorf("%s is %q, want %q", name, got, row[name])
		}
	}
	var ring []float64
	for _, pos := range l.Ring {
		ring = append(ring, pos.Lat, pos.Lon)
		if pos.HasAlt {
			ring = append(ring, pos.Alt)
		}
	}
	printed := strings.Fields(strings.ReplaceAll(row["ring"], ",", " "))
	if len(ring) != len(printed) || l.Center.HasAlt != (row["alt"] != "") || l.Err != nil {
		t.Fatalf("got %+v, want %v", l, row)
	}
	numbers := map[string]float64{
		"lat": l.Center.Lat, "lon": l.Center.Lon, "alt": l.Center.Alt, "radius_m": l.Radius, "height": l.Height,
		"semiMajorAxis": l.SemiMajorAxis, "semiMinorAxis": l.SemiMinorAxis, "verticalAxis": l.VerticalAxis,
		"orientation": l.Orientation, "innerRadius": l.InnerRadius, "outerRadius": l.OuterRadius,
		"startAngle": l.StartAngle, "openingAngle": l.OpeningAngle, "confidence": l.Confidence.Percent,
	}
	for i := range ring {
		name := "ring value " + strconv.Itoa(i)
		numbers[name], row[name] = ring[i], printed[i]
	}
	for name, got := range numbers {
		if want, _ := strconv.ParseFloat(row[name], 64); math.Abs(got-want) > 5e-7 {
			t.Errorf("%s is %v, want %v", name, got, want)
		}
	}
}

func TestRFCExamplesAreRoutedOnTheRightPoint(t *testing.T) {
	for _, c := range []struct {
		file, method string
		want         location.Point
		tolerance    float64
	}{
		{"fragments/rfc7459-fig09-polygon.xml", "", location.Point{Lat: -33.856926, Lon: 151.215102}, 1e-6}, // RFC 7459 6
		{"pidf/rfc5491-fig17-prism.xml", "Wiremap", location.Point{Lat: 42.606844, Lon: -73.298157}, 1e-6},
		{"pidf/rfc5491-fig03-civic-and-circle.xml", "Manual", location.Point{Lat: -34.410649, Lon: 150.87651}, 1e-9},
		// 3,871 m on a bearing of 30 degrees: 3,352 m north and 1,936 m east of the origin.
		{"pidf/rfc5491-fig12-arcband.xml", "TA-NMR", location.Point{Lat: -43.5723 + 0.03017, Lon: 153.2176 + 0.02396}, 1e-4},
	} {
		l, got, err := position(string(example(t, c.file)))
		if err != nil || !near(got, c.want, c.tolerance) || l.Method != c.method {
			t.Errorf("%s: got %v by %q, %v; want %v by %q", c.file, got, l.Method, err, c.want, c.method)
		}
	}
}

func BenchmarkParsePIDF(b *testing.B) {
	doc := example(b, "pidf/rfc5491-fig09-circle.xml")
	b.ReportAllocs()
	for b.Loop() {
		if _, err := location.ParsePIDF(doc); err != nil {
			b.Fatal(err)
		}
	}
}
