package location_test

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/psap/location"
)

func TestEveryNotationGivesTheSamePoint(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d, m, s := rapid.IntRange(0, 89).Draw(t, "degrees"), rapid.IntRange(0, 59).Draw(t, "minutes"), rapid.IntRange(0, 59).Draw(t, "seconds")
		degrees := float64(d) + float64(m)/60 + float64(s)/3600
		for _, text := range [][2]string{
			{fmt.Sprint(-degrees), fmt.Sprint(degrees)},
			{fmt.Sprint("−", degrees, "°"), fmt.Sprint("+", degrees)},
			{fmt.Sprint(degrees, " s"), fmt.Sprint("E ", degrees)},
			{fmt.Sprintf("%d:%d:%dS", d, m, s), fmt.Sprintf("%d:%02d:%02dE", d, m, s)},
			{fmt.Sprintf(`-%d°%d'%d,0"`, d, m, s), fmt.Sprintf("%d° %v′", d, float64(m)+float64(s)/60)},
		} {
			got, err := location.ParsePoint(text[0], text[1])
			if want := (location.Point{Lat: -degrees, Lon: degrees}); err != nil || !near(got, want, 1e-9) {
				t.Fatalf("%q: got %v, %v; want %v", text, got, err, want)
			}
		}
	})
}

func TestDoubtfulCoordinatesAreRefused(t *testing.T) {
	for _, lat := range []string{"", "N", "48.2.1", "48.208.200", "48,2 16,3", "48:61", "48:-1", "1:2:3:4", "-48N", "48W", "--48"} {
		if got, err := location.ParsePoint(lat, "16"); err == nil {
			t.Errorf("%q is read as %v", lat, got)
		}
	}
}
