package routing

import (
	"cmp"
	"strings"
	"testing"

	"github.com/paulmach/orb"
	"pgregory.net/rapid"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
)

// box returns a ring with the given west, south, east and north.
func box(w, s, e, n float64) orb.Ring { return orb.Ring{{w, s}, {e, s}, {e, n}, {w, n}, {w, s}} }

func areaOf(name string, service emergency.Service, rings ...orb.Ring) AreaSpec {
	return AreaSpec{Name: name, ID: name, File: "areas.geojson", Service: cmp.Or(service, emergency.SOS), Shape: NewShape(orb.MultiPolygon{rings})}
}

func psapOf(t *testing.T, user string) PSAP {
	t.Helper()
	psap, err := ParsePSAP("sip:" + user + "@127.0.0.1")
	if err != nil {
		t.Fatal(err)
	}
	return psap
}

func listOf(t *testing.T, b *Builder, user string) ListID {
	t.Helper()
	id, err := b.AddList([]string{psapOf(t, user).URI})
	if err != nil {
		t.Fatal(err)
	}
	return id
}

// builderWith starts a table in which the PSAP of each area has the area's name as its user.
func builderWith(t *testing.T, areas ...AreaSpec) *Builder {
	t.Helper()
	b, err := NewBuilder([]PSAP{psapOf(t, "default")})
	if err != nil {
		t.Fatal(err)
	}
	for i := range areas {
		areas[i].PSAPs = listOf(t, b, areas[i].Name)
	}
	b.SetAreas(areas)
	return b
}

func finish(t *testing.T, b *Builder) *Table {
	t.Helper()
	table, warnings := b.Finish()
	if len(warnings) > 0 {
		t.Fatalf("got the warnings %q", warnings)
	}
	return table
}

// users returns the user parts of a result's PSAPs, without the final default.
func users(r Result) string {
	var names []string
	for _, psap := range r.PSAPs {
		user, _, _ := strings.Cut(strings.TrimPrefix(psap.URI, "sip:"), "@")
		names = append(names, user)
	}
	return strings.TrimSuffix(strings.Join(names, " "), " default")
}

func from(lat, lon float64) Query { return Query{Position: &location.Point{Lat: lat, Lon: lon}} }

func inCell(radio ims.Radio, area uint32, id uint64) Query {
	return Query{Cell: ims.Cell{Radio: radio, MCC: "232", MNC: "01", Area: area, ID: id}}
}

// between draws a number on a fine grid. The floats that rapid draws itself crowd at the ends of their range.
func between(t *rapid.T, low, high float64, label string) float64 {
	const steps, scatter = 1_000_003, 618_034 // a prime, and about its golden section
	step := (rapid.Int64Range(0, steps-1).Draw(t, label) + 1) * scatter % steps
	return low + (high-low)*(float64(step)+0.5)/steps
}
